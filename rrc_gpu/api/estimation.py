"""`rrc_gpu.estimate_noise`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..backends.interface import Array, to_host
from ..lazy.pieces import is_dask, sample_lazily, stand_in
from ..noise.estimation import estimate
from ..noise.model import NoiseModel, no_noise
from ..planes.axes import as_frames, channel_groups
from ..planes.sampling import sample_of
from .arguments import check_image
from .arrays import cuda_device, placed

_MOST_FRAMES = 8


def estimate_noise(image: Any, *, channel_axis: int | None = None) -> NoiseModel:
    """Measure an image's noise: its level, its spatial correlation and how it follows intensity.

    Parameters
    ----------
    image
        An array that `denoise` takes. The frames of a batch are taken to share one noise, which
        is measured on up to eight of them.
    channel_axis
        The axis that holds channels, if any. Three are RGB, and other counts are independent.

    Returns
    -------
    NoiseModel
        Its `sigma` is in the image's units, and is 0 where no noise is found. `str` says in words
        what else was found.

    Notes
    -----
    Small networks, fitted to simulated noise, read the DCT of 8×8 blocks. At most 1024 rows
    and 1024 columns of a frame are looked at, so the cost does not grow with a large image.
    Missing, constant and clipped regions are allowed for.

    Examples
    --------
    >>> import numpy as np, rrc_gpu
    >>> frames = np.random.default_rng(0).normal(100, 5, (2, 128, 128))
    >>> model = rrc_gpu.estimate_noise(frames[0])
    >>> model.kind, round(model.sigma)
    ('white', 5)
    >>> restored = rrc_gpu.denoise(frames, noise=model)
    """
    with _sampled(image, channel_axis) as (samples, (channels, *shape)):
        if not samples:
            return no_noise(channels)
        groups = ([sample[group] for sample in samples] for group in channel_groups(channels))
        return NoiseModel(tuple(estimate(group, tuple(shape)) for group in groups))


@contextmanager
def _sampled(image: Any, channel_axis: int | None) -> Iterator[tuple[list[np.ndarray], Any]]:
    """The samples of a few frames on the host, and the shape (C, H, W) of a frame."""
    if is_dask(image):
        frames = as_frames(image, check_image(stand_in(image), channel_axis))
        yield [to_host(sample_lazily(f).compute()) for f in _some_of(frames)], frames.shape[-3:]
        return
    # The image is sampled where it is.
    backend = "numpy" if cuda_device(image) is None else "auto"
    with placed(image, backend, None) as (engine, array, _):
        frames = as_frames(array, check_image(array, channel_axis))
        yield [to_host(sample_of(engine.xp, f)) for f in _some_of(frames)], frames.shape[-3:]


def _some_of(frames: Array) -> list[Array]:
    batch = frames.shape[:-3]
    count = math.prod(batch) if frames.size else 0
    chosen = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).astype(int)
    return [frames[tuple(map(int, np.unravel_index(number, batch)))] for number in chosen]
