import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.backends import available_backends
from rrc_gpu.denoising.stages import rows_of
from rrc_gpu.presets.baselines import BASELINES
from rrc_gpu.presets.recipe import PRESET_NAMES
from tests.support import add_noise, colour_photo, grey_photo, psnr, rms, slow_except

native = pytest.mark.skipif("cpu" not in available_backends(), reason="needs the native core")


@native
@pytest.mark.parametrize("preset", PRESET_NAMES)
@pytest.mark.parametrize("sigma", slow_except([5, 15, 25, 50, 100], 25))
def test_every_recipe_is_near_rrc_and_nnm_is_last(preset, sigma):
    clean = grey_photo(80, 80)
    noisy = add_noise(clean, sigma)
    rrc, wnnm, nnm = (
        psnr(clean, rrc_gpu.denoise(noisy, sigma, preset=preset, method=method, workers=1))
        for method in ("rrc", "wnnm", "nnm")
    )
    assert wnnm > rrc - 0.7
    assert rrc - 2 < nnm < wnnm


@native
@pytest.mark.parametrize("method", BASELINES)
def test_colour_and_the_numpy_back_end(method):
    clean = colour_photo(32, 36)
    noisy = add_noise(clean, 25)
    on_cpu, on_numpy = (
        rrc_gpu.denoise(noisy, 25, channel_axis=-1, preset="fast", method=method, backend=backend)
        for backend in ("cpu", "numpy")
    )
    assert psnr(clean, on_cpu) > psnr(clean, noisy) + 7
    assert rms(on_cpu, on_numpy) < 0.2


@pytest.mark.parametrize(
    ("sigma", "size", "groups"),
    [(20, 6, range(60, 20, -10)), (21, 7, range(80, 20, -10)), (200, 9, range(130, 60, -10))],
)
def test_wnnm_under_paper_has_the_published_groups(sigma, size, groups):
    recipe = next(row.loop.recipe for row in rows_of("paper", "wnnm") if row.serves(sigma))
    assert [step.group_size for step in recipe.passes] == list(np.repeat(groups, 2))
    assert {step.patch_size for step in recipe.passes} == {size}
