"""`rrc_gpu.estimate_noise`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..backends.interface import Array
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
        Its `kind` is "white", "correlated" or "poisson", and its `sigma` is in the image's units.
        That is 0 for a constant image, and for one of under about 20 pixels.

    Notes
    -----
    The noise is read from the DCT of the flattest 8×8 blocks at each intensity. At most 1024 rows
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
    with _sampled(image, channel_axis) as (xp, samples, channels):
        if not samples:
            return no_noise(channels)
        return NoiseModel(
            tuple(
                estimate(xp, [sample[group] for sample in samples])
                for group in channel_groups(channels)
            )
        )


@contextmanager
def _sampled(image: Any, channel_axis: int | None) -> Iterator[tuple[Any, list[Array], int]]:
    """The array module, the samples of a few frames, and the number of channels."""
    if is_dask(image):
        frames = as_frames(image, check_image(stand_in(image), channel_axis))
        yield np, [np.asarray(sample_lazily(f)) for f in _some_of(frames)], frames.shape[-3]
        return
    # The image is measured where it is.
    backend = "numpy" if cuda_device(image) is None else "auto"
    with placed(image, backend, None) as (engine, array, _):
        frames = as_frames(array, check_image(array, channel_axis))
        yield engine.xp, [sample_of(engine.xp, f) for f in _some_of(frames)], frames.shape[-3]


def _some_of(frames: Array) -> list[Array]:
    batch = frames.shape[:-3]
    count = math.prod(batch) if frames.size else 0
    chosen = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).astype(int)
    return [frames[tuple(map(int, np.unravel_index(number, batch)))] for number in chosen]
