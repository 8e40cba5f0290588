"""A job's blur, from the command line or from an image file, and its use on a file's frames."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..blur.kernels import Kernel, kernel_of
from ..errors import ImageFileError
from ..io.page_model import Frame, turned_upright
from ..io.reading import open_image
from ..io.source import ImageFile
from ..io.stacks import Bundle, Stacking
from .deblurring import deblur_and_report
from .files import Denoised, picture_of, restored_bundle, sigma_for, stacked


@dataclass(frozen=True, eq=False)
class StoredBlur:
    kernel: Kernel
    """As pictures are shown."""

    @property
    def is_deep(self) -> bool:
        return self.kernel.weights.ndim == 3

    @property
    def sha256(self) -> str:
        """Rounded, so that another machine's last bits do not count as a change."""
        weights, centre, _ = self.kernel
        data = repr((weights.shape, np.round(centre, 3).tolist())).encode()
        return hashlib.sha256(data + (weights.round(9) + 0.0).astype("<f8").tobytes()).hexdigest()


def gaussian_blur(widths: list[float]) -> StoredBlur:
    return StoredBlur(kernel_of(widths))


def read_blur(path: Path, max_pixels: int | None) -> StoredBlur:
    """The pages of a stack are the kernel's depth, and colour counts by its mean."""
    with open_image(path, max_pixels) as image:
        if image.frame_count != Stacking(image).length or len(image.layouts) > 1:
            raise ImageFileError(path, "a kernel must be one picture or one volume")
        planes = [_as_shown(frame) for frame in image.frames()]
    try:
        return StoredBlur(kernel_of(np.stack(planes)))
    except ValueError as error:
        raise ImageFileError(path, str(error).replace("psf", "the kernel", 1)) from None


def _as_shown(frame: Frame) -> np.ndarray:
    pixels = np.where(np.ma.getmaskarray(frame.picture()), 0, frame.displayed())
    return turned_upright(
        np.atleast_3d(pixels).mean(axis=2, dtype=float), frame.page.metadata.orientation
    )


def deblur_bundles(
    image: ImageFile, bundles: list[Bundle], psf: StoredBlur, sigma: Any, **options: Any
) -> list[Denoised]:
    """One bundle, or under a deep kernel all those of a stack."""
    first, picture = bundles[0], stacked([picture_of(bundle) for bundle in bundles])
    is_alone, is_stack = len(first) == 1, len(bundles) > 1
    kernel = psf.kernel.unturned(first[0].page.metadata.orientation)
    if len(image.planes) > 1:  # a video's chroma and fields have fewer samples
        down, across = (
            round(a / b) for a, b in zip(image.picture_shape, first[0].pixels.shape, strict=False)
        )
        kernel = kernel.subsampled((down, across))
    axes = first[0].channel_axis if is_alone else int(is_stack), 0 if is_stack else None
    sigma = sigma_for(image, first, sigma)
    result, (model,) = deblur_and_report(picture, kernel, sigma, *axes, rgb=is_alone, **options)
    results = result if is_stack else [result]
    return [restored_bundle(b, r, model) for b, r in zip(bundles, results, strict=True)]
