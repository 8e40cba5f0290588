"""Images and measures that many tests share."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import skimage.data

from rrc_gpu.engine.running import Running, restore_array, restore_stream
from rrc_gpu.operations.denoising import Denoise

ROOT = Path(__file__).parent.parent
GOLDEN = ROOT / "tests" / "golden"
# For a child that imports the tests. The software device's hooks lie on the inherited path.
PYTHONPATH = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))


def slow_except(cases, *quick):
    """The cases of one parameter, of which only `quick` run without `--slow`."""
    assert all(case in cases for case in quick)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


@cache
def photograph(name):
    """One of scikit-image's pictures, decoded once. It is shared, so it is read-only."""
    pixels = getattr(skimage.data, name)()
    pixels.flags.writeable = False
    return pixels


def grey_photo(height=64, width=72):
    """A float32 crop of the CC0 `camera` photograph, on the 0–255 scale."""
    return photograph("camera")[100 : 100 + height, 180 : 180 + width].astype(np.float32)


def colour_photo(height=64, width=72):
    """A float32 (H, W, 3) crop of the public-domain `astronaut` photograph."""
    return photograph("astronaut")[80 : 80 + height, 160 : 160 + width].astype(np.float32)


def add_noise(image, sigma, seed=0):
    noise = np.random.default_rng(seed).standard_normal(image.shape)
    return (image + sigma * noise).astype(np.float32)


def rms(first, second):
    return float(np.sqrt(np.mean(np.square(np.subtract(first, second, dtype=np.float64)))))


def psnr(first, second):
    return 20 * np.log10(255 / rms(first, second))


def denoise_and_report(image, sigma=None, channel_axis=None, stack_axis=None, **options):
    """With each frame's noise."""
    axes = channel_axis, stack_axis
    return restore_array(Denoise(**options), image, sigma, axes, Running(), reported=True)


def denoise_stream(frames, sigma=None, channel_axis=None, **options):
    running = {name: options.pop(name) for name in vars(Running()) if name in options}
    return restore_stream(Denoise(**options), frames, sigma, channel_axis, Running(**running))
