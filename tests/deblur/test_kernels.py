"""What is made of a kernel that was computed, and of one that was measured."""

import numpy as np
import pytest
from scipy.ndimage import shift

import rrc_gpu
from bench.blurs import disc, gaussian, shake
from rrc_gpu.blur.kernels import kernel_of
from rrc_gpu.io.page_model import turned_upright

GRID = (48, 48)
EXACT = {
    "box": np.ones((9, 9)),
    "disc that touches the edges": disc(4),
    "shake": shake(),
    "binomial": np.outer([1, 2, 1], [1, 2, 1]),
    "Gaussian cut short": gaussian(3, 3)[8:-8, 8:-8],
    "line": np.eye(9),
    "double image": np.pad([[2, 0, 0, 0, 1]], ((4, 4), (0, 4))),
    "rough": np.random.default_rng(0).random((9, 9)),
}


def plain_transfer(weights):
    padded = np.pad(weights / weights.sum(), [(0, 48 - side) for side in weights.shape])
    return np.fft.rfft2(np.roll(padded, [-(side // 2) for side in weights.shape], (0, 1)))


@pytest.mark.parametrize("name", EXACT)
def test_a_computed_kernel_is_only_normalised(name):
    found = kernel_of(37.0 * EXACT[name]).transfer(GRID)
    np.testing.assert_allclose(found, plain_transfer(EXACT[name]), atol=1e-4)


@pytest.mark.parametrize(("background", "noise"), [(0, 0), (300, 0), (300, 6), (-20, 6), (0, 6)])
def test_a_bead_loses_its_background_its_neighbour_and_its_place(background, noise):
    bead = shift(np.pad(gaussian(1.5, 1.5), 10), (3.4, -4.7))
    bead += 0.2 * shift(bead, (-13, 14)) * bool(noise)
    picture = np.random.default_rng(0).normal(1000 * bead + background, noise)
    assert np.abs(kernel_of(picture).transfer(GRID) - kernel_of(1.5).transfer(GRID)).max() < 0.03


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.zeros((5, 5)), "empty"),
        (np.zeros((0, 5)), "empty"),
        (np.full((3, 3), np.nan), "not finite"),
        (np.inf, "not finite"),
        (-disc(3), "mostly negative"),
        (100 - 50 * np.pad(gaussian(1, 1), 4), "mostly negative"),
        (np.ones((9, 41)), "larger than the image"),
        (20, "larger than the image"),
        (-1, "from 0 to"),
        ((1, 1, 1), "no volume"),
        (np.ones((2,) * 4), "2 or 3 axes"),
    ],
)
def test_a_bad_kernel_gets_one_clear_line(psf, cause):
    with pytest.raises(ValueError, match=f"^psf .*{cause}[^\n]*$"):
        rrc_gpu.deblur(np.zeros((40, 40)), psf)


@pytest.mark.parametrize("psf", ["wide", None, True, [[1], [1, 2]]])
def test_a_kernel_of_the_wrong_type(psf):
    with pytest.raises(TypeError, match="psf must be"):
        rrc_gpu.deblur(np.zeros((40, 40)), psf)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_kernel_is_turned_as_the_pixels_are_stored(orientation):
    stored = np.fft.fftshift(
        np.fft.irfft2(kernel_of(shake()).unturned(orientation).transfer((21, 21)), (21, 21))
    )
    np.testing.assert_allclose(
        turned_upright(stored, orientation), np.pad(shake(), 3) / 300, atol=1e-5
    )


def test_chroma_has_a_narrower_kernel():
    halved = kernel_of(4).subsampled((2, 1)).transfer(GRID)
    assert np.abs(halved - kernel_of((2, 4)).transfer(GRID)).max() < 0.02
