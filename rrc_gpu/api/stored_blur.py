"""A job's blur, from the command line or from image files."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..blur.kernels import kernel_of
from ..blur.optics import Optics, parse_optics
from ..blur.psf import Measured, Psf
from ..errors import ImageFileError
from ..frozen import frozen_unique
from ..io.page_model import Frame, turned_upright
from ..io.reading import open_image
from ..layout.pages import Stacking


@frozen_unique
class StoredBlur:
    psfs: tuple[Psf, ...]
    """One, or one for each channel. Kernels are as pictures are shown."""
    words: str = ""
    """What was typed, if no file was read."""
    paths: tuple[Path, ...] = ()

    @property
    def sha256(self) -> str:
        return hashlib.sha256(b"".join(map(_content, self.psfs))).hexdigest()


def _content(psf: Psf) -> bytes:
    """Rounded, so that another machine's last bits do not count as a change."""
    if isinstance(psf, Optics):
        return str(psf).encode()
    weights, centre, _ = psf.kernel
    data = repr((weights.shape, np.round(centre, 3).tolist())).encode()
    return data + (weights.round(9) + 0.0).astype("<f8").tobytes()


def stored_blur(named: Sequence[list[float] | str | Path], max_pixels: int | None) -> StoredBlur:
    """From a Gaussian's widths, optics or a file, for all channels or for each in turn."""
    psfs, words = list[Psf](), list[str]()
    for each in named:
        if isinstance(each, Path):
            psfs += _read(each, max_pixels)
        elif isinstance(each, str):
            psfs.append(parse_optics(each))
            words.append(str(psfs[-1]))
        else:
            psfs.append(Measured(kernel_of(each)))
            words.append(",".join(f"{width:g}" for width in each))
    paths = tuple(each for each in named if isinstance(each, Path))
    return StoredBlur(tuple(psfs), "" if paths else "+".join(words), paths)


def _read(path: Path, max_pixels: int | None) -> list[Psf]:
    """The pages of a stack are the kernel's depth, and colour counts by its mean."""
    channels: dict[int, list[np.ndarray]] = {}
    with open_image(path, max_pixels) as image:
        for frame in image.frames():
            channel = 0 if frame.channel_axis else image.channel_of(frame)[0]
            channels.setdefault(channel, []).append(_as_shown(frame))
        if image.frame_count != Stacking(image).length * len(channels) or len(image.layouts) != 1:
            raise ImageFileError(path, "a kernel must be one picture or volume for each channel")
        voxel_size = image.voxel_size
    try:
        return [Measured(kernel_of(np.stack(planes)), voxel_size) for planes in channels.values()]
    except ValueError as error:
        raise ImageFileError(path, str(error).replace("psf", "the kernel", 1)) from None


def _as_shown(frame: Frame) -> np.ndarray:
    pixels = np.where(np.ma.getmaskarray(frame.picture()), 0, frame.displayed())
    return turned_upright(
        np.atleast_3d(pixels).mean(axis=2, dtype=float), frame.page.metadata.orientation
    )
