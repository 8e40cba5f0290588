"""The core's PNG packer and its search for runs, against NumPy and zlib."""

import io
import zlib

import numpy as np
import png
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.backends.cpu import CpuBackend, cpu_targets
from rrc_gpu.backends.reference import HOST
from rrc_gpu.io.formats.png import packing
from rrc_gpu.noise.blank import blank_pixels, solid

SIDES, SEEDS = st.integers(1, 300), st.integers(0, 2**16)


def patchy(shape, seed, levels):
    """With runs of every length, down and across."""
    rng = np.random.default_rng(seed)
    rows, columns = (np.cumsum(rng.random(n) < rng.choice([0.01, 0.2, 1])) for n in shape[:2])
    values = rng.geometric(1 / levels, (rows[-1] + 1, columns[-1] + 1, shape[2]))
    return values[rows[:, None], columns] + (rng.random(shape) < 0.002)


def decoded(stream, height, width, samples):
    header = width.to_bytes(4) + height.to_bytes(4) + bytes([8, (0, 4, 2, 6)[samples - 1], 0, 0, 0])
    file = io.BytesIO()
    png.write_chunks(file, [(b"IHDR", header), (b"IDAT", stream), (b"IEND", b"")])
    return np.array(list(png.Reader(bytes=file.getvalue()).read()[2]))


@given(SIDES, SIDES, st.integers(1, 4), SEEDS, st.sampled_from([1, 2, 30, 3000]))
def test_a_stream_holds_the_pixels(height, width, samples, seed, levels):
    pixels = patchy((height, width, samples), seed, levels).astype("u1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packing, "_BAND", 40_000)
        stream = b"".join(packing.packed(pixels))
    assert len(zlib.decompress(stream)) == pixels.size + height
    np.testing.assert_array_equal(decoded(stream, *pixels.shape), pixels.reshape(height, -1))


def test_a_code_that_would_be_too_deep_is_flattened():
    steps = np.repeat(np.arange(20), (1.62 ** np.arange(20)).astype(int))
    row = np.cumsum(np.random.default_rng(0).permutation(steps)).astype("u1").reshape(1, -1, 1)
    np.testing.assert_array_equal(decoded(b"".join(packing.packed(row)), *row.shape), row[..., 0])


@given(SIDES, SIDES, st.integers(1, 3), SEEDS, st.sampled_from(["u1", "u2", "i2", "f4"]))
def test_blank_pixels_are_numpys(height, width, channels, seed, dtype):
    planes = patchy((height, width, channels), seed, 3).astype(dtype).transpose(2, 0, 1)
    if dtype == "f4":
        planes[planes == 2] = np.nan
    for target, run in zip(cpu_targets(), (12, 32, 12), strict=False):
        found = blank_pixels(CpuBackend(2, target), planes, run)
        np.testing.assert_array_equal(found, blank_pixels(HOST, planes, run))


@pytest.mark.parametrize("shape", [(10, 10), (1, 96), (96, 1)])
def test_the_least_solid_area_is_found_wherever_it_lies(shape):
    for start in range(33):
        blank = np.zeros((140, 140), bool)
        blank[start : start + shape[0], 32 - start : 32 - start + shape[1]] = True
        np.testing.assert_array_equal(solid(HOST, blank), blank)
        blank[start, 32 - start] = False
        assert not solid(HOST, blank).any()


def test_solid_areas_far_apart_are_all_kept_and_specks_between_them_are_not():
    areas = np.zeros((200, 200), bool)
    areas[7:17, 180:190] = areas[185:, 2:14] = areas[100, 50:150] = True
    blank = areas.copy()
    blank[40:49, 40:60] = True
    np.testing.assert_array_equal(solid(HOST, blank), areas)
