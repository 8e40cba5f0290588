import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.formats.jpeg.markers import EOI, SOS, read_header
from rrc_gpu.io.reading import open_image
from tests.files.support import (
    animation_bytes,
    copy,
    pages_of,
    pillow_bytes,
    png_levels,
    random_pixels,
    saved,
)
from tests.support import colour_photo, psnr

PHOTO = colour_photo(33, 41).astype(np.uint8)


@pytest.mark.parametrize(
    ("mode", "options", "space", "suffix"),
    [
        ("L", {}, "grey", ".png"),
        ("RGB", {"progressive": True}, "ycbcr", ".png"),
        ("RGB", {"subsampling": "4:2:2", "restart_marker_blocks": 1}, "ycbcr", ".png"),
        ("RGB", {"keep_rgb": True}, "rgb", ".png"),
        ("CMYK", {}, "cmyk", ".tif"),
    ],
)
def test_the_lossless_output_equals_pillows_decode(tmp_path, mode, options, space, suffix):
    data = pillow_bytes(PHOTO, "jpeg", mode, **options)
    assert read_header(data, "a").colour_space == space
    output, _ = copy(saved(tmp_path / "a.jpg", data))
    with Image.open(output) as written:
        assert (output.suffix, written.mode) == (suffix, mode)
        assert np.array_equal(written, Image.open(io.BytesIO(data)))


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_jpeg_output_looks_like_its_source(tmp_path, mode):
    source = saved(tmp_path / "a.tif", pillow_bytes(PHOTO, "tiff", mode, dpi=(200, 100)))
    with Image.open(copy(source, "b.jpg")[0]) as written, Image.open(source) as original:
        assert psnr(np.array(written), np.array(original)) > 38
        assert written.info["dpi"][0] == 200


def test_twelve_bits_stay_twelve_bits_and_overshoot_is_clipped(tmp_path):
    data = imagecodecs.jpeg8_encode(PHOTO.astype(np.uint16) * 16, level=95, bitspersample=12)
    source, decoded = saved(tmp_path / "a.jpg", data), imagecodecs.jpeg8_decode(data)
    output, warnings = copy(source, change=lambda pixels: pixels + 1000)
    with tifffile.TiffFile(output) as tiff:
        assert (tiff.pages[0].bitspersample, warnings) == (12, [])
        assert np.array_equal(tiff.asarray(), np.minimum(decoded + 1000, 4095))
    output, warnings = copy(source, "b.png")
    assert np.array_equal(png_levels(output)[0], decoded)
    assert "0–4095" in warnings[0]
    again = copy(source, "c.jpg")[0].read_bytes()
    assert psnr(imagecodecs.jpeg8_decode(again) / 16, decoded / 16) > 40


@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 3)])
def test_lossless_jpeg(tmp_path, shape):
    pixels = random_pixels(shape, np.uint16)
    data = imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=16)
    assert np.array_equal(png_levels(copy(saved(tmp_path / "a", data))[0])[0].squeeze(), pixels)


def test_each_view_of_an_mpo_is_a_frame(tmp_path):
    source = saved(tmp_path / "a.mpo", animation_bytes([PHOTO, PHOTO[::-1]], "mpo"))
    with Image.open(source) as picture:
        views = [np.array(view) for view in ImageSequence.Iterator(picture)]
    assert np.array_equal(tifffile.imread(copy(source)[0], key=[0, 1]), views)
    with open_image(source) as image:
        streams = [frame.jpeg for frame in image.frames()]
    assert np.array_equal(imagecodecs.jpeg8_decode(streams[1]), views[1])


def test_a_phones_gain_map_is_not_a_frame(tmp_path):
    data = animation_bytes([PHOTO, PHOTO[::4, ::4, 0]], "mpo")
    output, warnings = copy(saved(tmp_path / "a.jpg", data))
    assert output.suffix == ".png"
    assert "gain map" in warnings[0]


def test_a_thumbnail_and_trailing_bytes_do_not_mislead_the_walk():
    thumbnail = pillow_bytes(PHOTO[:8, :8], "jpeg")
    data = pillow_bytes(PHOTO, "jpeg", progressive=True, comment=thumbnail)
    header = read_header(data + b"a motion photo's video", "a")
    assert (header.height, header.width) == (33, 41)
    assert b"".join(data[start:end] for _, start, end in header.segments) == data
    assert header.segments[-1].marker == EOI
    assert sum(segment.marker == SOS for segment in header.segments) == 10
    with pytest.raises(ImageFileError, match="truncated"):
        read_header(data[: len(data) * 3 // 4], "a")


def test_dnl_is_refused_by_name():
    data = bytearray(pillow_bytes(PHOTO, "jpeg"))
    start = data.index(b"\xff\xc0") + 5
    data[start : start + 2] = b"\0\0"
    with pytest.raises(ImageFileError, match=r"a\.jpg: .*DNL"):
        read_header(bytes(data), "a.jpg")


@pytest.mark.parametrize("progressive", [False, True])
def test_a_scan_that_ends_early_is_refused_although_the_file_is_closed(tmp_path, progressive):
    data = pillow_bytes(PHOTO, "jpeg", progressive=progressive)
    with pytest.raises(ImageFileError, match="ends before the image does"):
        pages_of(saved(tmp_path / "a.jpg", data[:-20] + data[-2:]))


def test_ffmpegs_private_colour_transform_is_not_taken_for_rgb(tmp_path):
    data = imagecodecs.jpeg8_encode(PHOTO, lossless=True)
    with pytest.raises(ImageFileError, match="FFmpeg"):
        open_image(saved(tmp_path / "a.jpg", data[:2] + b"\xff\xfe\0\x08Lavc59" + data[2:]))


def test_a_comment_goes_to_png_and_back(tmp_path):
    path = saved(tmp_path / "a.jpg", pillow_bytes(PHOTO, "jpeg", comment="Harbour"))
    with Image.open(copy(copy(path)[0], "b.jpg")[0]) as written:
        assert written.info["comment"] == b"Harbour"
