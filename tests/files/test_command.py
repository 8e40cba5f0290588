"""What users of similar tools have reported, through `rrc-gpu denoise`."""

import json
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
from PIL import Image

import rrc_gpu
from tests.files.support import (
    ICC,
    camera_exif,
    denoise_file,
    npy_bytes,
    pillow_bytes,
    png_levels,
    random_pixels,
    saved,
    small_files,
    tiff_bytes,
)
from tests.support import ROOT, add_noise, colour_photo, grey_photo, psnr, slow_except

CLEAN = grey_photo(96, 96)
NOISY = np.clip(np.rint(add_noise(CLEAN, 15)), 0, 255)


def _restored(tmp_path, pixels, *flags, name="a.tif", **options):
    tifffile.imwrite(tmp_path / name, pixels, **options)
    output = tmp_path / f"out.{name}"
    assert denoise_file(tmp_path / name, "-o", output, *flags) == 0
    return tifffile.imread(output)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 257, 0),
        ("u2", 16, 0),
        ("u2", 1, 30000),
        ("f4", 1 / 255, 0),
        ("f4", 2e-6 / 255, -1e-6),
    ],
)
def test_any_units_get_the_gain_that_8_bits_get(tmp_path, dtype, scale, offset):
    usual = psnr(_restored(tmp_path, NOISY.astype(np.uint8), name="b.tif"), CLEAN)
    result = _restored(tmp_path, (NOISY.astype(float) * scale + offset).astype(dtype))
    assert result.dtype == dtype
    assert usual > psnr(NOISY, CLEAN) + 4
    assert psnr((result.astype(float) - offset) / scale, CLEAN) == pytest.approx(usual, abs=0.15)


@pytest.mark.parametrize("value", [0, 200])
def test_a_constant_file_comes_back_with_no_noise_found(tmp_path, capsys, value):
    assert (_restored(tmp_path, np.full((20, 20), value, np.uint8), "--json") == value).all()
    assert json.loads(capsys.readouterr().out)["noise"]["sigma"] == 0


def test_a_sigma_in_the_wrong_units_gets_a_warning(tmp_path, capsys):
    _restored(tmp_path, NOISY / 255, "--sigma", 25)
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert "a.tif" in warning
    assert "255" in warning


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".bmp", ".ppm"])
@pytest.mark.parametrize("size", [(1, 1), (1, 500), (500, 1), (5, 5), (13, 31)])
def test_tiny_and_odd_sizes_keep_their_shape(tmp_path, size, suffix):
    Image.fromarray(random_pixels((*size, 3))).save(tmp_path / f"a{suffix}")
    assert denoise_file(tmp_path / f"a{suffix}", "-o", tmp_path / f"b{suffix}") == 0
    with Image.open(tmp_path / f"b{suffix}") as written:
        assert np.shape(written) == (*size, 3)


def test_an_empty_batch_comes_back(tmp_path):
    assert denoise_file(saved(tmp_path / "a.npy", npy_bytes(np.zeros((0, 8, 8), "f4")))) == 0
    assert np.load(tmp_path / "a.denoised.npy").shape == (0, 8, 8)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_stacks_channels_are_restored_each_with_its_own_noise(tmp_path, name):
    stack = np.array([add_noise(CLEAN, sigma, seed=sigma) for sigma in (5, 15, 40)])
    options = {"imagej": name == "a.tif", "photometric": "minisblack", "metadata": {"axes": "CYX"}}
    result = _restored(tmp_path, stack, name=name, **options)
    for plane, restored in zip(stack, result, strict=True):
        assert psnr(restored, CLEAN) > psnr(rrc_gpu.denoise(plane, preset="fast"), CLEAN) - 0.1
        assert psnr(restored, CLEAN) > psnr(plane, CLEAN) + 1.5
    with tifffile.TiffFile(tmp_path / f"out.{name}") as tiff:
        assert tiff.series[0].axes == "CYX"


def test_a_rotated_picture_with_alpha_is_cleaner_and_otherwise_the_same(tmp_path):
    clean, alpha = colour_photo(), random_pixels((64, 72))
    noisy = np.clip(add_noise(clean, 15), 0, 255).astype(np.uint8)
    tags = {"exif": camera_exif(), "icc_profile": ICC, "dpi": (254, 254)}
    source = saved(tmp_path / "a.png", pillow_bytes(np.dstack([noisy, alpha]), "png", **tags))
    assert denoise_file(source) == 0
    with Image.open(tmp_path / "a.denoised.png") as written, Image.open(source) as original:
        assert written.info == original.info | {"History": written.info["History"]}
        assert np.array_equal(np.array(written)[..., 3], alpha)
        assert psnr(np.array(written)[..., :3], clean) > psnr(noisy, clean) + 4


@pytest.mark.parametrize("name", small_files())
def test_the_same_run_twice_gives_the_same_bytes(tmp_path, name):
    source = saved(tmp_path / name, small_files()[name])
    outputs = []
    for folder in ("first", "second"):
        assert denoise_file(source, "-o", tmp_path / folder, "--sigma", 20) == 0
        outputs += [path.read_bytes() for path in (tmp_path / folder).glob("[!.]*")]
    assert outputs == [outputs[0]] * 2


@pytest.mark.parametrize("name", ["IMG.JPG", "is a jpeg.png", "café [red]1[2].tif", "no extension"])
def test_files_are_read_by_content_and_named_as_they_are(tmp_path, capsys, name):
    source = saved(tmp_path / name, pillow_bytes(NOISY.astype(np.uint8), "jpeg"))
    assert denoise_file(source, "--sigma", 0) == 0
    assert name in capsys.readouterr().err
    with Image.open(tmp_path / f"{source.stem}.denoised.png") as written, Image.open(source) as old:
        assert np.array_equal(written, old)


def test_a_bilevel_file_is_passed_through_with_the_reason(tmp_path, capsys):
    source = saved(tmp_path / "a.png", pillow_bytes(NOISY.astype(np.uint8), "png", "1"))
    assert denoise_file(source, "--sigma", 50) == 0
    assert "bilevel" in capsys.readouterr().err
    assert np.array_equal(png_levels(tmp_path / "a.denoised.png")[0], png_levels(source)[0])


@pytest.mark.parametrize("kind", slow_except(["npy", "imagej", "ome", "deflate"], "npy"))
def test_a_stack_is_never_whole_in_memory(tmp_path, kind):
    frame = np.tile(random_pixels((1, 256), np.uint16), (128, 1))
    options = {"imagej": {"imagej": True}, "ome": {"ome": True}, "deflate": {"compression": "zlib"}}
    peaks = []
    # The first pays for the imports. The second fills the window, or whole bundles of channels.
    for count in (2, 96, 192):
        stack = np.broadcast_to(frame, (count, *frame.shape))
        data = npy_bytes(stack) if kind == "npy" else tiff_bytes(stack, **options[kind])
        source = saved(tmp_path / f"{count}", data)
        tracemalloc.start()
        try:
            assert denoise_file(source, "--sigma", 0) == 0
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    # How far reading runs ahead of writing varies by a few frames.
    assert peaks[2] < peaks[1] + 10 * frame.nbytes


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux gives it")
@pytest.mark.skipif("cpu" not in rrc_gpu.available_backends(), reason="too slow on NumPy")
@pytest.mark.slow
def test_a_13_megapixel_jpeg_finishes_in_bounded_memory_with_no_seams(tmp_path):
    noise = np.random.default_rng(0).standard_normal((3051, 4231), np.float32)
    noisy = np.rint(128 + 15 * noise).astype(np.uint8)
    source = saved(tmp_path / "a.jpg", pillow_bytes(noisy, "jpeg", quality=98))
    script = (
        "import sys; from tests.files.support import denoise_file; "
        "assert denoise_file(sys.argv[1]) == 0; print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output([sys.executable, "-c", script, source], cwd=ROOT, text=True)
    assert int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) < 800_000
    with Image.open(tmp_path / "a.denoised.png") as written:
        inner = np.array(written, np.float32)[16:-16, 16:-16]
    assert inner.std() < 2
    for axis in (0, 1):  # a seam is a row or column that steps more often than those near it
        steps = (np.diff(inner, axis=axis) != 0).mean(axis=1 - axis)
        assert (steps[2:-2] < 1.35 * (steps[:-4] + steps[4:]) / 2 + 0.025).all()  # few steps vary
