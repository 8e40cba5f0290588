"""`rrc_gpu.deblur`."""

from typing import Any

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Backend
from ..blur.kernels import kernel_of
from ..engine.arrays import as_backend_array
from ..engine.calls import apply
from ..engine.running import Running
from ..operations.deblurring import Deblur
from ..presets.recipe import Recipe


def deblur(
    image: Any,
    psf: Any,
    sigma: Any = None,
    *,
    channel_axis: Any = None,
    stack_axis: Any = None,
    preset: str | Recipe = "balanced",
    strength: float = 1.0,
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: Any = None,
    rgb: bool | None = None,
) -> Any:
    """Undo a known blur, and remove the noise.

    Parameters
    ----------
    image
        An array that `denoise` takes.
    psf
        The blur. A number is a Gaussian's σ in pixels, within each frame. A sequence has one σ for
        each axis, depth first. A 2-D or 3-D array is the kernel itself, in any scale. It may be a
        picture of a bead or a star, whose background is then taken out.
    sigma
        The noise, as for `denoise`. None measures it, shot noise included.
    channel_axis
        The axis that holds channels, if any. All have the same blur.
    stack_axis
        The depth of a 3-D blur, by default the last axis before the rows and columns. A 2-D blur
        applies to each frame by itself.
    preset
        "draft", "fast", "balanced", "best", or a `Recipe` to denoise with.
    strength
        Above 1 gives a softer result with less ringing, which suits a kernel that is not exact.
    backend, workers, progress, dtype, rgb
        As for `denoise`.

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
    is_array = hasattr(psf, "shape") and not np.ma.isMaskedArray(psf)
    operation = Deblur(
        kernel_of(as_backend_array(np, psf) if is_array else psf), preset, strength, rgb=rgb
    )
    running = Running(backend, workers, progress, dtype)
    return apply(operation, image, sigma, channel_axis, stack_axis, running)
