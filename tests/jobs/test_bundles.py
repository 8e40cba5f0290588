"""Channels, echoes and time points that show one scene are restored together."""

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy.ndimage import gaussian_filter

import rrc_gpu
from rrc_gpu.io.reading import open_image
from rrc_gpu.layout import pages
from tests.support import colour_photo, grey_photo, photograph

QUICK = "--preset", "draft", "--sigma", 10


def echoes(count, *shape):
    *depth, height, width = shape
    scene = grey_photo(height, width) * np.ones((*depth, 1, 1))
    return np.stack([scene * np.exp(-n / count * (0.3 + scene / 500)) for n in range(count)])


def with_noise(clean):
    return np.random.default_rng(0).normal(clean, 10).astype("f")


def joined(pixels, sigma=10, **options):
    stack_axis = 1 if pixels.ndim == 4 else None
    return rrc_gpu.denoise(
        pixels, sigma, channel_axis=0, stack_axis=stack_axis, preset="draft", **options
    )


def apart(pixels, sigma=10):
    return rrc_gpu.denoise(
        pixels, sigma, stack_axis=1 if pixels.ndim == 4 else None, preset="draft"
    )


@pytest.mark.parametrize("sigma", [10, None])
def test_the_volumes_of_a_nifti_file_are_joined(cli, tmp_path, sigma):
    pixels = with_noise(clean := echoes(6, 5, 48, 48))
    nibabel.save(nibabel.Nifti1Image(pixels.T, np.eye(4)), tmp_path / "a.nii")
    cli("denoise", "a.nii", "-o", "b.nii", *QUICK[: 4 if sigma else 2])
    result = nibabel.load("b.nii").get_fdata().T
    np.testing.assert_allclose(result, joined(pixels, sigma), atol=1e-3)
    assert np.std(result - clean) < 0.85 * np.std(apart(pixels, sigma) - clean)


@pytest.mark.parametrize("axes", ["CYX", "ZCYX", "CZYX"])
def test_a_tiffs_channels_are_joined_unless_frames_are_asked_for(cli, tmp_path, axes):
    pixels = with_noise(echoes(2, *[5] * ("Z" in axes), 40, 48))
    order = (1, 0, 2, 3) if axes[0] == "Z" else range(pixels.ndim)
    tifffile.imwrite(
        tmp_path / "a.ome.tif",
        pixels.transpose(order),
        photometric="minisblack",
        metadata={"axes": axes},
    )
    cli("denoise", "a.ome.tif", "-o", "b.ome.tif", *QUICK)
    cli("denoise", "a.ome.tif", "-o", "c.ome.tif", "--stack", "frames", *QUICK)
    np.testing.assert_array_equal(tifffile.imread("b.ome.tif").transpose(order), joined(pixels))
    alone = rrc_gpu.denoise(pixels, 10, preset="draft")
    np.testing.assert_array_equal(tifffile.imread("c.ome.tif").transpose(order), alone)


def test_three_planes_of_a_fits_file_are_rgb_only_if_they_are_alike(cli, tmp_path):
    colour = with_noise(colour_photo(64, 64).transpose(2, 0, 1))
    unrelated = with_noise(
        [photograph(name)[200:264, 200:264] for name in ("camera", "grass", "brick")]
    )
    for pixels, expected in (colour, joined), (unrelated, apart):
        fits.writeto(tmp_path / "a.fits", pixels, overwrite=True)
        cli("denoise", "a.fits", "-o", "b.fits", "--overwrite", *QUICK)
        np.testing.assert_array_equal(fits.getdata("b.fits"), expected(pixels))


def test_volumes_that_drift_lose_nothing():
    volume = np.stack([np.roll(grey_photo(96, 96), t, axis=0) for t in range(6)])
    pixels = with_noise(clean := np.stack([np.roll(volume, t, axis=2) for t in range(6)]))
    assert np.std(joined(pixels) - clean) < 1.012 * np.std(apart(pixels) - clean)


def test_unrelated_stains_that_move_differently_get_what_each_would_alone():
    still = np.stack([grey_photo(48, 48)] * 6)
    panning = np.stack([photograph("grass")[:48, 4 * t : 4 * t + 48] for t in range(6)])
    pixels = with_noise([still, panning])
    np.testing.assert_array_equal(joined(pixels), apart(pixels))


@pytest.mark.parametrize("count", [2, 4, 16])
def test_a_spot_in_one_channel_stays_there(count):
    pixels, at = (
        with_noise(echoes(count, 96, 96)),
        (np.array([20, 25, 70, 66]), np.array([20, 68, 22, 70])),
    )
    spots = np.zeros((96, 96))
    spots[at] = 1
    spots = gaussian_filter(spots, 1.5)
    spotted = pixels.copy()
    spotted[1] += 80 * spots / spots.max()
    shares = (joined(spotted) - joined(pixels))[:, *at].mean(axis=1) / 80
    assert shares[1] > 0.85
    assert np.abs(np.delete(shares, 1)).max() < 0.08  # about the noise under so small a spot


@pytest.mark.parametrize("shape", [(7, 5, 1), (1, 5, 7), (3, 5, 2)])
def test_large_frames_make_smaller_bundles(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(pages, "most_bands", lambda _: 4)
    tifffile.imwrite(
        tmp_path / "a.tif", np.zeros((*shape, 8, 8), "u1"), imagej=True, metadata={"axes": "TZCYX"}
    )
    with open_image(tmp_path / "a.tif") as image:
        stacking, bundles = pages.Stacking(image, True), {}
        for frame in image.frames():
            bundles.setdefault(stacking.place(frame), []).append(stacking.band_of(frame))
    assert len(bundles) == 2 * 5
    assert all(bands == list(range(len(bands))) and len(bands) <= 4 for bands in bundles.values())
