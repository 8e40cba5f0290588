"""Pixels that once were a JPEG: arrays, PNGs, and JPEGs saved again."""

import json

import numpy as np
import pytest
import skimage.data
from PIL import Image

import rrc_gpu
from tests.support import psnr, rms, slow_except

from .support import colour, compress, gain, grey, plain_decode, restore, sampled, text_page

PICTURES = {"grey": grey(128, 136), "colour": colour(128, 136), "text": text_page(144, 160)}


def found_in(source):
    return restore(source, strength=0)[1]


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("crop", slow_except([(0, 0), (3, 13)], (3, 13)))
@pytest.mark.parametrize("origin", ["pixels", "earlier"])
def test_a_resaved_jpeg_gets_most_of_the_gain(name, crop, origin):
    clean, part = PICTURES[name], np.s_[crop[0] :, crop[1] :]
    jpeg = compress(clean, 20)
    decoded = plain_decode(jpeg)[part]
    result, found = restore(decoded if origin == "pixels" else compress(decoded, 95), preset="fast")
    assert (found.origin, found.quality, found.grid) == (origin, 20, (-crop[0] % 8, -crop[1] % 8))
    own = restore(jpeg, preset="fast")[0][part]
    before, after, best = (psnr(clean[part], pixels) for pixels in (decoded, result, own))
    assert after - before > 0.7 * (best - before) > 0.5


@pytest.mark.parametrize("quality", [3, 10, 37, 75, 90, 95])
def test_the_quality_is_found(quality):
    found = found_in(plain_decode(compress(grey(200, 200), quality)))
    assert (found.quality, found.standard_table) == (quality, True)


@pytest.mark.parametrize("sampling", ["4:4:4", "4:2:2", "4:2:0", "4:4:0", "4:1:1"])
def test_the_sampling_is_found(sampling):
    jpeg = sampled(colour(160, 160), 60, sampling.replace(":", ""))
    assert found_in(jpeg).sampling == sampling
    assert found_in(plain_decode(jpeg)[5:, 9:]).sampling == sampling


def test_a_table_of_another_family_is_found():
    clean = colour(160, 160)
    ramp = np.add.outer(3 * np.arange(8), 5 * np.arange(8)).ravel()
    jpeg = compress(clean, -1, qtables=[(ramp + 22).tolist(), (ramp + 15).tolist()])
    result, found = restore(plain_decode(jpeg), preset="fast")
    assert (found.standard_table, found.sampling) == (False, "4:2:0")
    assert gain(clean, jpeg, result) > 0.7 * gain(clean, jpeg, restore(jpeg, preset="fast")[0])


NEVER_COMPRESSED = {
    "photograph": grey(200, 200),
    "colour": colour(),
    "text": text_page(144, 160),
    "noise": np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8),
    "flat": np.full((64, 64), 9, np.uint8),
    "chessboard": skimage.data.checkerboard(),
    "posterised": grey(200, 200) // 32 * 32,
    "doubled": grey().repeat(2, 0).repeat(2, 1),
    "pixel art": grey(24, 24).repeat(8, 0).repeat(8, 1),
    "gradient": np.add.outer(np.arange(120), np.arange(120)).astype(np.uint8),
}


@pytest.mark.parametrize("name", slow_except(NEVER_COMPRESSED, "gradient"))
def test_where_nothing_is_found_it_says_so_and_changes_nothing(name):
    image = NEVER_COMPRESSED[name]
    with pytest.warns(rrc_gpu.RestorationWarning, match="no JPEG compression found"):
        result = rrc_gpu.deblock(image, channel_axis=-1 if image.ndim == 3 else None)
    assert np.array_equal(result, image)
    assert not np.shares_memory(result, image)
    for quality in (60, 90):
        assert found_in(compress(image, quality)).origin == "file"


def test_a_given_quality_serves_where_none_can_be_found():
    clean = grey(128, 136)
    jpeg = compress(clean, 10)
    edited = np.asarray(Image.fromarray(plain_decode(jpeg)).resize((146, 138), Image.BICUBIC))
    target = np.asarray(Image.fromarray(clean).resize((146, 138), Image.BICUBIC))
    assert found_in(edited).origin == "none"
    for source in (edited, compress(edited, 95)):
        result, found = restore(source, quality=10, preset="fast")
        assert (found.origin, found.quality) == ("given", 10)
        assert psnr(target, result) > psnr(target, edited) + 0.3


def test_a_quality_no_poorer_than_the_files_own_is_the_files():
    jpeg = compress(grey(32, 32), 30)
    result, found = restore(jpeg, quality=30)
    assert found.origin == "file"
    assert np.array_equal(result, restore(jpeg)[0])


def test_what_was_pasted_in_afterwards_is_left_alone():
    clean = grey(200, 200)
    collage = plain_decode(compress(clean, 20)).copy()
    collage[128:, 128:] = skimage.data.grass()[:72, :72] // 2 + 60
    result, found = restore(collage, preset="fast")
    assert found.quality == 20
    assert np.array_equal(result[136:, 136:], collage[136:, 136:])
    assert psnr(clean[:120], result[:120]) > psnr(clean[:120], collage[:120]) + 1


@pytest.mark.parametrize(
    ("dtype", "black", "white"),
    [
        ("f4", 0, 1),
        ("f8", 0, 255),
        ("f4", -1, 1),
        ("u2", 0, 65535),
        ("u2", 0, 65280),
        ("u2", 0, 4080),
        ("i4", 0, 255),
        (">u2", 0, 255),
    ],
)
def test_units_and_dtype_are_kept(dtype, black, white):
    decoded = plain_decode(compress(grey(), 20))
    image = (black + decoded * ((white - black) / 255)).astype(dtype)
    result = restore(image, preset="fast")[0]
    assert result.dtype == image.dtype
    in_bytes = (result.astype(float) - black) * 255 / (white - black)
    assert rms(in_bytes, restore(decoded, preset="fast")[0]) < 0.8 < 3 < rms(in_bytes, decoded)


def test_nan_and_infinity_come_back_and_do_not_spread():
    image = plain_decode(compress(grey(), 20)).astype(np.float32)
    image[20, 30], image[50, 60] = np.nan, np.inf
    result, found = restore(image, preset="fast")
    assert found.quality == 20
    assert np.isnan(result[20, 30])
    assert result[50, 60] == np.inf
    assert np.isfinite(result).sum() == image.size - 2


def test_each_frame_of_a_batch_has_its_own_compression():
    frames = [plain_decode(compress(colour(64, 64), quality)) for quality in (20, 60)]
    batch = np.stack([*frames, colour(64, 64)]).transpose(0, 3, 1, 2)
    before = batch.copy()
    with pytest.warns(rrc_gpu.RestorationWarning, match="1 of 3"):
        result = rrc_gpu.deblock(batch, channel_axis=1, preset="fast", backend="cpu", workers=1)
    assert np.array_equal(batch, before)
    assert np.array_equal(result[2], batch[2])
    for frame, restored in zip(frames, result, strict=False):
        assert np.array_equal(restored.transpose(1, 2, 0), restore(frame, preset="fast")[0])


def test_an_empty_batch():
    assert rrc_gpu.deblock(np.zeros((0, 16, 16), np.uint8)).shape == (0, 16, 16)


def test_findings_read_well():
    jpeg = compress(colour(), 20)
    again = compress(plain_decode(jpeg)[3:], 95)
    assert str(found_in(jpeg)) == "JPEG quality 20, 4:2:0"
    assert str(found_in(again)).startswith("JPEG quality 95, earlier compressed at quality 20")
    assert json.loads(json.dumps(found_in(again).as_dict())) == {
        "origin": "earlier",
        "quality": 20,
        "standard_table": True,
        "sampling": "4:2:0",
        "grid": [5, 0],
        "file_quality": 95,
    }
