"""Computed PSFs, and measured ones as they come."""

import numpy as np
import pytest
from scipy import ndimage

from rrc_gpu.blur.kernels import kernel_of
from rrc_gpu.blur.optics import parse_optics
from rrc_gpu.blur.psf import Measured, kernels_for, voxel_size_of


def computed(text, steps, extent=(201, 201, 201)):
    (kernel,) = kernels_for((parse_optics(text),), extent, voxel_size_of(steps), {})
    return kernel


def full_widths(kernel, steps):
    """At half maximum, along the axis and across it."""
    z, y, x = kernel.centre
    halves = kernel.weights[z:, y, x], kernel.weights[z, y, x:]
    falling = (line[: np.argmax(line < line[0] / 2) + 1] / line[0] for line in halves)
    places = (np.interp(0.5, line[::-1], np.arange(len(line))[::-1]) for line in falling)
    return [2 * at * step for at, step in zip(places, steps[::2], strict=True)]


@pytest.mark.parametrize(("na", "index"), [(0.45, 1.0), (1.0, 1.33), (1.4, 1.515)])
def test_widths_are_those_of_theory(na, index):
    along, across = 0.88 * 0.52 / (index - (index**2 - na**2) ** 0.5), 0.51 * 0.52 / na
    steps, lens = (along / 8, across / 6, across / 6), f"na={na},wavelength=520,index={index}"
    wide = full_widths(computed(f"widefield:{lens}", steps, (41, 61, 61)), steps)
    assert wide == pytest.approx([along, across], rel=0.05)
    # A closed pinhole squares the PSF, and a wide one leaves that of the excitation.
    closed, opened = (
        full_widths(computed(f"confocal:{lens},excitation=520,pinhole={size}", steps), steps)
        for size in (0, 4)
    )
    assert closed == pytest.approx([0.64 / 0.88 * along, 0.37 / 0.51 * across], rel=0.05)
    assert opened == pytest.approx([along, across], rel=0.05)


LENS, STEPS, GRID = "widefield:na=1.0,wavelength=520,index=1.33", (0.3, 0.1, 0.1), (32, 64, 64)


def test_a_coarse_pixel_gathers_the_light_that_falls_on_it():
    fine, coarse = (computed(LENS, step, (99, 99)).weights for step in (0.1, 0.5))
    gathered = ndimage.uniform_filter(fine, 5).max() * 25
    assert coarse.max() == pytest.approx(gathered, rel=0.03)


def test_a_noisy_bead_off_centre_gives_its_psf():
    true = computed(LENS, STEPS, (15, 41, 41))
    bead = np.pad(true.weights / true.weights.max(), ((1, 9), (3, 14), (12, 5)))
    found = kernel_of(np.random.default_rng(0).poisson(20_000 * bead + 300))
    assert np.abs(found.transfer(GRID) - true.transfer(GRID)).max() < 0.1


@pytest.mark.parametrize("steps", [(0.15, 0.05, 0.05), (0.4, 0.12, 0.12)])
def test_a_psf_is_resampled_to_the_images_voxels(steps):
    def spot(voxel):
        return kernel_of([width / step for width, step in zip((0.6, 0.2, 0.2), voxel, strict=True)])

    psf = Measured(spot(steps), voxel_size_of(steps))
    (found,) = kernels_for((psf,), GRID, voxel_size_of(STEPS), {})
    assert np.abs(found.transfer(GRID) - spot(STEPS).transfer(GRID)).max() < 0.02


def test_a_psf_may_be_deeper_than_the_stack():
    (kernel,) = kernels_for((Measured(computed(LENS, STEPS)),), (4, 200, 200), {}, {})
    assert (len(kernel.weights), kernel.centre[0], kernel.least_image[0]) == (7, 3, 1)


@pytest.mark.parametrize("side", [48, 98, 49])
def test_a_shifted_kernel_has_a_real_transform_at_nyquist(side):
    transfer = kernel_of(0.5)._replace(centre=(2.3, 2.0)).transfer((side, 8))
    assert (abs(transfer[side // 2, 0].imag) < 1e-6) == (side % 2 == 0)
