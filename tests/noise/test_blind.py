"""Denoising under each kind of noise, and the arguments that steer it."""

import numpy as np
import pytest
import skimage.data
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.stats import poisson

from rrc_gpu import denoise, estimate_noise
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.reference import HOST
from rrc_gpu.backends.resampling import enlarge, linear, reduce
from rrc_gpu.denoising.plan import plan_frame, widest_halo
from rrc_gpu.denoising.run import run_frames
from rrc_gpu.denoising.settings import Settings
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.denoising.transforms.stabilising import stabilise, unbiased_inverse
from rrc_gpu.planes.pieces import ALIGNMENT
from tests.support import add_noise, denoise_and_report, psnr, rms

from .scenes import KINDS, astronaut, axis_of, camera, grains, shot_noise, with_noise


def fast(image, sigma=None, **options):
    return denoise(image, sigma, channel_axis=axis_of(image), preset="fast", **options)


@pytest.mark.parametrize("scene", [camera, astronaut])
@pytest.mark.parametrize("sigma", [10, 40])
def test_blind_matches_a_given_sigma(scene, sigma):
    noisy = add_noise(scene(), sigma).round().clip(0, 255).astype(np.uint8)
    assert psnr(scene(), fast(noisy)) > psnr(scene(), fast(noisy, sigma)) - 0.1


@pytest.mark.parametrize("scene", [camera, astronaut])
@pytest.mark.parametrize(("kind", "gain"), [("poisson", 0.2), ("correlated", 0.7)])
def test_the_right_model_beats_white_noise_of_the_true_sigma(scene, kind, gain):
    clean = scene()
    noisy = with_noise(kind, clean)
    sigma = rms(clean, noisy)
    white = psnr(clean, fast(noisy, sigma))
    assert psnr(clean, fast(noisy)) > white + gain
    assert psnr(clean, fast(noisy, sigma, noise=kind)) > white + gain


def test_colour_blotches_are_removed():
    noisy = 128 + grains((160, 160, 3), 10, width=1.2)
    blotches = [gaussian_filter(x[..., 0] - x[..., 2], 2).std() for x in (noisy, fast(noisy))]
    assert blotches[1] < 0.35 * blotches[0]


def test_a_grey_picture_stored_as_rgb_is_denoised_as_well_as_grey():
    noisy = add_noise(camera(128), 20)
    restored = fast(np.dstack([noisy] * 3))
    assert np.ptp(restored, axis=-1).max() < 0.01
    assert psnr(camera(128), restored[..., 0]) > psnr(camera(128), fast(noisy)) - 0.1


def test_few_photons_keep_their_mean():
    rates = np.repeat([0.5, 1.0, 3.0, 8.0], 48) * np.ones((128, 1))
    restored = fast(np.random.default_rng(0).poisson(rates).astype(np.float32))
    inner = restored.reshape(128, 4, 48)[..., 6:-6]
    assert inner.mean(axis=(0, 2)) == pytest.approx([0.5, 1, 3, 8], rel=0.03, abs=0.05)
    assert rms(restored, rates) < 0.3


def test_read_noise_seldom_leaves_a_black_speck():
    rates = np.maximum(skimage.data.camera()[::2, ::2] / 255 * 60 - 35, 5)
    generator = np.random.default_rng(0)
    counts = generator.poisson(rates) + generator.normal(0, 2, rates.shape)
    assert (fast(counts) < 0).sum() < 8


def test_the_inverse_transform_is_unbiased():
    counts, rates = np.arange(400), np.array([0, 0.1, 1, 5, 100])
    means = poisson.pmf(counts, rates[:, None]) @ stabilise(np, counts)
    assert unbiased_inverse(np, means) == pytest.approx(rates, abs=0.02)
    assert unbiased_inverse(np, stabilise(np, np.array([-3.0]))) == pytest.approx([-3])


def test_halving_and_doubling_keep_a_ramp_in_place():
    ramp = np.add.outer(np.arange(11.0), 3 * np.arange(14.0))[None]
    again = enlarge(HOST, reduce(HOST, ramp, (2, 2)), (2, 2), linear, ramp.shape[1:])
    assert again[0, 1:-2, 1:-1] == pytest.approx(ramp[0, 1:-2, 1:-1])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (257, 3e4), (1e100, 1e103)])
def test_results_follow_scale_and_offset(kind, gain, offset):
    noisy = with_noise(kind, camera(128)).astype(np.float64)
    assert rms((fast(noisy * gain + offset) - offset) / gain, fast(noisy)) < 0.4


@pytest.mark.parametrize("kind", KINDS)
def test_a_negative_is_cleaned_nearly_as_well(kind):
    noisy = with_noise(kind, camera())
    assert psnr(camera(), -fast(-noisy)) > psnr(camera(), fast(noisy)) - 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_holes_come_back_and_do_not_spread(kind):
    clean = astronaut()
    noisy = with_noise(kind, clean)
    holed = noisy.copy()
    holed[40:50, 60:70], holed[100, 5, 1], holed[7, 90, 0] = np.nan, np.inf, -3e38
    restored, known = fast(holed), np.abs(holed) < 1e9
    np.testing.assert_array_equal(restored[~known], holed[~known])
    assert psnr(clean[known], restored[known]) > psnr(clean[known], fast(noisy)[known]) - 0.3


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_serves_other_frames_of_any_size(kind):
    noisy = with_noise(kind, astronaut())
    model = estimate_noise(noisy, channel_axis=-1)
    np.testing.assert_array_equal(fast(noisy, noise=model), fast(noisy))
    crop = np.s_[:41, :37]
    assert rms(astronaut()[crop], fast(noisy[crop], noise=model)) < 0.7 * model.sigma
    for height, width in ((1, 1), (1, 30), (2, 3), (9, 1)):
        piece = noisy[:height, :width]
        assert np.abs(fast(piece, noise=model) - piece).max() < 6 * model.sigma


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_can_be_asked_for(kind):
    noisy = add_noise(camera(128), 15)
    restored, (model,) = denoise_and_report(noisy, noise=kind, preset="fast")
    assert (model.kind, model.sigma) == (kind, pytest.approx(15, rel=0.1))
    assert psnr(camera(128), restored) > psnr(camera(128), noisy) + 5


@pytest.mark.parametrize("kind", ["auto", *KINDS])
def test_a_given_sigma_sets_the_level(kind):
    noisy = shot_noise(astronaut(96))
    _, (model,) = denoise_and_report(noisy, [3, 4, 5], channel_axis=-1, noise=kind, strength=0)
    assert (model.kind, model.channel_sigma) == (kind.replace("auto", "white"), (3, 4, 5))


def test_sigma_per_channel_beats_one_sigma():
    sigmas = np.array([6.0, 12, 40])
    clean = np.dstack([camera(96)] * 2)
    noisy = add_noise(clean, sigmas[::2])
    assert psnr(clean, fast(noisy, sigmas[::2])) > psnr(clean, fast(noisy, rms(clean, noisy))) + 1


def test_unequal_rgb_channels_are_all_cleaned():
    clean, sigmas = astronaut(96), np.array([6.0, 12, 40])
    noisy = add_noise(clean, sigmas)
    for restored in (fast(noisy, sigmas), fast(noisy)):
        assert (np.std(restored - clean, axis=(0, 1)) < 0.8 * sigmas).all()


def test_a_sigma_map_shapes_correlated_noise():
    clean, sigma = camera(), np.linspace(0, 20, 192) * np.ones((192, 1))
    noisy = clean + sigma * grains(clean.shape, 1)
    restored = fast(noisy, sigma, noise="correlated")
    np.testing.assert_array_equal(restored[:, 0], noisy[:, 0])
    assert psnr(clean, restored) > psnr(clean, fast(noisy, sigma)) + 0.7


@pytest.mark.parametrize("kind", KINDS)
def test_strength_sets_how_much_is_removed(kind):
    noisy = with_noise(kind, camera(128))
    removed = [rms(noisy, fast(noisy, strength=strength)) for strength in (0, 0.3, 1, 2)]
    assert 0 == removed[0] < removed[1] < removed[2] < removed[3]


def test_strength_is_a_factor_on_sigma():
    noisy = add_noise(camera(64), 20)
    np.testing.assert_array_equal(fast(noisy, 10, strength=2), fast(noisy, 20))


def test_blind_paper_takes_one_white_sigma():
    noisy = shot_noise(astronaut(40))
    restored, (model,) = denoise_and_report(noisy, channel_axis=-1, preset="paper")
    assert (model.kind, len(set(model.channel_sigma))) == ("white", 1)
    assert rms(restored, denoise(noisy, model.sigma, channel_axis=-1, preset="paper")) < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_progress_rises_to_one(kind):
    seen = []
    fast(with_noise(kind, camera(128)), progress=seen.append)
    assert len(seen) > 3
    assert (np.diff([0, *seen]) > -1e-9).all()
    assert seen[-1] == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_piece_with_its_halo_matches_the_whole(kind):
    options = {"preset": "fast", "noise": kind, "method": "rrc"}
    halo, left = widest_halo(Settings(**options), True, (64, 512)), 3 * ALIGNMENT
    frame = with_noise(kind, np.tile(camera(64), (1, 8))[:, : left + halo + 60])[None]
    plans, piece = (
        plan_frame(select_backend("numpy"), frame, None, Settings(**options), frame.shape[1:]),
        frame[..., left:].copy(),
    )
    run_frames(Site(select_backend("auto"), (0, left)), plans, [frame[..., left:]], [None], [piece])
    assert rms(piece[0, :, halo:], denoise(frame[0], **options)[:, -60:]) < 0.1


def test_a_plan_prints_its_steps():
    noisy = with_noise("correlated", astronaut()).transpose(2, 0, 1)
    (plan,) = plan_frame(select_backend("numpy"), noisy, None, Settings(), noisy.shape[1:]).plans
    assert all(word in str(plan) for word in ("Scale(", "MixChannels(", "Whiten(", "Pass("))


def test_wrong_noise_is_named():
    grey = estimate_noise(add_noise(camera(64), 5))
    with pytest.raises(ValueError, match="noise must be one of"):
        denoise(camera(8), noise="pink")
    with pytest.raises(TypeError, match="noise must be one of"):
        denoise(camera(8), noise=5)
    with pytest.raises(ValueError, match="noise is a model of 1 channel"):
        fast(astronaut(8), noise=grey)
    with pytest.raises(ValueError, match="sigma map"):
        denoise(camera(8), np.ones((8, 8)), noise="poisson")


def test_a_real_photograph(data_folder):
    noisy, clean = (
        np.asarray(Image.open(data_folder / "cc15" / f"d800_iso6400_1_{name}.png"))
        for name in ("real", "mean")
    )
    assert psnr(clean, denoise(noisy, channel_axis=-1)) > 35.8
