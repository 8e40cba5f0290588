"""Deblocked pictures of any size and content, and what they cost in memory."""

import tracemalloc

import numpy as np
import pytest
import skimage.data

from rrc_gpu import DeblockRecipe, Pass
from rrc_gpu.backends.cpu import CpuBackend
from rrc_gpu.jpeg.files import examine_file
from tests.support import psnr, rms, slow_except

from .support import (
    cmyk,
    colour,
    compress,
    compress_cmyk,
    compress_ycck,
    gain,
    grey,
    plain_decode,
    restore,
    sampled,
    text_page,
)


def test_presets_rank_by_their_names():
    jpeg = compress(grey(), 10)
    draft, fast, balanced, best = (
        gain(grey(), jpeg, restore(jpeg, preset=preset)[0])
        for preset in ("draft", "fast", "balanced", "best")
    )
    assert 1 < draft < fast < balanced < best


@pytest.mark.parametrize("sampling", ["grey", "444", "422", "420", "440", "411"])
def test_odd_sizes_have_no_fringes(sampling):
    errors = []
    for shape in ((33, 35), (42, 47), (47, 49), (37, 42)):
        clean = grey(*shape) if sampling == "grey" else colour(*shape)
        jpeg = compress(clean, 25) if sampling == "grey" else sampled(clean, 25, sampling)
        parts = (np.s_[:], np.s_[-2:], np.s_[:, -2:])
        pair = restore(jpeg)[0], plain_decode(jpeg)
        errors.append([[rms(pixels[part], clean[part]) for part in parts] for pixels in pair])
    restored, plain = np.mean(errors, axis=0)
    assert (restored < plain).all()


@pytest.mark.parametrize("encode", [compress_cmyk, compress_ycck])
def test_cmyk_follows_pillow(encode):
    clean = cmyk()
    jpeg = encode(clean, 20)
    result, plain = restore(jpeg)[0], plain_decode(jpeg)
    for ink in range(4):
        assert (
            psnr(clean[..., ink], result[..., ink]) > psnr(clean[..., ink], plain[..., ink]) + 0.4
        )


@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (500, 1), (5, 5), (17, 17), (13, 31)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_any_size(shape, channels):
    clean = np.random.default_rng(0).integers(100, 110, (*shape, *channels), np.uint8)
    jpeg = compress(clean, 75)
    for source, quality in ((jpeg, None), (plain_decode(jpeg), None), (plain_decode(jpeg), 75)):
        result = restore(source, quality=quality)[0]
        assert result.shape == clean.shape
        assert rms(result, clean) < 5


@pytest.mark.parametrize("value", [0, 77, 128, 255])
@pytest.mark.parametrize("quality", [10, 50, 90])
def test_a_constant_image_stays_constant(value, quality):
    jpeg = compress(np.full((24, 40), value, np.uint8), quality)
    result = restore(jpeg)[0]
    assert np.ptp(result) == 0
    assert abs(int(result[0, 0]) - value) <= abs(int(plain_decode(jpeg)[0, 0]) - value)


@pytest.mark.parametrize("background", [0, 255])
@pytest.mark.parametrize("quality", [20, 75, 95])
def test_saturated_red_leaves_no_coloured_specks(background, quality):
    rows, columns = np.ogrid[:96, :96]
    red = ((rows - 30) ** 2 + (columns - 33) ** 2 < 400) | ((abs(rows - 71) < 6) & (columns > 20))
    clean = np.where(red[..., None], (255, 0, 0), background).astype(np.uint8)
    jpeg = compress(clean, quality)
    result, plain = restore(jpeg)[0].astype(int), plain_decode(jpeg).astype(int)
    assert gain(clean, jpeg, result) > 1
    assert np.abs(result - clean).max() <= np.abs(plain - clean).max()

    def tint(pixels):
        """Every mix of these colours has as much green as blue, and at least as much red."""
        r, g, b = np.moveaxis(pixels, -1, 0)
        return np.maximum(abs(g - b), g - r)

    assert tint(result).max() < max(tint(plain).max(), 32)
    assert rms(tint(result), 0) < max(rms(tint(plain), 0), 1.5)


@pytest.mark.parametrize("quality", [10, 30, 75])
def test_text_loses_its_ringing_and_white_stays_white(quality):
    clean = np.pad(text_page(128, 160), ((0, 32), (0, 0)), constant_values=255)
    jpeg = compress(clean, quality)
    result, plain = restore(jpeg)[0], plain_decode(jpeg)
    paper = clean == 255
    assert rms(result[paper], 255) < 0.7 * rms(plain[paper], 255)
    assert (result[-32:] == 255).all()


@pytest.mark.parametrize("quality", slow_except([5, 50, 95, 97, 98, 99, 100], 50))
@pytest.mark.parametrize("clean", [grey(128, 128), colour(), text_page(128, 128)], ids=np.shape)
@pytest.mark.parametrize("preset", ["draft", "balanced"])
def test_never_worse_than_the_plain_decode(preset, clean, quality):
    jpeg = compress(clean, quality)
    assert gain(clean, jpeg, restore(jpeg, preset=preset)[0]) >= -0.02


def test_the_same_bits_on_any_number_of_threads():
    jpeg = compress(colour(), 30)
    assert np.array_equal(restore(jpeg)[0], restore(jpeg, workers=3)[0])


def test_strips_leave_no_seams():
    class SmallBands(CpuBackend):
        def strip_size(self, planes, spec):
            return 64

    jpeg = compress(colour(), 30)
    assert np.array_equal(restore(jpeg)[0], restore(jpeg, backend=SmallBands(1))[0])


@pytest.mark.parametrize("origin", ["file", "earlier"])
@pytest.mark.slow
def test_memory_per_pixel_lets_twelve_megapixels_fit_in_one_and_a_half_gigabytes(origin):
    jpeg = compress(skimage.data.astronaut()[:400, :400], 20, subsampling="4:4:4")
    if origin == "earlier":
        jpeg = compress(plain_decode(jpeg), 95)
    cheap = DeblockRecipe((Pass(4, 2, 4, 1, 9.0),) * 2)
    assert examine_file(jpeg, None).origin == origin  # this also loads what is loaded once
    tracemalloc.start()
    try:
        restore(jpeg, preset=cheap)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak / 400**2 * 12.2e6 < 1.3e9
