"""No silent guesses."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu import RestorationWarning
from tests.support import add_noise, colour_photo, grey_photo

PLANAR = np.moveaxis(colour_photo(96, 96), -1, 0)


def quick(*arguments, **options):
    return rrc_gpu.denoise(*arguments, preset="draft", **options)


def silent(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return quick(*arguments, **options)


@pytest.mark.parametrize("sigma", [[5, 10, 20], np.array([5.0, 10, 20])], ids=["list", "array"])
def test_a_sigma_that_fits_both_the_batch_and_the_channels(sigma):
    batch = add_noise(np.stack([PLANAR[:, :24, :24]] * 3), 10)
    with pytest.warns(RestorationWarning, match=r"one per channel.*\(3, 1, 1, 1\)"):
        result = quick(batch, sigma, channel_axis=1)
    np.testing.assert_array_equal(
        result, silent(batch, np.reshape(sigma, (3, 1, 1)), channel_axis=1)
    )
    silent(batch[:2], sigma, channel_axis=1)


@pytest.mark.parametrize("sigma", [5, 25, 50])
def test_planar_colour_without_its_axis(sigma):
    for image in (noisy := add_noise(PLANAR, sigma)), noisy[None]:
        with pytest.warns(RestorationWarning, match="looks like colour.*channel_axis=-3"):
            quick(image, sigma)
    silent(noisy, sigma, channel_axis=0)
    silent(noisy, sigma, stack_axis=0)


def test_three_grey_frames_are_no_colour():
    scene = grey_photo(96, 110)
    still, pan = ([scene[:, step * t :][:, :96] for t in range(3)] for step in (0, 2))
    for frames in still, pan, [np.rot90(still[0], turns) for turns in range(3)]:
        silent(add_noise(np.stack(frames), 10), 10)


def test_a_tensor_that_requires_gradients():
    torch = pytest.importorskip("torch")
    tensor = torch.rand(24, 24, requires_grad=True)
    with pytest.warns(RestorationWarning, match="detach"):
        result = quick(tensor, 0.1)
    with torch.no_grad():
        assert torch.equal(result, silent(tensor, 0.1))


@pytest.mark.parametrize("path", ["a.png", Path("a.png")], ids=repr)
def test_a_path_is_told_how_to_load_it(path):
    for function in rrc_gpu.denoise, rrc_gpu.estimate_noise, lambda x: rrc_gpu.deblur(x, 1):
        with pytest.raises(TypeError, match=r"Image.open\('a.png'\)"):
            function(path)
