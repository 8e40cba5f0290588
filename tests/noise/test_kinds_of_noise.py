"""Each kind of noise, removed blind. `told` is the same engine, given the truth about the noise."""

import io

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from rrc_gpu import denoise, estimate_noise
from tests import support

SIDE = 192
SIGMA = 10.0
GREY = skimage.data.camera()[60:444, 100:484].reshape(SIDE, 2, SIDE, 2).mean((1, 3))
COLOUR = skimage.data.astronaut()[:384, 64:448].reshape(SIDE, 2, SIDE, 2, 3).mean((1, 3))


@pytest.fixture
def rng():
    return np.random.default_rng(71)


def add_noise(clean, sigma):
    return support.add_noise(clean, sigma, seed=29)


def to_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def score(result, clean, region=...):
    return support.psnr(np.clip(result, 0, 255)[region], clean[region])


def shortfall(blind, told, clean, region=...):
    """How many dB the blind result is behind."""
    return score(told, clean, region) - score(blind, clean, region)


def text(rng, paper, ink, spacing=13):
    page = Image.new("L", (256, SIDE), paper)
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(12)
    alphabet = list("abcdeefghiklmnooprsttuwy")
    for top in range(1, SIDE, spacing):
        words = ("".join(rng.choice(alphabet, length)) for length in rng.integers(2, 9, 16))
        pen.text((2, top), " ".join(words), ink, font)
    return np.asarray(page, float)


def spaced_text(rng, paper, ink):
    return text(rng, paper, ink, 18)


def line_art(rng, paper, ink):
    page = Image.new("L", (SIDE, SIDE), paper)
    pen = ImageDraw.Draw(page)
    for _ in range(18):
        pen.line(rng.integers(SIDE, size=4).tolist(), ink)
        pen.circle(rng.integers(SIDE, size=2).tolist(), rng.uniform(4, 40), outline=ink)
    return np.asarray(page, float)


@pytest.mark.parametrize("draw", [text, line_art])
@pytest.mark.parametrize(("paper", "ink"), [(255, 0), (0, 255)])
def test_a_clean_page_is_left_alone(rng, draw, paper, ink):
    page = draw(rng, paper, ink)
    assert support.rms(denoise(to_bytes(page)), page) <= 255 * 10 ** (-45 / 20)


@pytest.mark.parametrize(
    ("draw", "paper", "ink"), [(spaced_text, 232, 40), (spaced_text, 25, 215), (line_art, 232, 40)]
)
def test_a_scanned_page(rng, draw, paper, ink):
    page = ndimage.gaussian_filter(draw(rng, paper, ink), 0.55)
    scan = to_bytes(add_noise(page, 2.5))
    assert shortfall(denoise(scan), denoise(scan, 2.5), page) <= 1.5


def test_a_bayer_mosaic():
    clean = COLOUR[..., 1].copy()
    clean[::2, 1::2] = 0.55 * COLOUR[::2, 1::2, 0]
    clean[1::2, ::2] = 0.7 * COLOUR[1::2, ::2, 2]
    raw = add_noise(clean, SIGMA)
    assert shortfall(denoise(raw), denoise(raw, SIGMA), clean) <= 0.3


def test_a_quiet_channel_beside_noisy_ones():
    clean = np.dstack([np.rot90(GREY, turns) for turns in range(3)])
    noisy = add_noise(clean, np.array([9, 1.5, 36]))
    blind = denoise(noisy, channel_axis=-1)[..., 1]
    assert shortfall(blind, denoise(noisy[..., 1], 1.5), clean[..., 1]) <= 1


@pytest.mark.parametrize("value", [0, 114, 255])
def test_a_constant_border_stays(value):
    padded = np.pad(add_noise(GREY, SIGMA), 28, constant_values=value)
    border = np.pad(np.zeros(GREY.shape, bool), 28, constant_values=True)
    assert np.abs(denoise(padded)[border] - value).max() < 0.5


def test_noise_that_grows_towards_the_corners():
    squares = np.linspace(-1, 1, SIDE) ** 2
    sigma = 5 + 17 * np.add.outer(squares, squares)
    noisy = add_noise(GREY, sigma)
    assert shortfall(denoise(noisy), denoise(noisy, sigma), GREY) <= 0.6


def test_a_noisy_inset_in_a_clean_picture():
    sigma, inset = np.zeros(GREY.shape), np.s_[35:140, 55:160]
    sigma[inset] = 14
    noisy = add_noise(GREY, sigma)
    assert shortfall(denoise(noisy), denoise(noisy, sigma), GREY, inset) <= 1


def test_stitched_exposures():
    sigma, clean = np.full(GREY.shape, 4.0), GREY.copy()
    sigma[:, 107:] = 16
    clean[:, 107:] *= 0.85
    noisy = add_noise(clean, sigma)
    assert shortfall(denoise(noisy), denoise(noisy, sigma), clean) <= 1.2


def test_speckle(rng):
    clean, factor = 0.9 * GREY + 8, rng.gamma(6, 1 / 6, GREY.shape)
    noisy, logs = (clean * factor).astype(np.float32), np.log(factor)
    told = np.exp(denoise(np.log(noisy), float(logs.std())) - logs.mean())
    assert shortfall(denoise(noisy), told, clean) <= 0.5


def test_counts_under_one_photon(rng):
    levels_per_photon = 255 / 0.7
    counts = rng.poisson(GREY / levels_per_photon).astype(np.uint16)
    blind = denoise(counts, dtype=np.float32)
    for width in (2, 3, 4, 6):
        blur = ndimage.gaussian_filter(counts * levels_per_photon, width)
        assert shortfall(blind * levels_per_photon, blur, GREY) <= 0.2
    assert blind.sum() == pytest.approx(counts.sum(), rel=0.02)


@pytest.mark.parametrize("level", [5, 250])
def test_clipping_leaves_no_bias(level):
    clean = GREY.copy()
    clean[:75] = level
    assert denoise(to_bytes(add_noise(clean, 22)))[:65].mean() == pytest.approx(level, abs=2)


def test_a_blown_background():
    exposed = np.where(ndimage.gaussian_filter(GREY, 2) > 170, 400, GREY)
    noisy = to_bytes(add_noise(exposed, SIGMA))
    assert shortfall(denoise(noisy), denoise(noisy, SIGMA), exposed.clip(0, 255)) <= 0.5


@pytest.mark.parametrize(
    "widths",
    [(0.55, 0.55), (0.95, 0.95), (0, 1.4), (1.4, 0)],
    ids=["fine", "coarse", "across", "down"],
)
def test_grain_and_streaks(rng, widths):
    def filtered(image, response):
        return np.fft.irfft2(np.fft.rfft2(image) * response)

    impulse = np.pad([[1.0]], (0, SIDE - 1))
    kernel = ndimage.gaussian_filter(impulse, widths, mode="wrap")
    grain = np.abs(np.fft.rfft2(13 * kernel / np.linalg.norm(kernel)))
    noisy = add_noise(GREY + filtered(rng.standard_normal(GREY.shape), grain), 1)
    amplitude = np.hypot(grain, 1)
    colouring = (amplitude / amplitude.max()).clip(min=0.05)
    told = filtered(denoise(filtered(noisy, 1 / colouring), float(amplitude.max())), colouring)
    assert shortfall(denoise(noisy), told, GREY) <= 0.5


@pytest.mark.parametrize("shape", [(SIDE, 1), (1, SIDE)], ids=["rows", "columns"])
def test_banding(rng, shape):
    unbanded = add_noise(GREY, SIGMA)
    banded = (unbanded + rng.normal(0, 0.7 * SIGMA, shape)).astype(np.float32)
    assert shortfall(denoise(banded), denoise(unbanded, SIGMA), GREY) <= 1.8


def test_noise_under_jpeg_compression():
    file = io.BytesIO()
    Image.fromarray(to_bytes(add_noise(COLOUR, 15))).save(file, "JPEG", quality=65, subsampling=0)
    noisy = np.asarray(Image.open(file), np.float32)
    blind = denoise(noisy, channel_axis=-1)
    for sigma in (10, 15, 20):
        assert shortfall(blind, denoise(noisy, sigma, channel_axis=-1), COLOUR) <= 0.3


@pytest.mark.parametrize(("pedestal", "stuck_at"), [(0, 255), (150, 0)], ids=["hot", "dead"])
class TestStuckPixels:
    sigma = 3.0

    @pytest.fixture
    def frames(self, rng, pedestal, stuck_at):
        clean = 0.35 * GREY + pedestal
        sound = add_noise(clean, self.sigma)
        return clean, sound, np.where(rng.random(GREY.shape) < 0.008, np.float32(stuck_at), sound)

    def test_they_do_not_raise_sigma(self, frames):
        _, _, faulty = frames
        assert estimate_noise(faulty).sigma == pytest.approx(self.sigma, rel=0.12)

    def test_despike_removes_them(self, frames):
        clean, sound, faulty = frames
        assert shortfall(denoise(faulty, despike=True), denoise(sound, self.sigma), clean) <= 1


@pytest.mark.slow
def test_sixteen_bands():
    responses = np.exp(-(np.subtract.outer([0, 7.5, 15], np.arange(16)) ** 2) / 45)
    clean = COLOUR @ (responses / responses.sum(0))
    noisy = add_noise(clean, 20)
    _, components = np.linalg.eigh(np.cov(noisy.reshape(-1, 16), rowvar=False))
    told = denoise(noisy @ components, 20, channel_axis=-1) @ components.T
    assert shortfall(denoise(noisy, channel_axis=-1), told, clean) <= 0.3
