"""Restores every component of a picture, and joins them into channels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, Backend
from ..presets.deblocking import DeblockRecipe
from .blocks import extended
from .loops import on_eight_bits, paper_loop, tuned_loop
from .picture import Picture, keep_luminance, to_channels
from .subsampling import FULL, Kernel, enlarge, enlarge_faithfully, libjpeg_kernel, reduce

_LOSSLESS_STEP = 0.5
_GUIDE_DAMPING = 250.0  # a variance on the 0–255 scale


@dataclass(frozen=True)
class Deblocker:
    backend: Backend
    recipe: DeblockRecipe
    strength: float = 1.0

    def restore(self, picture: Picture, progress: Progress | None = None) -> Array:
        """The restored (C, H, W) channels, neither rounded nor clipped."""
        planes = self.restore_components(picture, progress)
        if self.recipe.passes is None:
            return decode(self.backend.xp, picture, planes)
        channels = join(self.backend.xp, picture, planes, guided=True)
        if picture.has_chroma:
            keep_luminance(self.backend.xp, channels[:3], picture.precision)
        return channels

    def restore_components(self, picture: Picture, progress: Progress | None = None) -> list[Array]:
        """Each component at its stored resolution, in whole blocks, within its intervals."""
        backend, recipe, unit = self.backend, self.recipe, _unit(picture)
        sizes = [component.levels.size for component in picture.components]
        planes: list[Array] = []
        for index, stored in enumerate(picture.components):
            component = on_eight_bits(stored, unit)
            part = part_of(progress, sum(sizes[:index]) / sizes[index], sum(sizes) / sizes[index])
            is_chroma = picture.has_chroma and index in (1, 2)
            if recipe.passes is not None:
                gain = self.strength * _taper(stored.table, recipe.fine_step)
                gain *= recipe.chroma_gain if is_chroma else 1
                guide = self._search_guide(picture, planes[0], index) if is_chroma else None
                plane = tuned_loop(backend, component, recipe, gain, guide, part)
            elif is_chroma:
                plane = component.decoded(backend.xp)
            else:
                plane = paper_loop(backend, component, recipe.width, self.strength, part)
            planes.append(plane)
        for plane in planes:
            plane *= unit
        return planes

    def _search_guide(self, picture: Picture, luminance: Array, index: int) -> Array | None:
        """Luminance at a chroma component's resolution: it shows edges that chroma has lost."""
        if picture.components[0].factors != FULL:
            return None
        component = picture.components[index]
        rows, columns, block = component.levels.shape[:3]
        down, across = component.factors
        visible = luminance[: picture.height, : picture.width]
        whole = extended(self.backend.xp, visible, rows * block * down, columns * block * across)
        return reduce(whole, component.factors)


def join(xp: Any, picture: Picture, planes: Sequence[Array], guided: bool = False) -> Array:
    """Channels from components, enlarged faithfully; if `guided`, along the first's edges."""
    height, width = picture.height, picture.width
    guided = guided and picture.components[0].factors == FULL
    damping = _GUIDE_DAMPING * _unit(picture) ** 2
    joined = xp.empty((len(planes), height, width), xp.float32)
    for index, (plane, component) in enumerate(zip(planes, picture.components, strict=True)):
        (rows, columns), (down, across) = picture.stored_shape(index), component.factors
        guide = None
        if guided and component.factors != FULL:
            guide = extended(xp, joined[0], rows * down, columns * across)
        larger = enlarge_faithfully(xp, plane[:rows, :columns], component.factors, guide, damping)
        joined[index] = larger[:height, :width]
    return to_channels(xp, joined, picture.has_chroma)


def decode(
    xp: Any, picture: Picture, planes: Sequence[Array], kernel: Kernel | None = None
) -> Array:
    """Channels from components, enlarged as a plain decoder does, by default libjpeg-turbo."""
    joined = xp.empty((len(planes), picture.height, picture.width), xp.float32)
    for index, (plane, component) in enumerate(zip(planes, picture.components, strict=True)):
        (rows, columns), factors = picture.stored_shape(index), component.factors
        larger = enlarge(xp, plane[:rows, :columns], factors, kernel or libjpeg_kernel(factors))
        joined[index] = larger[: picture.height, : picture.width]
    return to_channels(xp, joined, picture.has_chroma)


def _taper(table: np.ndarray, fine_step: float) -> float:
    """Near steps of 1, rounding the decode restores most pixels exactly, so little may change."""
    coarseness = float(table.mean()) - _LOSSLESS_STEP
    return coarseness / (coarseness + fine_step)


def _unit(picture: Picture) -> int:
    return 1 << picture.precision - 8
