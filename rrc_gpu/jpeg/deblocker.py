"""Restores every component of a picture, and joins them into channels."""

from collections.abc import Sequence

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, Backend
from ..backends.resampling import Kernel, enlarge, reduce
from ..frozen import frozen
from ..presets.deblocking import PRESETS, DeblockRecipe
from .blocks import extended
from .loops import on_eight_bits, paper_loop, tuned_loop
from .picture import Picture, keep_luminance, to_channels
from .subsampling import FULL, enlarge_faithfully, libjpeg_kernel
from .terraces import flat_blocks, has_terraces, smooth_terraces, under_flat_luminance

_LOSSLESS_STEP = 0.5
_GUIDE_DAMPING = 250.0  # a variance on the 0–255 scale


@frozen
class Deblocker:
    """Runs a recipe's passes on every component."""

    backend: Backend
    recipe: DeblockRecipe
    strength: float = 1.0
    smooths_terraces: bool = False
    """It lets block means use their whole intervals, whatever the recipe's widths."""
    origin: tuple[int, int] = (0, 0)
    """Of a piece in its frame, so that it lays the frame's grid of patches."""

    def restore(self, picture: Picture, progress: Progress | None = None) -> Array:
        """The restored (C, H, W) channels, neither rounded nor clipped."""
        return self._joined(picture, self.restore_components(picture, progress))

    def restore_components(self, picture: Picture, progress: Progress | None = None) -> list[Array]:
        """Each component at its stored resolution, in whole blocks, within its intervals."""
        sizes = [component.levels.size for component in picture.components]
        planes: list[Array] = []
        for index, size in enumerate(sizes):
            part = part_of(progress, sum(sizes[:index]) / size, sum(sizes) / size)
            luminance = planes[0] if picture.has_chroma and index in (1, 2) else None
            planes.append(self._restored(picture, index, luminance, part))
        for plane in planes if _unit(picture) > 1 else ():
            plane *= _unit(picture)
        return planes

    def _restored(
        self, picture: Picture, index: int, luminance: Array | None, progress: Progress | None
    ) -> Array:
        """One component on the 8-bit scale. Chroma is given the restored `luminance`."""
        stored, recipe, guide = picture.components[index], self.recipe, None
        gain = self.strength * _taper(stored.table, recipe.fine_step)
        if luminance is not None:
            gain, guide = gain * recipe.chroma_gain, self._search_guide(picture, luminance, index)
        component = on_eight_bits(stored, _unit(picture))
        origin = self.origin[0] // stored.factors[0], self.origin[1] // stored.factors[1]
        plane = tuned_loop(self.backend, component, recipe, gain, guide, progress, origin)
        if not (self.smooths_terraces and has_terraces(component)):
            return plane
        xp = self.backend.xp
        flat = flat_blocks(xp, component) * min(self.strength, 1)
        if guide is not None:
            flat *= under_flat_luminance(self.backend, picture.components[0], component)
        return smooth_terraces(self.backend, component, plane, flat)

    def _joined(self, picture: Picture, planes: list[Array]) -> Array:
        channels = join(self.backend, picture, planes, guided=True)
        if picture.has_chroma:
            keep_luminance(self.backend, channels[:3], picture.precision)
        return channels

    def _search_guide(self, picture: Picture, luminance: Array, index: int) -> Array | None:
        """Luminance at a chroma component's resolution: it shows edges that chroma has lost."""
        if picture.components[0].factors != FULL:
            return None
        component = picture.components[index]
        rows, columns, block = component.levels.shape[:3]
        down, across = component.factors
        visible = luminance[: picture.height, : picture.width]
        whole = extended(self.backend.xp, visible, rows * block * down, columns * block * across)
        return reduce(self.backend, whole, component.factors)


class PaperDeblocker(Deblocker):
    """Runs the paper's loop, and leaves chroma as a plain decoder does."""

    def _restored(
        self, picture: Picture, index: int, luminance: Array | None, progress: Progress | None
    ) -> Array:
        component = on_eight_bits(picture.components[index], _unit(picture))
        if luminance is not None:
            return component.decoded(self.backend)
        return paper_loop(self.backend, component, self.recipe.width, self.strength, progress)

    def _joined(self, picture: Picture, planes: list[Array]) -> Array:
        return decode(self.backend, picture, planes)


def deblocker_for(
    backend: Backend, preset: str | DeblockRecipe, strength: float = 1.0
) -> Deblocker:
    recipe = PRESETS[preset] if isinstance(preset, str) else preset
    kind = Deblocker if recipe.passes else PaperDeblocker
    return kind(backend, recipe, strength, smooths_terraces=isinstance(preset, str))


def join(
    backend: Backend, picture: Picture, planes: Sequence[Array], guided: bool = False
) -> Array:
    """Channels from components, enlarged faithfully; if `guided`, along the first's edges."""
    xp, height, width = backend.xp, picture.height, picture.width
    guided = guided and picture.components[0].factors == FULL
    damping = _GUIDE_DAMPING * _unit(picture) ** 2
    joined = xp.empty((len(planes), height, width), xp.float32)
    for index, (plane, component) in enumerate(zip(planes, picture.components, strict=True)):
        (rows, columns), (down, across) = picture.stored_shape(index), component.factors
        guide = None
        if guided and component.factors != FULL:
            guide = extended(xp, joined[0], rows * down, columns * across)
        larger = enlarge_faithfully(
            backend, plane[:rows, :columns], component.factors, guide, damping
        )
        joined[index] = larger[:height, :width]
    return to_channels(backend, joined, picture.has_chroma)


def decode(
    backend: Backend, picture: Picture, planes: Sequence[Array], kernel: Kernel | None = None
) -> Array:
    """Channels from components, enlarged as a plain decoder does, by default libjpeg-turbo."""
    xp = backend.xp
    joined = xp.empty((len(planes), picture.height, picture.width), xp.float32)
    for index, (plane, component) in enumerate(zip(planes, picture.components, strict=True)):
        (rows, columns), factors = picture.stored_shape(index), component.factors
        larger = enlarge(
            backend, plane[:rows, :columns], factors, kernel or libjpeg_kernel(factors)
        )
        joined[index] = larger[: picture.height, : picture.width]
    return to_channels(backend, joined, picture.has_chroma)


def _taper(table: np.ndarray, fine_step: float) -> float:
    """Near steps of 1, rounding the decode restores most pixels exactly, so little may change."""
    coarseness = float(table.mean()) - _LOSSLESS_STEP
    return coarseness / (coarseness + fine_step)


def _unit(picture: Picture) -> int:
    return 1 << picture.precision - 8
