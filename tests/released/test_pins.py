"""No result is worse than the release's."""

import pytest

from tests.released.cases import PINS, stored

RELEASED = stored("pins")
# Instruction sets round differently, which can swap two nearly equal patches in the search.
ALLOWANCE_DB = 0.03


@pytest.mark.parametrize("name", RELEASED)
def test_psnr_is_no_lower_than_released(name):
    assert PINS[name]() >= RELEASED[name] - ALLOWANCE_DB
