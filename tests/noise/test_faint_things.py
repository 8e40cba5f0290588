"""What can be detected keeps its flux, and nothing is invented."""

import numpy as np
import pytest
from scipy import ndimage

import rrc_gpu
from rrc_gpu import denoise
from rrc_gpu.analysis.removed import unlike_noise
from rrc_gpu.planes.colour import is_colour_picture
from tests.support import add_noise, colour_photo, grey_photo, photograph, rms, slow_except


def sources(widths, snr, side=384, gap=48):
    """For noise of σ 1, at any angle, with their apertures."""
    rng, sky, inside = (
        np.random.default_rng(5),
        np.zeros((side, side)),
        np.zeros((side, side), bool),
    )
    for top, left in gap * np.array(list(np.ndindex(side // gap, side // gap))):
        y, x = np.indices((gap, gap)) - rng.uniform(gap / 2 - 3, gap / 2 + 3, (2, 1, 1))
        turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
        squares = (turned.real / widths[0]) ** 2 + (turned.imag / widths[1]) ** 2
        cell, shape = np.s_[top : top + gap, left : left + gap], np.exp(-squares / 2)
        sky[cell], inside[cell] = snr * shape / np.linalg.norm(shape), squares <= 4
    return sky, inside


def share(result, sky, inside):
    return result[inside].sum() / sky[inside].sum()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("widths", slow_except([(0.9, 0.9), (1.7, 1.7), (3, 3), (1, 4)], (1, 4)))
def test_sources_keep_their_flux(widths, sign):
    sky, inside = sources(widths, 8 * sign)
    allowed = 0.1 if widths[0] == widths[1] else 0.15
    assert share(denoise(add_noise(sky, 1)), sky, inside) == pytest.approx(1, abs=allowed)


@pytest.mark.parametrize("preset", ["draft", "fast"])
@pytest.mark.parametrize("photons", [0, 8])
def test_any_preset_and_law_keeps_them(preset, photons):
    sky, inside = sources((1.3, 1.3), 9 * (photons or 1) ** 0.5)
    noisy = np.random.default_rng(1).poisson(sky + photons) if photons else add_noise(sky, 1)
    result = denoise(noisy, preset=preset, dtype="f") - photons
    assert share(result, sky, inside) == pytest.approx(1, abs=0.1)


def test_a_colour_sky_keeps_them():
    sky, inside = sources((1.3, 1.3), 8 / 3**0.5)
    result = denoise(add_noise(np.stack([sky] * 3), 1), 1, channel_axis=0, preset="fast")
    assert share(result.mean(axis=0), sky, inside) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("depth", [0.1, 1.5, 100])
def test_in_a_stack_they_may_last_for_any_time(depth):
    course = np.exp(-0.5 * (np.arange(-6, 6) / depth) ** 2)
    sky, inside = sources((1.5, 1.5), 9 / np.linalg.norm(course), 160, 32)
    result = denoise(add_noise(course[:, None, None] * sky, 1), 1, stack_axis=0, preset="fast")
    assert share(result[6], sky, inside) == pytest.approx(1, abs=0.17)


def test_an_empty_sky_stays_empty():
    result = denoise(add_noise(np.zeros((512, 512)), 1), preset="fast")
    assert ndimage.label(np.abs(result) > 0.4)[1] <= 6
    assert result.std() < 0.03


@pytest.mark.parametrize(("width", "contrast"), [(2.5, 0.6), (5, 1.5)])
def test_smooth_light_beats_any_blur(width, contrast):
    light = ndimage.gaussian_filter(np.random.default_rng(7).normal(size=(320, 320)), width)
    noisy = add_noise(light := contrast * light / light.std(), 1)
    best = min(rms(ndimage.gaussian_filter(noisy, w), light) for w in np.arange(1, 4, 0.25))
    assert rms(denoise(noisy, preset="fast"), light) < best


def test_smooth_light_and_a_photograph_may_share_a_batch():
    frames = add_noise(np.stack([np.zeros((200, 200)), grey_photo(200, 200)]), 20)
    alone = [denoise(frame, 20, preset="draft") for frame in frames]
    np.testing.assert_array_equal(denoise(frames, 20, preset="draft"), alone)


def test_a_swarm_of_dark_pixels_leaves_no_specks_and_spares_a_line():
    rng, clean = np.random.default_rng(2), np.zeros((200, 200))
    clean[100] = -6
    noisy = add_noise(clean, 1) - (rng.random(clean.shape) < 0.03) * rng.uniform(2, 7, clean.shape)
    result = denoise(noisy, despike=True, preset="fast")
    assert (np.delete(result, range(96, 105), 0) < -0.6).sum() <= 5
    assert result[100].mean() < -5


def stains():
    fields = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(3, 128, 128)), (0, 5, 5))
    return add_noise((fields > 0.03) * np.reshape([40, 25, 0], (3, 1, 1)), 4)


def test_stains_stay_apart_unless_they_are_called_colour():
    empty = [denoise(stains(), 4, channel_axis=0, rgb=rgb)[2].std() for rgb in (None, False, True)]
    assert empty[0] == empty[1] < empty[2] / 2
    assert len(rrc_gpu.estimate_noise(stains(), channel_axis=0).as_dict()["parts"]) == 3
    with pytest.raises(TypeError, match="rgb must be"):
        denoise(stains(), channel_axis=0, rgb="yes")


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "rocket"])
def test_photographs_are_colour_under_any_noise(name):
    planes = photograph(name).transpose(2, 0, 1)
    assert all(is_colour_picture(add_noise(planes, sigma)) for sigma in (0, 5, 25, 100))


def test_only_what_is_not_noise_is_marked_in_the_removed_part():
    removed = add_noise(np.zeros((1, 256, 256)), 1) * (1 + colour_photo(256, 256)[..., 0] / 100)
    assert not len(unlike_noise(removed))
    removed[0, 100:106, 50:56] += 6
    ((top, left, height, width),) = unlike_noise(removed)
    assert top < 100 < 106 < top + height and left < 50 < 56 < left + width
