"""The `paper` preset against the output of the authors' MATLAB code."""

from itertools import islice

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.denoising.loops import PaperLoop
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.presets.paper import paper_row
from tests.support import GOLDEN, psnr, rms, slow_except


@pytest.mark.parametrize("sigma", slow_except([20, 50, 100], 50))
def test_paper_matches_the_authors_code(host_backend, sigma):
    golden = np.load(GOLDEN / f"denoise_sigma{sigma}.npz")
    noise = np.full((1, 1, 1), sigma, np.float32)
    loop = PaperLoop(paper_row(sigma))
    iterates = loop.iterates(Site(host_backend), golden["noisy"][None], noise)
    passes = list(islice(iterates, 2))
    assert rms(passes[0][0], golden["after_pass_1"]) <= 0.02
    assert rms(passes[1][0], golden["after_pass_2"]) <= 0.05
    if host_backend.name == "numpy" and sigma > 20:  # the same loop would take it a minute more
        return
    passes += iterates
    assert_is_golden_result(passes[-1][0], golden)
    assert golden["passes_run"] - (len(passes) + 1) in (0, 1)


@pytest.mark.parametrize("unit", [1, 1 / 255])
@pytest.mark.parametrize("sigma", slow_except([20, 50, 100], 20))
def test_denoise_gives_the_papers_result_on_either_usual_scale(native, sigma, unit):
    golden = np.load(GOLDEN / f"denoise_sigma{sigma}.npz")
    result = rrc_gpu.denoise(golden["noisy"] * unit, sigma * unit, preset="paper", backend="cpu")
    assert_is_golden_result(result / unit, golden)


def assert_is_golden_result(result, golden):
    assert rms(result, golden["result"]) <= 0.3
    expected = psnr(golden["result"], golden["clean"])
    assert psnr(result, golden["clean"]) == pytest.approx(expected, abs=0.03)
