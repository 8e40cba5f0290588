"""Times whole calls on this machine, for `rrc-gpu doctor --report`."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..api.denoising import denoise
from ..backends.interface import Backend

PRESETS = ("draft", "fast", "balanced")
HOST_SHAPES = ((256, 256),)
DEVICE_SHAPES = ((256, 256), (8, 256, 256), (1024, 1024))
REPEATS = 3
_SIGMA = 25


def timings(backend: Backend) -> Iterator[dict[str, Any]]:
    """Seconds by the clock, for float32 that lies where the back end computes."""
    for shape in HOST_SHAPES if backend.xp is np else DEVICE_SHAPES:
        y, x = np.ogrid[: shape[-2], : shape[-1]]
        scene = 128 + 60 * np.sin(x / 7 + y / 23) * np.cos(y / 11) + 40 * ((x + y) // 48 % 2)
        image = backend.xp.asarray(np.random.default_rng(0).normal(scene, _SIGMA, shape), "float32")
        for preset in PRESETS:
            first, *later = (_timed(backend, image, preset) for _ in range(1 + REPEATS))
            returned, finished = min(later, key=lambda times: times[1])
            yield {
                "preset": preset,
                "shape": shape,
                "sigma": _SIGMA,
                "first_seconds": first[1],
                "seconds": finished,
                "host_seconds": returned,
            }


def _timed(backend: Backend, image: Any, preset: Any) -> tuple[float, float]:
    """Until the call returns, and until its work is done."""
    start = time.perf_counter()
    denoise(image, _SIGMA, preset=preset, backend=backend)
    returned = time.perf_counter()
    if backend.xp is not np:
        backend.xp.cuda.get_current_stream().synchronize()
    return returned - start, time.perf_counter() - start
