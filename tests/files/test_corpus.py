"""Every file of the `formats` set goes through the command, and other decoders check the result."""

import csv
import os
import re
import warnings

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image, ImageSequence

from rrc_gpu.io.reading import open_image
from tests.files.support import denoise_file, from_png_chunks, png_chunks, without_history

_LARGEST_DENOISED = 35_000  # pixels; larger files get σ = 0 only, unless the variable is set
_EVERYTHING = "RRC_GPU_DENOISE_ALL"


def _decoded(path):
    """The pages as (H, W, S), and their depth, by another library than ours wherever one can."""
    with path.open("rb") as file:
        head = file.read(4)
    if head == b"\x89PNG" and path.stat().st_size < 250_000:
        # Without sBIT, which would have PyPNG drop the low bits.
        data = from_png_chunks(c for c in png_chunks(path.read_bytes()) if c[0] != b"sBIT")
        width, height, rows, info = png.Reader(bytes=data).asDirect()
        return [np.array(list(rows)).reshape(height, width, -1)], info["bitdepth"]
    if head[:2] in (b"P5", b"P6"):
        _, width, height, top = re.sub(rb"#.*", b"", path.read_bytes()[:999]).split()[:4]
        shape, depth = (int(height), int(width), 1 + 2 * (head[1:2] == b"6")), int(top).bit_length()
        return [
            np.frombuffer(
                path.read_bytes()[-np.prod(shape) * depth // 8 :], f">u{depth // 8}"
            ).reshape(shape)
        ], depth
    if head[:2] in (b"II", b"MM"):
        with tifffile.TiffFile(path) as tiff:
            first = tiff.pages[0]
            pages = [
                np.moveaxis(p.asarray(), 0, -1) if first.axes == "SYX" else p.asarray()
                for p in tiff.pages
            ]
            if first.colormap is not None and not tiff.is_imagej:
                pages = [(first.colormap.T >> 8)[page] for page in pages]
            return [np.atleast_3d(page) for page in pages], first.bitspersample
    if path.name in ("testorig12.jpg", "lossless_huffman_32x32x16_grayscale.jpg"):
        return [
            np.atleast_3d(imagecodecs.jpeg8_decode(path.read_bytes()))
        ], 12 if "12" in path.name else 16
    with Image.open(path) as picture:
        picture.decodermaxblock = 1 << 24  # Pillow cannot resume arithmetic decoding
        frames = ImageSequence.Iterator(picture)
        return [np.atleast_3d(f.convert("RGB") if f.mode == "P" else f) for f in frames], 8


def _described(path):
    """The metadata as Pillow sees it, where it can open the file."""
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            exif = picture.getexif()
            dpi = picture.info.get("dpi") if picture.info.get("jfif_unit", 1) else None
            dpi = None if dpi == (1, 1) else dpi  # Pillow's stand-in for a TIFF without one
            return {
                "icc": picture.info.get("icc_profile"),
                "xmp": without_history((picture.info.get("xmp") or b"").decode("latin-1")),
                "dpi": dpi and tuple(round(float(value)) for value in dpi),
                **{code: exif.get(code) for code in (271, 272, 274, 306)},
                **{code: repr(v) for code, v in exif.get_ifd(34665).items() if code != 40965},
            }
    except OSError:
        return {}


def _check_kept(source, output):
    kept, original = _described(output), _described(source)
    assert {key: kept.get(key) for key in original if original[key]} == {
        key: value for key, value in original.items() if value
    }
    if source.suffix == ".png":
        colour = [c for c in png_chunks(source.read_bytes()) if c[0] in (b"gAMA", b"cHRM", b"iCCP")]
        assert set(colour) <= set(png_chunks(output.read_bytes()))
    if source.suffix.startswith(".tif"):
        with tifffile.TiffFile(source) as old, tifffile.TiffFile(output) as new:
            np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
            description = without_history(new.pages[0].description)
            assert description.replace(".denoised", "") == old.pages[0].description
            assert new.pages[0].dtype == old.pages[0].dtype
            if old.pages[0].photometric not in (3, 6):  # palettes and JPEG's YCbCr become RGB
                assert new.pages[0].photometric == old.pages[0].photometric
                assert new.series[0].axes == old.series[0].axes


@pytest.mark.parametrize("number", range(71))
def test_file(data_folder, tmp_path, capfd, number):
    with (data_folder / "formats" / "manifest.csv").open() as manifest:
        rows = list(csv.DictReader(manifest))
    assert len(rows) == 71
    row = rows[number]
    source = tmp_path / row["file"].partition("/")[2]
    source.symlink_to(data_folder / "formats" / row["file"])
    status = denoise_file(source, "--sigma", 0)
    said = capfd.readouterr().err
    assert all(source.name in line for line in said.splitlines()), said
    if "DNL" in row["what"]:
        assert (status, list(tmp_path.iterdir())) == (1, [source])
        assert "DNL marker" in said
        return
    assert status == 0, said
    (output,) = tmp_path.glob("*.denoised.*")
    (pages, depth), (copied, copied_depth) = _decoded(source), _decoded(output)
    assert (len(pages), *pages[0].shape[:2]) == tuple(
        int(row[k]) for k in ("pages", "height", "width")
    )
    assert depth == copied_depth
    np.testing.assert_array_equal(copied, pages)
    _check_kept(source, output)
    if depth == 1:
        assert "bilevel" in said
    elif pages[0].shape[0] * pages[0].shape[1] <= _LARGEST_DENOISED or os.environ.get(_EVERYTHING):
        preset = "balanced" if os.environ.get(_EVERYTHING) else "fast"
        assert denoise_file(source, "--overwrite", "--preset", preset) == 0
        restored, restored_depth = _decoded(output)
        assert (np.shape(restored), restored_depth) == (np.shape(pages), depth)
        before, after = np.array(pages, float), np.array(restored, float)
        assert np.abs(after - before).mean() <= 0.1 * np.ptp(before)
        with open_image(source) as image:
            if image.layout.alpha:
                assert np.array_equal(after[..., -1], before[..., -1])
        _check_kept(source, output)
