"""PNM, BMP, still WebP and .npy."""

import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.reading import open_image
from tests.files.support import (
    copy,
    npy_bytes,
    pages_of,
    pillow_bytes,
    png_bytes,
    random_pixels,
    saved,
)

PLAIN = b"P2\n# a note\n3 2\n1000\n0 10 20\n300 400 1000\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.replace(b"\n", b"\r\n"),
        PLAIN.replace(b"\n", b"\r"),
        PLAIN.replace(b" ", b"\t ").rstrip(),
        PLAIN.replace(b"20\n", b"20# 7 8\n\n") + b"\x1a",
        b"\xef\xbb\xbf\n" + PLAIN,
        b"P5 3 2 1000\n" + struct.pack(">6H", 0, 10, 20, 300, 400, 1000),
        b"P5\r\n3 2\r\n1000\r\n" + struct.pack(">6H", 0, 10, 20, 300, 400, 1000),
    ],
)
def test_pnm_samples_keep_their_own_scale(tmp_path, data):
    output, _ = copy(saved(tmp_path / "a.pgm", data), change=lambda pixels: pixels + 1)
    assert output.read_bytes().endswith(
        b"3 2\n1000\n" + struct.pack(">6H", 1, 11, 21, 301, 401, 1000)
    )


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P1 3 2\n011\n1 0 0", [255, 0, 0, 0, 255, 255]),
        (b"P4 3 2\n\x60\x80", [255, 0, 0, 0, 255, 255]),
        (b"P3 1 1 15 0 1 15", [0, 17, 255]),
        (b"P5 3 1 100\n\x00\x32\x64", [0, 128, 255]),
        (b"P5 3 1 255\n\n #", [10, 32, 35]),
        (b"P5 2 1 255\r\n ", [10, 32]),
        (b"P5 1 1 255\n\x07P5 1 1 255\n\x09\n", [7, 9]),
    ],
)
def test_pnm_forms(tmp_path, data, expected):
    source = saved(tmp_path / "a", data)
    assert pages_of(source).ravel().tolist() == expected
    assert pages_of(copy(source)[0]).ravel().tolist() == expected


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (PLAIN.replace(b"400", b"4.5"), "'4.5' is not a sample"),
        (PLAIN.replace(b"400", b"-4"), "'-4' is not a sample"),
        (PLAIN.replace(b"400", b"70000"), "70000 is above the maxval"),
        (PLAIN.replace(b"400", b""), "truncated: it has 5 samples, not 6"),
        (PLAIN + b"7", "7 samples, not 6"),
        (PLAIN.decode().encode("utf-16"), "UTF-16"),
        (b"P5 1 1 0\n\0", "maxval"),
        (b"P5\n2 1\n255\n\n\n".replace(b"\n", b"\r\n"), "line endings"),
    ],
)
def test_bad_pnm_is_refused_by_cause(tmp_path, data, cause):
    with pytest.raises(ImageFileError, match=cause):
        pages_of(saved(tmp_path / "a.pgm", data))


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_bmp_equals_pillows_decode(tmp_path, mode):
    source = saved(tmp_path / "a.bmp", pillow_bytes(random_pixels((7, 13, 3)), "bmp", mode))
    with Image.open(copy(source)[0]) as written, Image.open(source) as original:
        assert written.mode == mode.replace("P", "RGB")
        assert np.array_equal(written.convert("RGB"), original.convert("RGB"))


@pytest.mark.parametrize(
    ("bits", "compression", "height", "rows"),
    [
        (4, 0, 2, b"\x20\0\0\0\x01\0\0\0"),
        (4, 0, -2, b"\x01\0\0\0\x20\0\0\0"),
        (8, 1, 2, b"\1\2\1\0\0\0\1\0\1\1\0\1"),
    ],
)
def test_bmp_with_a_short_grey_palette(tmp_path, bits, compression, height, rows):
    info = struct.pack("<IiiHHIIiiII", 40, 2, height, 1, bits, compression, len(rows), 0, 0, 3, 0)
    data = b"BM" + struct.pack("<III", 0, 0, 66) + info + b"\0\0\0\0\1\1\1\0\2\2\2\0" + rows
    assert pages_of(saved(tmp_path / "a.bmp", data)).ravel().tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize(
    ("bits", "masks", "row", "expected"),
    [
        (16, (), b"\x00\x7c\x1f\x00", [255, 0, 0, 0, 0, 255]),
        (16, (0xF00, 0xF0, 0xF), b"\x23\x01\xff\x0f", [17, 34, 51, 255, 255, 255]),
        (32, (), b"\1\2\3\0\4\5\6\0", [3, 2, 1, 6, 5, 4]),
        (32, (), b"\1\2\3\0\4\5\6\x80", [3, 2, 1, 0, 6, 5, 4, 128]),
    ],
)
def test_bmp_bit_fields_and_unstated_alpha(tmp_path, bits, masks, row, expected):
    info = struct.pack(f"<IiiHHI20x{len(masks)}I", 40, 2, 1, 1, bits, 3 * bool(masks), *masks)
    data = b"BM" + struct.pack("<III", 0, 0, 14 + len(info)) + info + row
    assert pages_of(saved(tmp_path / "a.bmp", data)).ravel().tolist() == expected


def test_opaque_alpha_stays_a_channel_in_webp(tmp_path):
    pixels = random_pixels((5, 6, 4))
    pixels[..., 3] = 255
    output, _ = copy(saved(tmp_path / "a.png", png_bytes(pixels)), "b.webp")
    with Image.open(output) as written:
        assert np.array_equal(written, pixels)


@pytest.mark.parametrize(
    ("shape", "frames"),
    [
        ((6, 7), [(6, 7)]),
        ((1, 1), [(1, 1)]),
        ((6, 7, 1), [(6, 7)]),
        ((6, 7, 3), [(6, 7, 3)]),
        ((6, 7, 4), [(6, 7)] * 4),
        ((3, 6, 7), [(6, 7)] * 3),
        ((2, 1, 5, 6, 7, 3), [(6, 7, 3)] * 10),
        ((0, 6, 7), []),
    ],
)
@pytest.mark.parametrize(("dtype", "order"), [("<f4", "C"), (">i2", "F"), ("?", "C")])
def test_npy_keeps_its_shape_and_type(tmp_path, shape, frames, dtype, order):
    array = np.array(random_pixels(shape, top=3), dtype, order=order)
    source = saved(tmp_path / "a.npy", npy_bytes(array))
    with open_image(source) as image:
        assert [frame.pixels.shape for frame in image.frames()] == frames
    np.testing.assert_array_equal(np.load(copy(source)[0]), array, strict=True)


@pytest.mark.parametrize("shape", [(2, 3, 6, 7), (2, 6, 7, 3), (6, 7, 2), (3, 6, 7)])
def test_npy_goes_to_tiff_and_back(tmp_path, shape):
    array = random_pixels(shape, np.float32)
    output, _ = copy(saved(tmp_path / "a.npy", npy_bytes(array)), "b.tif")
    assert np.array_equal(tifffile.imread(output), array)
    assert np.array_equal(np.load(copy(output, "c.npy")[0]), array)


class _MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.mkdir, ()


def test_a_pickle_is_never_loaded(tmp_path):
    array = np.full((2, 2), _MakesAFolder(tmp_path / "loaded"))
    with pytest.raises(ImageFileError, match="pickled"):
        open_image(saved(tmp_path / "a.npy", npy_bytes(array)))
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("array", "cause"), [(np.zeros(5), "two axes"), (np.zeros((5, 5), complex), "complex128")]
)
def test_an_array_that_is_no_image_is_refused(tmp_path, array, cause):
    with pytest.raises(ImageFileError, match=cause):
        open_image(saved(tmp_path / "a.npy", npy_bytes(array)))
