"""Does what a picture needs: deblocks it, denoises it, both in that order, or nothing."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array
from ..denoising.shots import Source
from ..denoising.stacks import DtypeOf
from ..denoising.transforms import Site
from ..frozen import frozen
from ..io.formats.jpeg.markers import read_header
from ..jpeg.files import examine_file
from ..jpeg.finding import Finding, first_found
from ..noise.model import NoiseModel, parts_of
from ..noise.parts import Noise
from ..presets.denoising import PYRAMIDS
from ..presets.recipe import check_choice
from .base import FileFacts, FilePart, Operation, Report, Shape
from .deblocking import Deblock
from .denoising import Denoise

_FINE_QUALITY = 85  # from here on, to compress again costs about what deblocking gains
_DEBLOCKING_SHARE = 0.45  # of the time
# What `_left_by_deblocking` goes by. Ratios are of σ after deblocking over σ before.
_UNCOVERED, _HIDDEN, _USUAL_RATIO = 1.1, 0.3, 0.85
_RATIO_POWER, _LESS_IF_PROCESSED, _LEAST_SHARE, _SHARE_IF_HIDDEN = 0.3, 0.12, 0.7, 0.9
_UNSEEN, _UNSEEN_SHARE = 1.5, 0.01  # σ in 8-bit levels, and over the picture's range
_NO_COMPRESSION = Finding("none")


class Found(NamedTuple):
    noise: NoiseModel
    compression: Finding = _NO_COMPRESSION
    is_deblocked: bool = False


class _Plan(NamedTuple):
    denoising: Any
    deblocking: Any = None
    """None where that is not wanted."""
    compression: Finding = _NO_COMPRESSION
    shape: Shape = ()
    """Given while the noise is yet to be measured on the deblocked frame."""


@frozen
class Restore(Operation):
    """The frames of a stack are only denoised."""

    preset: str = "balanced"
    strength: float = 1.0
    chroma: float = 1.0
    stack: str = "auto"
    keeps_fine_jpegs: bool = False
    """Whether the result is compressed again, so that mild artefacts alone are no cause."""
    part: FilePart | None = None

    alignment: ClassVar[int] = Deblock.alignment
    streams: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("preset", self.preset, tuple(PYRAMIDS))
        _ = self._denoising  # it checks the rest

    @property
    def _denoising(self) -> Denoise:
        choices = {name: getattr(self, name) for name in ("strength", "chroma", "stack", "rgb")}
        whole = Denoise(self.preset, **choices)
        return whole.for_part(self.part) if self.part else whole

    @property
    def _deblocking(self) -> Deblock:
        whole, part = Deblock(None, self.preset, self.strength, rgb=self.rgb), self.part
        if part and part.jpeg and not read_header(part.jpeg, part.path, part.max_pixels).lossless:
            return whole.for_part(part)
        return whole

    @property
    def joins_frames(self) -> bool:
        return self._denoising.joins_frames

    @property
    def joins_pages(self) -> bool:
        return self._denoising.joins_pages

    def for_file(self, facts: FileFacts) -> Self:
        stack = "frames" if facts.is_jpeg else self.stack
        return replace(self, stack=stack, keeps_fine_jpegs=facts.stays_jpeg)

    def for_part(self, part: FilePart) -> Self:
        return replace(self, part=part)

    def relies_on(self, blind: bool, joined: bool) -> list[str]:
        steps = self._denoising, self._deblocking
        return [name for step in steps for name in step.relies_on(blind, joined)]

    def halo(self, shape: Shape, blind: bool) -> Shape:
        own = self._denoising.halo(shape, blind)
        if len(shape) == 3:
            return own
        return tuple(np.add(own, self._deblocking.halo(shape, blind)).tolist())

    def piece_frames(self, shape: Shape, halo: int) -> int:
        return self._denoising.piece_frames(shape, halo)

    def sampled(self, shape: Shape) -> list[np.ndarray]:
        own = self._denoising.sampled(shape)
        if len(shape) == 3:
            return own
        return list(map(np.union1d, own, self._deblocking.sampled(shape)))

    def measure(self, site: Site, pixels: Array, sigma: Array | None, shape: Shape) -> _Plan:
        denoising, deblocking = self._denoising, self._deblocking
        if len(shape) == 3:
            return _Plan(denoising.measure(site, pixels, None, shape))
        sample = self._sample_for(denoising, pixels, shape)
        noisy = denoising.measure(site, sample, None, shape)
        if _is_unseen(noisy.model, sample):
            noisy = self._plan_for(_silenced(noisy.model), site, sample, shape)
        blocky = deblocking.measure(site, self._sample_for(deblocking, pixels, shape), None, shape)
        if (part := deblocking.part) and part.jpeg:
            compression = examine_file(part.jpeg, part.max_pixels, part.path)
        else:
            compression = first_found(examined.finding for examined in blocky.values())
        is_fine = self.keeps_fine_jpegs and (compression.quality or 0) >= _FINE_QUALITY
        if compression.origin == "none" or not self.strength or (is_fine and not noisy.model.sigma):
            return _Plan(noisy, None, compression)
        if not site.is_sample:
            return _Plan(noisy, blocky, compression, shape)
        noisy = self._plan_for(_model_left(noisy.model, None), site, sample, shape)
        return _Plan(noisy, blocky, compression)

    def _plan_for(self, model: NoiseModel, site: Site, pixels: Array, shape: Shape) -> Any:
        return replace(self._denoising, noise=model).measure(site, pixels, None, shape)

    def _sample_for(self, step: Operation, pixels: Array, shape: Shape) -> Array:
        """From what is `sampled` for both steps. A whole frame stays whole."""
        if pixels.shape[1:] == shape:
            return pixels
        rows, columns = map(np.searchsorted, self.sampled(shape), step.sampled(shape))
        return pixels[:, rows[:, None], columns]

    def restore(
        self,
        site: Site,
        plan: _Plan,
        pixels: Array,
        sigma: Array | None,
        out: Array,
        progress: Progress | None,
    ) -> Iterable[Found]:
        denoising, noisy, share = self._denoising, plan.denoising, _DEBLOCKING_SHARE
        if is_deblocked := plan.deblocking is not None:
            blocky, pixels = pixels, site.xp.empty_like(pixels)
            first = part_of(progress, 0, 1 / share)
            self._deblocking.restore(site, plan.deblocking, blocky, None, pixels, first)
            progress = part_of(progress, share / (1 - share), 1 / (1 - share))
        if plan.shape:
            after = denoising.measure(site, pixels, None, plan.shape).model
            after = _silenced(after) if _is_unseen(after, pixels) else after
            noisy = self._plan_for(_model_left(noisy.model, after), site, pixels, plan.shape)
        models = denoising.restore(site, noisy, pixels, None, out, progress)
        return (Found(model, plan.compression, is_deblocked) for model in models)

    def restore_stream(
        self, site: Site, sources: Iterable[Source], dtype_of: DtypeOf, progress: Progress | None
    ) -> Iterator[tuple[Array, Found]]:
        results = self._denoising.restore_stream(site, sources, dtype_of, progress)
        return ((pixels, Found(model)) for pixels, model in results)

    def of_channel(self, found: Found, channel: int) -> Found:
        return found._replace(noise=super().of_channel(found.noise, channel))

    def report(self, found: Found) -> Report:
        noise, compression = self._denoising.report(found.noise), found.compression
        steps = {
            "deblock": found.is_deblocked and f"deblocked ({compression})",
            "denoise": noise.changed and f"denoised ({noise.summary})",
        }
        done = {name: words for name, words in steps.items() if words}
        summary = ", then ".join(done.values()) or f"nothing to do ({compression}; {noise.summary})"
        keys = {"noise": noise.found, "compression": compression.as_dict(), "steps": list(done)}
        return Report(keys, summary, changed=bool(done), sigma=noise.sigma)

    def line_keys(self, found: dict[str, Any] | None) -> dict[str, Any]:
        return found or {"steps": None}


def _is_unseen(model: NoiseModel, pixels: Array) -> bool:
    """Many a good photograph has that much noise, and needs nothing."""
    if pixels.dtype != np.uint8 or not 0 < model.sigma < _UNSEEN:
        return False
    return model.sigma < _UNSEEN_SHARE * (int(pixels.max()) - int(pixels.min()))


def _silenced(model: NoiseModel) -> NoiseModel:
    return NoiseModel(tuple(Noise((0.0,) * len(part.sigma)) for part in parts_of(model)))


def _model_left(before: NoiseModel, after: NoiseModel | None) -> NoiseModel:
    """`after` is None in pieces, whose plan is made before any is deblocked."""
    later = parts_of(after) if after else [None] * len(parts_of(before))
    return NoiseModel(tuple(map(_left_by_deblocking, parts_of(before), later)))


def _left_by_deblocking(before: Noise, after: Noise | None) -> Noise:
    """Deblocking takes little noise, but can make the rest pass for picture.

    So the first measurement says what the noise is like, and the second only how much has gone.
    """
    if after and sum(after.sigma) > _UNCOVERED * sum(before.sigma):
        return after
    if not max(before.sigma):  # any doubt may have been about the blocks
        return replace(before, unsure=before.unsure and bool(after and after.unsure))
    ratio = sum(after.sigma) / sum(before.sigma) if after else _USUAL_RATIO
    share = min(ratio, 1) ** _RATIO_POWER * (1 - _LESS_IF_PROCESSED * before.processed)
    share = _SHARE_IF_HIDDEN if ratio < _HIDDEN else max(share, _LEAST_SHARE)
    return before.with_sigma(tuple(share * sigma for sigma in before.sigma))


OPERATION = Restore
