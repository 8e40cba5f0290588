"""The `paper` preset against the authors' code."""

import numpy as np
import pytest

from rrc_gpu import DeblockRecipe
from tests.support import GOLDEN, psnr, rms, slow_except

from .support import colour, compress, grey, plain_decode, restore

ROUNDING = 12**-0.5


@pytest.mark.parametrize("quality", slow_except([10, 40], 40))
def test_decoded_pixels_match_golden(quality):
    golden = np.load(GOLDEN / f"deblock_q{quality}.npz")
    expected = golden["result"].clip(0, 255)
    result, _ = restore(golden["decoded"].astype(np.float32), quality=quality, preset="paper")
    assert rms(result, expected) <= 0.3
    assert psnr(golden["clean"], result) == pytest.approx(psnr(golden["clean"], expected), abs=0.03)


@pytest.mark.parametrize("quality", [10, 40])
@pytest.mark.slow
def test_file_matches_golden_but_for_rounding(quality):
    golden = np.load(GOLDEN / f"deblock_q{quality}.npz")
    expected = golden["result"].clip(0, 255)
    result, _ = restore(GOLDEN / f"deblock_q{quality}.jpg", preset="paper")
    assert rms(result, expected) <= np.hypot(0.3, ROUNDING)
    assert psnr(golden["clean"], result) == pytest.approx(psnr(golden["clean"], expected), abs=0.03)


def test_width_bounds_the_change():
    jpeg = compress(grey(32, 32), 10)
    results = [restore(jpeg, preset=DeblockRecipe.paper(w))[0] for w in (0.001, 0.2, 0.5)]
    changes = [rms(result, plain_decode(jpeg)) for result in results]
    assert changes[0] < 0.5 < changes[1] < changes[2]
    assert np.array_equal(results[1], restore(jpeg, preset="paper")[0])


def test_only_luminance_is_restored():
    jpeg = compress(colour(32, 32) // 2 + 64, 20)
    change = restore(jpeg, preset="paper")[0] - plain_decode(jpeg).astype(float)
    assert change.std() > 1
    assert (change - change.mean(axis=2, keepdims=True)).std() < 0.7
