"""No result is worse than the release's."""

import pytest

from tests.released.cases import PINS, stored

RELEASED = stored("pins")
# Instruction sets round differently, which can swap two nearly equal patches in the search.
ALLOWANCE_DB = 0.03
# On so small a crop, an estimate that is nearer the truth can score a little less.
BLIND_ALLOWANCE_DB = 0.1


@pytest.mark.parametrize("name", RELEASED)
def test_psnr_is_no_lower_than_released(name):
    allowance = BLIND_ALLOWANCE_DB if name.startswith("blind") else ALLOWANCE_DB
    assert PINS[name]() >= RELEASED[name] - allowance
