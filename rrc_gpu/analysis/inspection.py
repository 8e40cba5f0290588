"""Denoises one frame of a file, and gathers all that the report page shows of it."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.files import denoise_frame
from ..backends import select_backend, why_unavailable
from ..backends.driver import Progress
from ..errors import ImageFileError
from ..io.pages import Frame, turned_upright
from ..io.reading import open_image
from ..io.source import ImageFile
from ..noise.model import NoiseModel
from ..restore.plan import white_sigma_of_mean
from .comparing import Peaks, find_peaks, matching_planes, planes_of
from .metrics import psnr, ssim
from .spectra import LEAST_SIDE, Analyses, analyse

_SHOWN = (1200, 1600)  # three lossless pictures of more pixels would make the page unwieldy
_ANALYSED = (256, 256)


class Region(NamedTuple):
    top: int
    left: int
    height: int
    width: int

    def of(self, planes: np.ndarray) -> np.ndarray:
        rows = slice(self.top, self.top + self.height)
        return planes[..., rows, self.left : self.left + self.width]


@dataclass(frozen=True)
class Request:
    input: Path
    settings: dict[str, Any]
    """`sigma`, `noise`, `preset`, `strength`, `method` and `despike`, for `denoise_frame`."""
    reference: Path | None = None
    frame: int = 0
    at: tuple[int, int] | None = None
    """The row and column to look at."""
    peak: float | None = None
    backend: str = "auto"
    workers: int | None = None
    max_pixels: int | None = None


@dataclass(frozen=True)
class Inspection:
    request: Request
    frame_count: int
    notes: list[str]
    planes: dict[str, np.ndarray]
    """The (C, H, W) "input" and "restored", and the "reference" if there is one.

    They are NaN where the input is transparent or missing.
    """
    dtype: np.dtype
    """The input's."""
    model: NoiseModel
    peak: float | None
    scores: dict[str, tuple[float, float]]
    """The PSNR and SSIM of "input" and "restored", if there is a reference."""
    shown: Region
    analysed: Region
    analyses: Analyses | None
    """None if the image is too small or has no noise."""


def inspect(request: Request, progress: Progress | None = None) -> Inspection:
    image, frame = _read(request.input, request)
    planes = {"input": planes_of(frame)}
    _check(request, frame, planes["input"].shape[1:])
    peak = None
    if request.reference is not None:
        peaks = Peaks(request.peak, request.peak) if request.peak else None
        peak, other = peaks or find_peaks(request.input, request.reference, request.max_pixels)
        clean = _read(request.reference, request)[1]
        planes["reference"] = matching_planes(
            clean, request.reference, planes["input"], peak / other
        )
    engine: dict[str, Any] = {
        "backend": request.backend,
        "workers": request.workers,
        "progress": progress,
    }
    results = denoise_frame(image, frame, **request.settings, **engine)
    restored, model = next(result for result in results if result[0].part == frame.part)
    planes["restored"] = planes_of(restored)
    if np.ma.is_masked(picture := frame.picture()):
        hidden = turned_upright(np.ma.getmaskarray(picture), frame.page.metadata.orientation)
        hidden = np.moveaxis(np.atleast_3d(hidden), -1, 0)
        for name, values in planes.items():
            planes[name] = np.where(hidden, np.float32(np.nan), values)
    scores = {}
    if peak is not None:
        for name in ("input", "restored"):
            pair = planes["reference"], planes[name]
            scores[name] = psnr(*pair, peak), ssim(*pair, peak)
    shown, analysed = (
        _around(request.at, planes["input"].shape[1:], size) for size in (_SHOWN, _ANALYSED)
    )
    analyses = _analyse(request, planes, model, peak, analysed)
    return Inspection(
        request,
        image.frame_count,
        image.notes,
        planes,
        frame.pixels.dtype,
        model,
        peak,
        scores,
        shown,
        analysed,
        analyses,
    )


def _read(path: Path, request: Request) -> tuple[ImageFile, Frame]:
    with open_image(path, max_pixels=request.max_pixels) as image:
        if request.frame >= image.frame_count:
            cause = f"has no frame {request.frame + 1}: it holds {image.frame_count}"
            raise ImageFileError(path, cause)
        return image, next(islice(image.frames(), request.frame, None))


def _check(request: Request, frame: Frame, size: tuple[int, ...]) -> None:
    height, width = size
    if frame.bilevel:
        raise ImageFileError(request.input, "is black and white only, so it is not denoised")
    if not np.ma.filled(np.isfinite(frame.picture()), False).any():
        raise ImageFileError(request.input, "has no finite pixel")
    if request.at is not None and not (request.at[0] < height and request.at[1] < width):
        cause = f"is {width}×{height}, so --at {request.at[1]},{request.at[0]} is outside it"
        raise ImageFileError(request.input, cause)


def _around(at: tuple[int, int] | None, shape: tuple[int, ...], size: tuple[int, int]) -> Region:
    """The part of an image that is most nearly centred on `at`, by default its middle."""
    sides = np.minimum(size, shape)
    middle = np.array(shape) // 2 if at is None else np.array(at)
    corner = np.clip(middle - sides // 2, 0, shape - sides)
    return Region(*corner.tolist(), *sides.tolist())


def _analyse(
    request: Request,
    planes: dict[str, np.ndarray],
    model: NoiseModel,
    peak: float | None,
    region: Region,
) -> Analyses | None:
    """The paper's analyses are of grey images, so they take the mean of the channels."""
    with np.errstate(invalid="ignore"):
        grey = {name: region.of(image).mean(axis=0, dtype=float) for name, image in planes.items()}
        removed = grey["input"] - grey["restored"]
    removed = removed[np.isfinite(removed)]
    if min(region.height, region.width) < LEAST_SIDE or not removed.any():
        return None
    if white := white_sigma_of_mean(model):
        sigma = request.settings["strength"] * white
    else:
        sigma = float(np.sqrt(np.mean(np.square(removed))))
    on_numpy = request.backend == "numpy" or why_unavailable("cpu") is not None
    at = request.at and (request.at[0] - region.top, request.at[1] - region.left)
    return analyse(
        select_backend("numpy" if on_numpy else "cpu", request.workers),
        grey["input"],
        sigma,
        request.settings["preset"],
        clean=grey.get("reference"),
        peak=peak or 1.0,
        at=at,
    )
