"""Deblocking, as the engine sees it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, Backend
from ..denoising.transforms import Site
from ..frozen import frozen
from ..jpeg.arrays import Examined, deblock_channels, examine
from ..jpeg.deblocker import deblocker_for
from ..jpeg.files import deblock_file
from ..jpeg.finding import Finding, first_found
from ..jpeg.tiles import LARGEST_UNIT, tile_lines
from ..planes.axes import channel_groups
from ..presets.deblocking import DeblockRecipe
from ..presets.recipe import PRESET_NAMES, check_choice, check_integer, check_number
from .base import FilePart, Operation, Report, Shape, solver_for

_HALO = 3 * LARGEST_UNIT  # the passes' reach, in chroma of half the resolution
Findings = tuple[Finding, ...]
"""For RGB, or for each channel."""


@frozen
class Deblock(Operation):
    quality: int | None = None
    preset: str | DeblockRecipe = "balanced"
    strength: float = 1.0
    part: FilePart | None = None
    """If it has the JPEG's stream, the coefficients are read from that and not from the pixels."""

    alignment: ClassVar[int] = LARGEST_UNIT
    reads_hidden_pixels: ClassVar[bool] = True  # they were compressed with the others

    def __post_init__(self) -> None:
        if not isinstance(self.preset, DeblockRecipe):
            check_choice("preset", self.preset, PRESET_NAMES)
        if self.quality is not None:
            check_integer("quality", self.quality, 1, 100)
        check_number("strength", self.strength)
        vars(self).update(strength=float(self.strength), quality=self.quality and int(self.quality))

    @property
    def gathers_series(self) -> bool:
        return False

    def for_part(self, part: FilePart) -> Self:
        return replace(self, part=part) if part.jpeg else self

    def relies_on(self, blind: bool, joined: bool) -> list[str]:
        return [*solver_for(self.preset), "deblock"]

    def halo(self, shape: Shape, blind: bool) -> Shape:
        return _HALO, _HALO

    def sampled(self, shape: Shape) -> list[np.ndarray]:
        return [np.r_[*tile_lines(side)] for side in shape]

    def measure(
        self, site: Site, pixels: Array, sigma: Array | None, shape: Shape
    ) -> dict[tuple[int, int], Examined]:
        groups = [] if self.part else channel_groups(len(pixels), self.rgb)
        return {(g.start, g.stop): examine(site, pixels[g], self.quality, shape) for g in groups}

    def restore(
        self,
        site: Site,
        plan: dict[tuple[int, int], Examined],
        pixels: Array,
        sigma: Array | None,
        out: Array,
        progress: Progress | None,
    ) -> Iterable[Findings]:
        if part := self.part:
            result, found = self.restore_jpeg(
                site.backend, part.jpeg, progress, part.max_pixels, part.path
            )
            out[...] = site.xp.atleast_3d(result).transpose(2, 0, 1)
            return [(found,)]
        deblocker = deblocker_for(site.backend, self.preset, self.strength)
        deblocker = replace(deblocker, origin=site.origin)
        for number, (ends, examined) in enumerate(plan.items()):
            group, share = slice(*ends), part_of(progress, number, len(plan))
            deblock_channels(deblocker, examined, pixels[group], out[group], share)
        return [tuple(examined.finding for examined in plan.values())]

    def restore_jpeg(
        self,
        backend: Backend,
        source: Any,
        progress: Progress | None,
        max_pixels: int | None = None,
        name: object = None,
    ) -> tuple[Array, Finding]:
        """From a path or bytes, (H, W, [C]) pixels. `name` labels bytes in errors."""
        deblocker = deblocker_for(backend, self.preset, self.strength)
        return deblock_file(deblocker, source, self.quality, progress, max_pixels, name)

    def of_channel(self, found: Findings, channel: int) -> Findings:
        return (found[channel % len(found)],)

    def report(self, found: Findings) -> Report:
        first = first_found(found)
        is_sound = first.origin == "none"
        return Report(first.as_dict(), str(first), is_sound, bool(self.strength) and not is_sound)

    def line_keys(self, found: dict[str, Any] | None) -> dict[str, Any]:
        return {"compression": found}


OPERATION = Deblock
