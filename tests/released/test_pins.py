"""No result is worse than any release's."""

import pytest

from tests.released.cases import PINS
from tests.released.releases import RELEASES, known_to, stored

CALLS = known_to(RELEASES[-1], PINS)
RELEASED = [stored("pins", release) for release in RELEASES]
# Instruction sets round differently, which can swap two nearly equal patches in the search.
# Keeping faint things unbiased also costs a little.
ALLOWANCE_DB = 0.05
# On so small a crop, an estimate that is nearer the truth can score a little less.
BLIND_ALLOWANCE_DB = 0.1


@pytest.mark.filterwarnings("ignore:.*hot or dead pixels were kept")
@pytest.mark.parametrize("name", sorted(set().union(*RELEASED)))
def test_psnr_is_no_lower_than_released(name):
    allowance = BLIND_ALLOWANCE_DB if name.startswith("blind") else ALLOWANCE_DB
    assert CALLS[name]() >= max(pins[name] for pins in RELEASED if name in pins) - allowance
