import numpy as np
import pytest
from scipy import stats
from scipy.ndimage import gaussian_filter

import rrc_gpu
from rrc_gpu.analysis.distributions import fit_densities
from rrc_gpu.analysis.removed import level_by_frequency, level_by_intensity
from rrc_gpu.analysis.spectra import analyse
from rrc_gpu.backends import select_backend
from tests.support import add_noise, grey_photo, psnr

CLEAN = grey_photo(48, 56)
NOISY = add_noise(CLEAN, 25)


def analysed(gain=1.0, offset=0.0, preset="fast"):
    noisy, clean = (gain * image.astype(float) + offset for image in (NOISY, CLEAN))
    backend = select_backend("auto", 1)
    return analyse(backend, noisy, 25 * gain, preset, clean=clean, peak=255 * gain, at=(20, 30))


@pytest.mark.parametrize("preset", ["fast", "paper"])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (16, 1000)])
def test_each_curve_ends_at_what_denoise_gives(preset, gain, offset):
    for method, scores in analysed(gain, offset, preset).psnr_by_pass.items():
        result = rrc_gpu.denoise(NOISY * gain + offset, 25 * gain, preset=preset, method=method)
        assert len(scores) > 1
        assert scores[-1] == pytest.approx(psnr(CLEAN, (result - offset) / gain), abs=0.03)


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1 / 255, 0), (16, 1000)])
def test_the_group_is_read_from_its_corners_in_the_images_units(gain, offset):
    group = analysed(gain, offset).group
    size = group.patches["input"].shape[1]
    assert tuple(group.corners[0] + size // 2) == (20, 30)
    for name, image in (("input", NOISY), ("reference", CLEAN)):
        patches = [image[y : y + size, x : x + size] * gain + offset for y, x in group.corners]
        np.testing.assert_allclose(group.patches[name], patches, atol=1e-3 * gain)
        expected = np.linalg.svd(np.reshape(patches, (len(patches), -1)), compute_uv=False)
        np.testing.assert_allclose(group.spectra[name], expected, rtol=1e-4, atol=1e-3 * gain)
    truth = group.spectra["reference"]
    errors = {name: np.abs(values - truth).sum() for name, values in group.spectra.items()}
    assert max(errors["rrc"], errors["wnnm"], errors["nnm"]) < errors["input"] / 2


@pytest.mark.parametrize(("exponent", "winner"), [(2, 0), (1, 1), (0.5, 2)])
def test_the_fits_find_the_density_that_was_drawn_from(exponent, winner):
    values = stats.gennorm.rvs(exponent, 0, 7, size=20000, random_state=0)
    fits = fit_densities(values)
    assert fits[winner][1:3] == pytest.approx((exponent, 7), rel=0.08)
    assert fits[winner].log_likelihood > max(fit.log_likelihood for fit in fits) - 1e-3
    for fit in fits:
        folded = 2 * stats.gennorm.pdf(values, fit.exponent, 0, fit.scale)
        np.testing.assert_allclose(fit.density(np.abs(values)), folded)
        assert fit.log_likelihood == pytest.approx(np.log(folded).mean())


def test_the_noise_curves_tell_white_from_correlated_and_shot_noise():
    white = add_noise(np.zeros((1, 256, 256)), 10)
    np.testing.assert_allclose(level_by_frequency(white).y, 10, rtol=0.1)
    blurred = level_by_frequency(gaussian_filter(white, 1, axes=(1, 2))).y[0]
    assert blurred[0] > 10 * blurred[-1]
    ramp = np.broadcast_to(np.linspace(20, 200, 256), white.shape)
    curves = level_by_intensity(ramp, white / 10 * np.sqrt(ramp))
    np.testing.assert_allclose(curves.y[0], np.sqrt(curves.x), rtol=0.05)
