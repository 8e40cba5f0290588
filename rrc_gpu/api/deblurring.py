"""`rrc_gpu.deblur`."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

import numpy as np

from ..backends.driver import Progress
from ..blur.psf import kernels_for, psfs_of, voxel_size_of
from ..engine.arguments import check_axes
from ..engine.arrays import as_backend_array
from ..engine.calls import apply
from ..engine.doubts import refuse_path
from ..engine.labelled import axis_number, is_labelled
from ..engine.running import Running
from ..operations.deblurring import Deblur
from ..presets.recipe import Recipe
from .annotations import (
    ArrayT,
    Axis,
    BackendChoice,
    Deblurring,
    Numbers,
    Pixels,
    Scalar,
    ScalarT,
    ShapeT,
    TunedPreset,
)


@overload
def deblur(
    image: np.ndarray[ShapeT, Any],
    psf: Numbers | str,
    sigma: Numbers | None = ...,
    *,
    dtype: type[ScalarT] | np.dtype[ScalarT],
    **options: Unpack[Deblurring],
) -> np.ndarray[ShapeT, np.dtype[ScalarT]]: ...
@overload
def deblur(
    image: np.ndarray[ShapeT, Any],
    psf: Numbers | str,
    sigma: Numbers | None = ...,
    *,
    dtype: str | type[float],
    **options: Unpack[Deblurring],
) -> np.ndarray[ShapeT, np.dtype[Scalar]]: ...
@overload
def deblur(
    image: ArrayT,
    psf: Numbers | str,
    sigma: Numbers | None = ...,
    *,
    dtype: object = ...,
    **options: Unpack[Deblurring],
) -> ArrayT: ...
@overload
def deblur(
    image: Sequence[object],
    psf: Numbers | str,
    sigma: Numbers | None = ...,
    *,
    dtype: object = ...,
    **options: Unpack[Deblurring],
) -> Pixels: ...
def deblur(
    image: Any,
    psf: Numbers | str,
    sigma: Numbers | None = None,
    *,
    channel_axis: Axis = None,
    stack_axis: Axis = None,
    preset: TunedPreset | Recipe = "balanced",
    strength: float = 1.0,
    backend: BackendChoice = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: object = None,
    rgb: bool | None = None,
    voxel_size: Numbers | None = None,
) -> Any:
    """Undo a known blur, and remove the noise.

    Parameters
    ----------
    image
        An array that `denoise` takes.
    psf
        The blur. A number is a Gaussian's σ in pixels, within each frame. A sequence has one σ for
        each axis, depth first. A 2-D or 3-D array is the kernel itself, in any scale. It may be a
        picture of a bead or a star, whose background is then taken out. A text such as
        "widefield:na=1.0,wavelength=520,index=1.33" names the optics, with the emission's
        wavelength in nm; "confocal:" also takes `excitation`, and `pinhole` in Airy units. For a
        blur in each channel, give a list of PSFs, an array with the image's channel axis, or
        wavelengths such as 460/520.
    sigma
        The noise, as for `denoise`. None measures it, shot noise included.
    channel_axis
        The axis that holds channels, if any.
    stack_axis
        The depth of a 3-D blur, by default the last axis before the rows and columns. A 2-D blur
        applies to each frame by itself.
    preset
        "draft", "fast", "balanced", "best", or a `Recipe` to denoise with.
    strength
        Above 1 gives a softer result with less ringing, which suits a kernel that is not exact.
    backend, workers, progress, dtype, rgb
        As for `denoise`.
    voxel_size
        For optics: (Z, Y, X) in µm, or (Y, X) to take each frame by itself.

    Returns
    -------
    array
        As for `denoise`. An image without negative values gets none.

    Examples
    --------
    >>> import numpy as np, rrc_gpu, scipy.ndimage
    >>> sharp = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> soft = np.random.default_rng(0).normal(scipy.ndimage.gaussian_filter(sharp, 2), 2)
    >>> bool(np.std(rrc_gpu.deblur(soft, 2) - sharp) < np.std(soft - sharp) / 1.5)
    True
    """
    psf = list(map(_on_host, psf)) if isinstance(psf, list | tuple) else _on_host(psf)
    shape, channels, depth = _axes_of(image, channel_axis, stack_axis)
    steps = voxel_size_of(voxel_size)
    plane = [side for axis, side in enumerate(shape) if axis not in (channels, depth)][-2:]
    is_volume = depth is not None and ("Z" in steps or not steps)
    extent = (shape[depth], *plane) if is_volume and depth is not None else tuple(plane)
    kernels = kernels_for(psfs_of(psf, shape, channels), extent, steps, {})
    operation = Deblur(kernels, preset, strength, rgb=rgb)
    running = Running(backend, workers, progress, dtype)
    return apply(operation, image, sigma, channel_axis, stack_axis, running)


def _on_host(psf: Any) -> Any:
    is_array = getattr(psf, "ndim", 0) and not np.ma.isMaskedArray(psf)
    return as_backend_array(np, psf) if is_array or hasattr(psf, "device") else psf


def _axes_of(
    image: Any, channel_axis: Any, stack_axis: Any
) -> tuple[tuple[int, ...], int | None, int | None]:
    """The shape, and the axes of the channels and of any depth."""
    refuse_path(image)
    if is_labelled(image):
        channel_axis = axis_number(image, channel_axis, "channel_axis")
        stack_axis = axis_number(image, stack_axis, "stack_axis")
    shape = tuple(np.shape(image))
    # Unknown sizes and huge frames are for the engine to judge.
    outline = np.broadcast_to(0, [min(n, 1 << 15) if n == n else 1 for n in shape])
    channels, depth = check_axes(outline, channel_axis, stack_axis)
    others = [axis for axis in range(len(shape)) if axis != channels]
    return shape, channels, others[-3] if depth is None and len(others) > 2 else depth
