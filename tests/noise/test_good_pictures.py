"""Most pictures that people own need nothing, and must come back as good as they went in."""

import io
import shutil
import subprocess
import warnings
from itertools import cycle

import matplotlib
import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from scipy import ndimage

from rrc_gpu import RestorationWarning, denoise, estimate_noise
from rrc_gpu.noise import estimation, reading, stacks
from rrc_gpu.noise.decision import decide
from rrc_gpu.noise.network import ERRORS, Verdict
from rrc_gpu.noise.parts import Noise
from tests.noise.scenes import astronaut, axis_of, grains
from tests.support import add_noise, photograph, psnr, rms


def restored(image, **options):
    with warnings.catch_warnings(action="ignore", category=RestorationWarning):
        return denoise(image, channel_axis=axis_of(image), preset="draft", **options)


def stored_as(image, kind, quality):
    file = io.BytesIO()
    Image.fromarray(image).save(file, kind, quality=quality)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize(("kind", "quality"), [("JPEG", 92), ("JPEG", 75), ("WEBP", 85)])
@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
def test_a_clean_compressed_photograph_gets_no_worse(name, kind, quality):
    clean = np.asarray(Image.fromarray(getattr(skimage.data, name)()).reduce(2))
    seen = stored_as(clean, kind, quality)
    assert psnr(restored(seen), clean) > psnr(seen, clean) - 0.5


@pytest.mark.parametrize(("name", "tint"), [("grass", (0.7, 1, 0.45)), ("gravel", (1, 0.9, 0.8))])
def test_a_sharpened_holiday_photograph_keeps_its_ground(name, tint):
    ground = np.asarray(Image.fromarray(getattr(skimage.data, name)()).reduce(2))
    photo = Image.fromarray((ground[..., None] * tint).astype(np.uint8))
    seen = stored_as(np.asarray(photo.filter(ImageFilter.UnsharpMask(1, 60))), "JPEG", 88)
    assert rms(restored(seen), seen) < 4


@pytest.mark.parametrize(("paper", "ink"), [(255, 0), (0, 255), (240, 60)])
def test_a_dense_drawing_is_left_alone(paper, ink):
    rng, page = np.random.default_rng(4), Image.new("L", (900, 900), paper)
    for x, y, radius in rng.uniform((0, 0, 100), 900, (330, 3)):
        ImageDraw.Draw(page).circle((x, y), radius, outline=ink, width=3)
    drawing = np.asarray(page.reduce(3))
    assert rms(restored(drawing), drawing) < 2


@pytest.mark.parametrize("paper", [(250, 248, 240), (30, 30, 36)], ids=["light", "dark"])
def test_a_screenshot_keeps_the_colours_of_its_text(paper):
    rng, page = np.random.default_rng(5), Image.new("RGB", (420, 280), paper)
    font = ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/cmtt10.ttf", 13)
    for top in range(0, 280, 14):
        words = "".join(rng.choice(list("abcdefghilmnoprstu  =:"), 70))
        ink = ((200, 60, 60), (40, 150, 70), (70, 100, 220))[rng.integers(3)]
        ImageDraw.Draw(page).text((2, top), words, ink, font)
    clean = np.asarray(page)
    seen = stored_as(clean, "JPEG", 80)
    assert psnr(restored(seen), clean) > psnr(seen, clean) - 0.5


@pytest.mark.parametrize(("black", "white"), [(-1, 1), (-0.5, 0.5), (0, 65535)])
def test_the_range_of_a_dark_photograph_does_not_matter(monkeypatch, black, white):
    noisy = (0.3 * astronaut() + grains(astronaut().shape, 16, 0.7)).round().clip(0, 255) / 255
    monkeypatch.setattr(reading, "camera_chance", lambda *_: 1.0)  # which lifts the shadows
    scaled = (restored(black + noisy * (white - black)) - black) / (white - black)
    assert rms(255 * scaled, 255 * restored(noisy)) < 0.2


def test_the_volumes_of_a_series_share_their_noise(monkeypatch):
    """Every third is taken for all anatomy, as can happen to one so small."""
    anatomy = ndimage.zoom(photograph("camera")[100:196, 200:296].astype(float), 0.75)
    weights = np.random.default_rng(6).uniform(0.95, 1.05, 9)
    noisy = add_noise(weights[:, None, None] * anatomy, 8)
    judged, silences = estimation._judged, cycle([-9.0, -9.0, 9.0])

    def judge(survey):
        return judged(survey)._replace(silent=np.full(1, next(silences)))

    monkeypatch.setattr(estimation, "_judged", judge)
    sigmas = np.array(estimate_noise(noisy, channel_axis=0).channel_sigma)
    assert sigmas.min() > 6 and sigmas.max() < 1.3 * sigmas.min()


def test_volumes_that_plainly_differ_keep_their_own_noise():
    anatomy = photograph("camera")[100:228, 200:328].astype(float)
    levels = [4, 4, 8, 8, 16, 16]
    noisy = np.stack([add_noise(anatomy, level, seed) for seed, level in enumerate(levels)])
    assert estimate_noise(noisy, channel_axis=0).channel_sigma == pytest.approx(levels, rel=0.25)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_grain_that_went_through_a_codec_is_removed_and_is_no_hot_pixels(recwarn):
    clean = np.stack([photograph("camera")[60:220, 120 + t : 280 + t] for t in range(12)])
    raw, quiet = ["-f", "rawvideo", "-pix_fmt", "gray"], ["ffmpeg", "-v", "error"]
    coding = ["-threads", "1", "-c:v", "libx264", "-crf", "26", "-f", "h264", "-"]
    data = add_noise(clean, 16).round().clip(0, 255).astype(np.uint8).tobytes()
    for arguments in [*raw, "-s", "160x160", "-i", "-", *coding], ["-i", "-", *raw, "-"]:
        data = subprocess.run(quiet + arguments, input=data, capture_output=True, check=True).stdout
    seen = np.frombuffer(data, np.uint8).reshape(clean.shape)
    assert psnr(denoise(seen, stack_axis=0, preset="draft"), clean) > psnr(seen, clean) + 2
    assert not [warning for warning in recwarn if "hot" in str(warning.message)]


@pytest.mark.parametrize(("is_unsure", "expected"), [(True, 3.6), (False, 2.8)])
def test_doubt_about_a_films_differences_leaves_what_its_frames_plainly_show(is_unsure, expected):
    noise = stacks._reconciled(Noise((3.6,)), Noise((2.8,), unsure=is_unsure))
    assert (noise.sigma, noise.unsure) == ((expected,), False)


def share_removed(sigma, odds):
    """For a finding of that σ in 255ths, whose level is plain if there is any noise."""
    fields = dict.fromkeys(Verdict._fields) | {
        "silent": np.array([-np.log(odds)]),
        "processed": np.array([-20.0]),
        "errors": np.where(np.array([ERRORS]) == 0, 0, -20),
    }
    return decide(Verdict(**fields), np.array([(sigma / 255) ** 2]), 1 / 255)


def test_a_louder_finding_needs_stronger_odds():
    def least_odds(sigma):
        return next(o for o in np.geomspace(0.1, 1e4, 60) if share_removed(sigma, o).shares > 0.5)

    odds = [least_odds(sigma) for sigma in (4, 12, 30)]
    assert odds == sorted(set(odds)) and odds[-1] > 10


def test_a_certain_finding_is_removed_whole_and_a_doubtful_loud_one_is_announced():
    assert share_removed(25, 1e5) == ([1], False)
    assert share_removed(25, 1).unsure and share_removed(25, 1).shares < 0.1
    assert not share_removed(25, 1e-3).unsure and not share_removed(0.7, 1).unsure
