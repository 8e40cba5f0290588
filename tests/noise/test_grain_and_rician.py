"""`grain`, and `noise="rician"`."""

import json

import numpy as np
import pytest
from scipy import ndimage

from rrc_gpu import NoiseModel, denoise
from rrc_gpu.cli import main
from tests.noise.fields import CAT, COINS, to_bytes
from tests.support import add_noise, denoise_and_report, rms


@pytest.mark.parametrize("sigma", [None, 10])
def test_grain_is_a_share_of_the_removed_luminance(sigma):
    noisy = add_noise(CAT[:96, :96], 10)
    plain, grainy = (
        denoise(noisy, sigma, channel_axis=-1, preset="draft", grain=g) for g in (0, 0.3)
    )
    expected = 0.3 * (noisy - plain).mean(axis=-1, keepdims=True)
    assert np.abs(grainy - plain - expected).max() < 1e-3
    grey = noisy[..., 0]
    assert denoise(grey, sigma, preset="draft", grain=1) == pytest.approx(grey, abs=1e-3)


def test_grain_dithers_an_eight_bit_sky():
    clean = 140 + np.linspace(0, 7, 256)[:, None] * np.ones(256)
    noisy = to_bytes(add_noise(clean, 3))
    plain, grainy = (
        rms(ndimage.gaussian_filter(denoise(noisy, grain=g) - clean, 4), 0) for g in (0, 0.15)
    )
    assert grainy < min(0.13, 0.7 * plain)


@pytest.mark.parametrize("grain", [-0.1, 1.5, float("nan")])
def test_grain_is_from_0_to_1(grain):
    with pytest.raises(ValueError, match="grain must be from 0 to 1"):
        denoise(COINS, grain=grain)


def magnitude(clean, sigma):
    return np.hypot(add_noise(clean, sigma, 1), add_noise(0 * clean, sigma, 2))


@pytest.mark.parametrize("sigma", [None, 12])
def test_rician_noise_leaves_dim_tissue_unlifted(sigma):
    clean = ndimage.gaussian_filter(np.kron([[0, 18, 60], [90, 0, 25]], np.ones((72, 64))), 1)
    noisy = magnitude(clean, 12)
    restored, (model,) = denoise_and_report(noisy, sigma, noise="rician", preset="fast")
    assert model.kind == "rician" and model.sigma == pytest.approx(12, rel=0.06)
    assert NoiseModel.from_dict(model.as_dict()) == model
    dim = np.s_[10:62, 74:118]
    assert noisy[dim].mean() > 21 and restored[dim].mean() == pytest.approx(18, rel=0.06)
    assert restored.min() > -1e-3 and restored[:60, :54].mean() < 4
    assert denoise_and_report(noisy, strength=0)[1][0].kind != "rician"


def test_the_command_takes_both_and_resumes_by_them(tmp_path, capsys):
    noisy, source, output = (
        magnitude(COINS[:64, :64] / 4, 10),
        tmp_path / "a.npy",
        tmp_path / "b.npy",
    )
    np.save(source, noisy)
    words = ["denoise", str(source), "-o", str(output), "--resume", "--json", "--noise", "rician"]
    assert main([*words, "--sigma", "10", "--grain", "0.2"]) == 0
    assert json.loads(capsys.readouterr().out)["noise"]["kind"] == "rician"
    assert np.array_equal(np.load(output), denoise(noisy, 10, noise="rician", grain=0.2))
    assert main([*words, "--sigma", "10"]) == 1
    assert "other settings" in capsys.readouterr().err
