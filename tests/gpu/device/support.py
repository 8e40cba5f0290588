"""Small pictures, and comparisons of the GPU's results with the CPU's."""

import io
import subprocess
import sys

import numpy as np
from PIL import Image

import rrc_gpu
from rrc_gpu.backends.interface import to_host
from tests.support import add_noise, photograph

TOLERANCE = 0.05  # of the change, as in the self-check: rounding may swap two patches
SIGMA, SIDE = 20.0, 48
COLOUR = {"channel_axis": -1}


def colour(side=SIDE, shift=0):
    """Far enough from 0 and 255 that noise is seldom clipped."""
    crop = photograph("astronaut")[80 : 80 + side, 160 + shift : 160 + shift + side]
    return crop.astype(np.float32) * 0.6 + 50


def grey(side=SIDE, shift=0):
    return colour(side, shift).mean(axis=2)


def noisy(image, sigma=SIGMA):
    return add_noise(image, np.asarray(sigma))


def pan(picture, frames, side=SIDE, step=1):
    return np.stack([picture(side, step * t) for t in range(frames)])


def textured(image):
    """On a smooth JPEG, the CPU and NumPy already differ by more than the tolerance."""
    y, x = np.indices(image.shape)[:2]
    return noisy(image + 40 * np.sin(x / 3 + y * y / 150) + 30 * (x > y) - 15, 6)


def whole(image, dtype=np.uint8):
    return image.round().clip(0, np.iinfo(dtype).max).astype(dtype)


def jpeg(pixels, mode=None, **options):
    file, image = io.BytesIO(), Image.fromarray(whole(pixels))
    image.convert(mode or image.mode).save(file, "JPEG", **{"quality": 20} | options)
    return file.getvalue()


def decoded(data):
    return np.asarray(Image.open(io.BytesIO(data)))


def python(*arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_same_change(found, wanted, before, tolerance=TOLERANCE):
    assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
    known = np.isfinite(wanted)
    np.testing.assert_array_equal(found[~known], wanted[~known])
    found, wanted, before = (each[known].astype(float) for each in (found, wanted, before))
    change = np.linalg.norm(wanted - before)
    assert change > 0, "the CPU changed nothing"
    assert np.linalg.norm(found - wanted) / change <= tolerance


def assert_denoises_like_the_cpu(image, sigma=None, backend="cuda", tolerance=TOLERANCE, **options):
    before = to_host(image).copy()
    found = rrc_gpu.denoise(image, sigma, backend=backend, **options)
    assert type(found) is type(image)
    np.testing.assert_array_equal(to_host(image), before)
    sigma = sigma.get() if hasattr(sigma, "get") else sigma
    wanted = rrc_gpu.denoise(before, sigma, backend="cpu", **options)
    assert_same_change(to_host(found), wanted, before, tolerance)


def with_holes(image):
    image[10:14, 20:26], image[30, 5], image[0, 0] = np.nan, np.inf, -np.inf
    return image
