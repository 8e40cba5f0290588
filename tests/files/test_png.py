import struct

import numpy as np
import pytest
from PIL import Image, ImageSequence

from rrc_gpu.errors import ImageFileError
from tests.files.support import (
    animation_bytes,
    copy,
    from_png_chunks,
    pages_of,
    png_bytes,
    png_chunks,
    png_levels,
    random_pixels,
    saved,
)


@pytest.mark.parametrize("interlace", [False, True])
@pytest.mark.parametrize(
    ("samples", "depth"), [(1, 1), (1, 2), (1, 4), *((s, d) for s in (1, 2, 3, 4) for d in (8, 16))]
)
def test_every_depth_is_read_and_written_exactly(
    tmp_path, capfd, caplog, samples, depth, interlace
):
    levels = random_pixels((9, 11, samples), np.uint16, 2**depth - 1)
    source = saved(tmp_path / "a.png", png_bytes(levels, bitdepth=depth, interlace=interlace))
    scale = 255 // (2**depth - 1) or 1
    assert np.array_equal(pages_of(source)[0], levels * scale)
    written, info = png_levels(copy(source)[0])
    assert np.array_equal(written, levels)
    assert info["bitdepth"] == depth
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_low_depths_round_to_their_nearest_level(tmp_path):
    source = saved(tmp_path / "a.png", png_bytes(np.array([[0, 1, 2, 3]]), bitdepth=2))
    output, _ = copy(source, change=lambda _: np.array([[42, 43, 212, 213]], np.uint8))
    assert png_levels(output)[0].ravel().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(("samples", "depth"), [(1, 4), (1, 8), (1, 16), (3, 8), (3, 16)])
def test_a_colour_key_keeps_exactly_its_pixels(tmp_path, samples, depth):
    levels = random_pixels((12, 12, samples), np.uint16, 2) + 4
    key = (5,) * samples
    source = saved(tmp_path / "a.png", png_bytes(levels, bitdepth=depth, transparent=key))
    transparent = (levels == key).all(axis=-1)
    assert np.array_equal(pages_of(source)[0, ..., -1] == 0, transparent)
    output, _ = copy(source, change=lambda pixels: pixels[::-1])
    written, info = png_levels(output)
    assert (info["transparent"], info["bitdepth"]) == (key, depth)
    assert np.array_equal((written == key).all(axis=-1), transparent)
    assert not np.array_equal(written, levels)


@pytest.mark.parametrize("depth", [1, 2, 4, 8])
@pytest.mark.parametrize("samples", [3, 4])
def test_a_palette_is_expanded(tmp_path, depth, samples):
    palette = random_pixels((2**depth, samples))
    indices = random_pixels((7, 9), top=2**depth - 1)
    data = png_bytes(indices, bitdepth=depth, palette=list(map(tuple, palette.tolist())))
    output, _ = copy(saved(tmp_path / "a.png", data))
    assert np.array_equal(png_levels(output)[0], palette[indices])


def test_colour_chunks_and_text_are_copied_and_named_where_they_would_be_lost(tmp_path):
    header, *rest = png_chunks(png_bytes(random_pixels((4, 4, 3))))
    kept = [
        (b"gAMA", struct.pack(">I", 100000)),
        (b"cHRM", struct.pack(">8I", *range(20000, 28000, 1000))),
        (b"tEXt", b"Title\0Harbour"),
        (b"pHYs", struct.pack(">IIB", 2, 1, 0)),
        (b"prVt", b"safe to copy"),
    ]
    stale = (b"prVT", b"depends on the pixels")
    source = saved(tmp_path / "a.png", from_png_chunks([header, *kept, stale, *rest]))
    output, warnings = copy(source)
    assert (png_chunks(output.read_bytes())[1:-3], warnings) == (kept, [])
    assert copy(source, "b.tif")[1] == ["TIFF does not keep the gamma, chromaticities"]


def test_an_hdr_colour_space_is_copied_or_named(tmp_path):
    header, *rest = png_chunks(png_bytes(random_pixels((4, 4, 3))))
    hdr = (b"cICP", bytes([9, 16, 0, 1]))
    source = saved(tmp_path / "a.png", from_png_chunks([header, hdr, *rest]))
    assert hdr in png_chunks(copy(source)[0].read_bytes())
    assert "cICP" in copy(source, "b.jpg")[1][0]


def test_a_flipped_bit_in_the_pixels_is_refused(tmp_path):
    data = bytearray(png_bytes(random_pixels((8, 8))))
    data[data.index(b"IDAT") + 20] ^= 1
    with pytest.raises(ImageFileError, match="wrong checksum in IDAT"):
        pages_of(saved(tmp_path / "a.png", data))


def _played(path):
    frames, times = [], []
    with Image.open(path) as picture:
        for frame in ImageSequence.Iterator(picture):
            frames.append(np.array(frame.convert("RGBA")))
            times.append(frame.info["duration"])
        return np.array(frames), times, picture.info["loop"]


@pytest.mark.parametrize("output", ["b.png", "b.webp"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [("webp", {"lossless": True}), *(("png", {"disposal": [0, way, 0]}) for way in range(3))],
)
def test_animations_keep_their_frames_and_timing(tmp_path, kind, options, output):
    frames = np.repeat(random_pixels((1, 10, 12, 4)) | 1, 3, axis=0)
    frames[1, 2:5, 3:9] = frames[2, 6:, :4] = 77  # so that frames are stored as patches
    data = animation_bytes(frames, kind, duration=[40, 70, 1500], loop=3, **options)
    played, times, loop = _played(copy(saved(tmp_path / "a", data), output)[0])
    assert np.array_equal(played, frames)
    assert (times, loop) == ([40, 70, 1500], 3)


def test_a_frame_is_blended_over_the_one_before(tmp_path):
    frames = np.array([[[[200, 0, 0, 255]]], [[[0, 100, 0, 51]]]], np.uint8)
    source = saved(tmp_path / "a.png", animation_bytes(frames, "png", blend=1))
    assert pages_of(source)[1].ravel().tolist() == [160, 20, 0, 255]
