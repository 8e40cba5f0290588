"""What is done for many bands, beyond what a colour picture gets."""

import numpy as np
import pytest

from rrc_gpu.backends import select_backend
from rrc_gpu.denoising.transforms import Given, Site
from rrc_gpu.denoising.transforms.flattening import FlattenEmpty
from rrc_gpu.denoising.transforms.guard import Guard

SITE, UNIT_SIGMA = Site(select_backend("numpy")), np.ones((1, 1, 1), np.float32)


def noise(planes):
    return np.random.default_rng(0).standard_normal((planes, 96, 96), np.float32)


@pytest.mark.filterwarnings("ignore::rrc_gpu.RestorationWarning")
@pytest.mark.parametrize(("planes", "least", "most"), [(3, 0, 0.3), (6, 0.9, 1.05)])
def test_structure_in_the_first_plane_gives_back_no_noise_of_many_bands(planes, least, most):
    change = noise(planes)
    change[0] *= 3
    kept = Guard(1.3, 1.3, 1.3, each_plane=planes > 3).inverse(
        SITE, change, Given(change, UNIT_SIGMA)
    )
    assert kept[0].std() < 1 and least < kept[1:].std() < most


def test_an_empty_axis_is_flattened_but_keeps_a_rare_spot():
    noisy, restored = noise(3), noise(3) * np.float32([0.07, 0.07, 0.5])[:, None, None] + 4
    restored[1, 40:43, 40:43] = 6
    result = noisy + FlattenEmpty().inverse(SITE, restored - noisy, Given(noisy, UNIT_SIGMA))
    assert result[1, :30].std() < 0.03 and result[1, 41, 41] == pytest.approx(6, abs=0.05)
    assert result[::2] == pytest.approx(restored[::2], abs=1e-5)
