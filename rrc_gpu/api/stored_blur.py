"""A job's blur, from the command line or from an image file."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..blur.kernels import Kernel, kernel_of
from ..errors import ImageFileError
from ..io.page_model import Frame, turned_upright
from ..io.reading import open_image
from ..layout.pages import Stacking


@dataclass(frozen=True, eq=False)
class StoredBlur:
    kernel: Kernel
    """As pictures are shown."""
    widths: tuple[float, ...] = ()
    path: Path | None = None

    @property
    def sha256(self) -> str:
        """Rounded, so that another machine's last bits do not count as a change."""
        weights, centre, _ = self.kernel
        data = repr((weights.shape, np.round(centre, 3).tolist())).encode()
        return hashlib.sha256(data + (weights.round(9) + 0.0).astype("<f8").tobytes()).hexdigest()


def gaussian_blur(widths: list[float]) -> StoredBlur:
    return StoredBlur(kernel_of(widths), tuple(widths))


def read_blur(path: Path, max_pixels: int | None) -> StoredBlur:
    """The pages of a stack are the kernel's depth, and colour counts by its mean."""
    with open_image(path, max_pixels) as image:
        if image.frame_count != Stacking(image).length or len(image.layouts) > 1:
            raise ImageFileError(path, "a kernel must be one picture or one volume")
        planes = [_as_shown(frame) for frame in image.frames()]
    try:
        return StoredBlur(kernel_of(np.stack(planes)), path=path)
    except ValueError as error:
        raise ImageFileError(path, str(error).replace("psf", "the kernel", 1)) from None


def _as_shown(frame: Frame) -> np.ndarray:
    pixels = np.where(np.ma.getmaskarray(frame.picture()), 0, frame.displayed())
    return turned_upright(
        np.atleast_3d(pixels).mean(axis=2, dtype=float), frame.page.metadata.orientation
    )
