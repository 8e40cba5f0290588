"""`rrc_gpu.denoise`."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Rule
from ..engine.calls import apply
from ..engine.running import Running
from ..noise.model import NoiseModel
from ..operations.denoising import Denoise
from ..presets.recipe import Recipe
from .annotations import (
    ArrayT,
    Axis,
    BackendChoice,
    Denoising,
    NoiseKind,
    Numbers,
    Pixels,
    Preset,
    Scalar,
    ScalarT,
    ShapeT,
)


@overload
def denoise(
    image: np.ndarray[ShapeT, Any],
    sigma: Numbers | None = ...,
    *,
    dtype: type[ScalarT] | np.dtype[ScalarT],
    **options: Unpack[Denoising],
) -> np.ndarray[ShapeT, np.dtype[ScalarT]]: ...
@overload
def denoise(
    image: np.ndarray[ShapeT, Any],
    sigma: Numbers | None = ...,
    *,
    dtype: str | type[float],
    **options: Unpack[Denoising],
) -> np.ndarray[ShapeT, np.dtype[Scalar]]: ...
@overload
def denoise(
    image: ArrayT, sigma: Numbers | None = ..., *, dtype: object = ..., **options: Unpack[Denoising]
) -> ArrayT: ...
@overload
def denoise(
    image: Sequence[object],
    sigma: Numbers | None = ...,
    *,
    dtype: object = ...,
    **options: Unpack[Denoising],
) -> Pixels: ...
def denoise(
    image: Any,
    sigma: Numbers | None = None,
    *,
    channel_axis: Axis = None,
    preset: Preset | Recipe = "balanced",
    noise: NoiseKind | NoiseModel = "auto",
    strength: float = 1.0,
    method: Rule = "rrc",
    backend: BackendChoice = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: object = None,
    despike: bool = False,
    stack_axis: Axis = None,
    grain: float = 0.0,
    rgb: bool | None = None,
    chroma: float = 1.0,
) -> Any:
    """Remove noise from an image or a batch of images with the Rank Residual Constraint.

    Parameters
    ----------
    image
        A NumPy, CuPy, torch, JAX, Dask or xarray array of real numbers. It is never changed. The
        last two axes but `channel_axis` and `stack_axis` are the image; any others are a batch.
        A `DataArray`'s axes may be given by name.
    sigma
        The noise's standard deviation in the image's own units: a number, one per channel, a map
        of the image's height and width, or else any array that broadcasts against the image, such
        as (frames, 1, 1). None measures it in each frame. 0 returns a copy.
    channel_axis
        The axis that holds channels, if any. Unless they are RGB, those that show the same scene
        are restored together.
    preset
        "draft", "fast", "balanced", "best", "paper", or a `Recipe`.
    noise
        "white", "correlated", "poisson", or a `NoiseModel`, measured or known. "auto" chooses from
        what it measures; with a given `sigma`, or under "paper", it means white. With any other
        noise, a given `sigma` sets a typical pixel's standard deviation and the rest is kept.
        "rician" is for magnitudes, as in MRI, and undoes the lift of dim values. Its `sigma` is
        that of the real and imaginary parts. "auto" never chooses it.
    strength
        A factor on σ. Below 1 keeps more grain and detail, and above 1 smooths more.
    method
        The shrinkage rule: "rrc", or the baselines "wnnm" and "nnm".
    backend
        "cuda", "cpu", "numpy", or "auto" for the first of those that can run.
    workers
        The number of CPU threads. None takes every core that the process may use.
    progress
        Called now and then with the fraction done, from 0 to 1.
    dtype
        The result's dtype, by default the image's. Values keep their units: nothing is rescaled.
    despike
        Also replace isolated hot and dead pixels. A star of one pixel looks the same.
    stack_axis
        The axis of time or depth, if any. Groups are then also sought in neighbouring frames, under
        one model of the noise. Frames that show unrelated scenes are kept apart.
    grain
        From 0 to 1: the share of the removed noise that is put back before rounding, in luminance
        only. It counters a waxy look, and dithers an 8-bit sky.
    rgb
        Whether three channels are a colour picture. None takes them for one, unless they plainly
        show unlike things, as three stains do.
    chroma
        A further factor on `strength`, for a colour picture's colour only. With `strength=0.3` and
        `chroma=3`, grain stays and blotches go.

    Returns
    -------
    array
        It has the input's shape, dtype, units, library, device and labels. Integers are rounded
        and clipped to the dtype. NaN and infinite pixels come back unchanged.

    Notes
    -----
    Time and memory grow in proportion to the pixels of a frame. Leave `sigma` out for
    photographs: a camera's noise is correlated, and its standard deviation taken as white removes
    too little. Give `stack_axis` for a film or a volume: it gains several dB in no more time.

    References
    ----------
    Z. Zha et al., "From Rank Estimation to Rank Approximation: Rank Residual Constraint for Image
    Restoration", IEEE Transactions on Image Processing 29, 2020.

    Examples
    --------
    >>> import numpy as np, rrc_gpu
    >>> clean = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool(np.std(rrc_gpu.denoise(noisy) - clean) < 3)
    True
    """
    operation = Denoise(preset, noise, strength, method, despike, grain, rgb=rgb, chroma=chroma)
    running = Running(backend, workers, progress, dtype)
    return apply(operation, image, sigma, channel_axis, stack_axis, running)
