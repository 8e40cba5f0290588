"""Denoises a frame of a file and its neighbours, and gathers all that the report page shows."""

from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.files import FileRestorer
from ..backends import select_backend, why_unavailable
from ..backends.driver import Progress
from ..denoising.plan import white_sigma_of_mean
from ..engine.running import Running
from ..errors import ImageFileError
from ..frozen import frozen
from ..io.page_model import Frame, turned_upright
from ..io.reading import open_image
from ..io.source import ImageFile
from ..layout.pages import Stacking
from ..noise.model import NoiseModel
from ..operations import operation_for
from .comparing import find_peaks, matching_planes, planes_of
from .excerpt import Step, restore_around
from .metrics import psnr, ssim
from .spectra import LEAST_SIDE, Analyses, analyse

_SHOWN = (1200, 1600)  # three lossless pictures of more pixels would make the page unwieldy
_SHOWN_OF_STACK = (600, 800)
_MOST_STEPS = 48
_MOST_STEPPED_SAMPLES = 8_000_000
_ANALYSED = (256, 256)


class Region(NamedTuple):
    top: int
    left: int
    height: int
    width: int

    def of(self, planes: np.ndarray) -> np.ndarray:
        rows = slice(self.top, self.top + self.height)
        return planes[..., rows, self.left : self.left + self.width]


@frozen
class Inquiry:
    input: Path
    settings: dict[str, Any]
    """`sigma`, `noise`, `preset`, `strength`, `method`, `despike` and `stack`."""
    reference: Path | None = None
    frame: int = 0
    at: tuple[int, int] | None = None
    """The row and column to look at."""
    peak: float | None = None
    backend: str = "auto"
    workers: int | None = None
    max_pixels: int | None = None


@frozen
class Inspection:
    inquiry: Inquiry
    frame_count: int
    notes: list[str]
    planes: dict[str, np.ndarray]
    """The (C, H, W) "input" and "restored", and the "reference" if there is one.

    They are NaN where the input is transparent or missing.
    """
    steps: dict[int, dict[str, np.ndarray]]
    """The `shown` part of such planes for this frame and its neighbours, by their numbers."""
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


def inspect(inquiry: Inquiry, progress: Progress | None = None) -> Inspection:
    image, frame = _read(inquiry.input, inquiry)
    noisy = planes_of(frame)
    size = noisy.shape[1:]
    _check(inquiry, frame, size)
    peak, gain, reference = None, 1.0, None
    if inquiry.reference is not None:
        peaks = (inquiry.peak, inquiry.peak) if inquiry.peak else None
        peak, other = peaks or find_peaks(inquiry.input, inquiry.reference, inquiry.max_pixels)
        clean, gain = _read(inquiry.reference, inquiry)[1], peak / other
        reference = matching_planes(clean, inquiry.reference, noisy, gain)
    in_stack = Stacking(image).length > 1
    shown = _around(inquiry.at, size, min(_SHOWN, _SHOWN_OF_STACK) if in_stack else _SHOWN)
    most = min(_MOST_STEPPED_SAMPLES // shown.of(noisy).size, _MOST_STEPS)
    operation = operation_for("denoise", inquiry.settings)
    sigma, insists = inquiry.settings["sigma"], inquiry.settings["stack"] == "joint"
    running = Running(inquiry.backend, inquiry.workers, progress)
    steps = {}
    with open_image(inquiry.input, max_pixels=inquiry.max_pixels) as reopened:
        restorer = FileRestorer(reopened, operation, sigma, insists)
        for step in restore_around(reopened, restorer, frame, most, running):
            own = _planes(step, reference if step.number == inquiry.frame else None)
            steps[step.number] = {name: shown.of(values).copy() for name, values in own.items()}
            if step.number == inquiry.frame:
                planes, model = own, step.model
    for number, clean in _references(inquiry, steps.keys() - {inquiry.frame}):
        if (values := planes_of(clean)).shape == noisy.shape:
            steps[number]["reference"] = shown.of(values) * np.float64(gain)
    scores = {}
    if peak is not None:
        for name in ("input", "restored"):
            pair = planes["reference"], planes[name]
            scores[name] = psnr(*pair, peak), ssim(*pair, peak)
    analysed = _around(inquiry.at, size, _ANALYSED)
    analyses = _analyse(inquiry, planes, model, peak, analysed)
    return Inspection(
        inquiry,
        image.frame_count,
        image.notes,
        planes,
        steps,
        frame.pixels.dtype,
        model,
        peak,
        scores,
        shown,
        analysed,
        analyses,
    )


def _planes(step: Step, reference: np.ndarray | None) -> dict[str, np.ndarray]:
    planes = {"input": planes_of(step.frame), "restored": planes_of(step.restored)}
    if reference is not None:
        planes["reference"] = reference
    if not np.ma.is_masked(picture := step.frame.picture()):
        return planes
    hidden = turned_upright(np.ma.getmaskarray(picture), step.frame.page.metadata.orientation)
    hidden = np.moveaxis(np.atleast_3d(hidden), -1, 0)
    return {name: np.where(hidden, np.float32(np.nan), values) for name, values in planes.items()}


def _references(inquiry: Inquiry, numbers: Collection[int]) -> Iterator[tuple[int, Frame]]:
    """Those of the frames that the reference has."""
    if inquiry.reference is not None and numbers:
        with open_image(inquiry.reference, max_pixels=inquiry.max_pixels) as image:
            frames = enumerate(islice(image.frames(), max(numbers) + 1))
            yield from (pair for pair in frames if pair[0] in numbers)


def _read(path: Path, inquiry: Inquiry) -> tuple[ImageFile, Frame]:
    with open_image(path, max_pixels=inquiry.max_pixels) as image:
        if inquiry.frame >= image.frame_count:
            cause = f"has no frame {inquiry.frame + 1}: it holds {image.frame_count}"
            raise ImageFileError(path, cause)
        return image, next(islice(image.frames(), inquiry.frame, None))


def _check(inquiry: Inquiry, frame: Frame, size: tuple[int, ...]) -> None:
    height, width = size
    if frame.bilevel:
        raise ImageFileError(inquiry.input, "is black and white only, so it is not denoised")
    if not np.ma.filled(np.isfinite(frame.picture()), False).any():
        raise ImageFileError(inquiry.input, "has no finite pixel")
    if inquiry.at is not None and not (inquiry.at[0] < height and inquiry.at[1] < width):
        cause = f"is {width}×{height}, so --at {inquiry.at[1]},{inquiry.at[0]} is outside it"
        raise ImageFileError(inquiry.input, cause)


def _around(at: tuple[int, int] | None, shape: tuple[int, ...], size: tuple[int, int]) -> Region:
    """The part of an image that is most nearly centred on `at`, by default its middle."""
    sides = np.minimum(size, shape)
    middle = np.array(shape) // 2 if at is None else np.array(at)
    corner = np.clip(middle - sides // 2, 0, shape - sides)
    return Region(*corner.tolist(), *sides.tolist())


def _analyse(
    inquiry: Inquiry,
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
        sigma = inquiry.settings["strength"] * white
    else:
        sigma = float(np.sqrt(np.mean(np.square(removed))))
    on_numpy = inquiry.backend == "numpy" or why_unavailable("cpu") is not None
    at = inquiry.at and (inquiry.at[0] - region.top, inquiry.at[1] - region.left)
    return analyse(
        select_backend("numpy" if on_numpy else "cpu", inquiry.workers),
        grey["input"],
        sigma,
        inquiry.settings["preset"],
        clean=grey.get("reference"),
        peak=peak or 1.0,
        at=at,
    )
