"""Deblurring, as the engine sees it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Array, as_stack, to_host
from ..blur.kernels import Kernel
from ..blur.plan import DeblurPlan, DeblurSettings, plan_deblurring
from ..blur.psf import Psf, kernels_for, voxel_size_of
from ..blur.rounds import run
from ..denoising.transforms import Site
from ..frozen import frozen_unique
from ..noise.model import NoiseModel
from ..planes.sampling import lines, sample_of
from ..presets.deblurring import SCHEDULES
from ..presets.recipe import Recipe, check_choice, check_number
from .base import FileFacts, FilePart, Operation, Shape, solver_for

_SAMPLED_FRAMES = 16
_SEAMS = (4, 48, 48)  # beyond the blur's own reach


@frozen_unique
class Deblur(DeblurSettings, Operation):
    psfs: tuple[Psf, ...] = ()
    """What a command was given. It makes the `kernels` anew for each file."""
    voxel_size: tuple[float, ...] | None = None
    """Given in place of the file's."""

    most_samples: ClassVar[float] = 1 << 23  # at about 70 bytes each
    needs_stack: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.preset, Recipe):
            check_choice("preset", self.preset, tuple(SCHEDULES))
        check_number("strength", self.strength)
        vars(self).update(strength=float(self.strength))

    @classmethod
    def from_flags(cls, **flags: Any) -> Self:
        return cls((), psfs=flags.pop("psf").psfs, **flags)

    @property
    def joins_frames(self) -> bool:
        return any(kernel.weights.ndim == 3 for kernel in self.kernels)

    def for_file(self, facts: FileFacts) -> Self:
        steps, extent = facts.voxel_size | voxel_size_of(self.voxel_size), facts.extent
        extent = extent[-len(self.voxel_size or extent) :]
        return replace(self, kernels=kernels_for(self.psfs, extent, steps, facts.optics))

    def for_part(self, part: FilePart) -> Self:
        kernels: Iterable[Kernel] = self.kernels
        if len(self.kernels) > 1:
            self._check_channels(part.channel_count)
            kernels = (self.kernels[channel] for channel in part.channels)
        kernels = (kernel.unturned(part.orientation) for kernel in kernels)
        if part.subsampling != (1, 1):
            kernels = (kernel.subsampled(part.subsampling) for kernel in kernels)
        return replace(self, kernels=tuple(kernels))

    def check(self, shape: Shape, is_stack: bool) -> None:
        if self.joins_frames and not is_stack:
            raise ValueError("psf has three axes, but the image is no volume")
        self._check_channels(shape[-3])
        for kernel in self.kernels * all(shape):
            kernel.check_fits((*shape[-4:-3], *shape[-2:])[-kernel.weights.ndim :])

    def _check_channels(self, count: int) -> None:
        if len(self.kernels) not in (1, count):
            raise ValueError(f"psf is for {len(self.kernels)} channels, but the image has {count}")

    def relies_on(self, blind: bool, joined: bool) -> list[str]:
        return ["fft", *solver_for(self.preset), *["deep patches"] * self.joins_frames, "deblur"]

    def halo(self, shape: Shape, blind: bool) -> Shape:
        sides = zip(
            np.max([kernel.reach for kernel in self.kernels], axis=0).tolist(),
            _SEAMS[-len(shape) :],
            strict=True,
        )
        return tuple(2 * reach + seam for reach, seam in sides)

    def sampled(self, shape: Shape) -> list[np.ndarray]:
        frames = (np.arange(side)[_spread_frames(side)] for side in shape[:-2])
        return [*frames, *map(lines, shape[-2:])]

    def measure(self, site: Site, pixels: Array, sigma: Array | None, shape: Shape) -> DeblurPlan:
        def sample(values: Array) -> np.ndarray:
            planes = as_stack(values.swapaxes(0, -3))
            xp = np if isinstance(planes, np.ndarray) else site.xp
            return to_host(sample_of(xp, planes[:, _spread_frames(planes.shape[1])]))

        return plan_deblurring(sample(pixels), None if sigma is None else sample(sigma), self)

    def restore(
        self,
        site: Site,
        plan: DeblurPlan,
        pixels: Array,
        sigma: Array | None,
        out: Array,
        progress: Progress | None,
    ) -> Iterable[NoiseModel]:
        levels = None if sigma is None else site.xp.asarray(sigma.swapaxes(0, -3))
        run(site, plan, pixels.swapaxes(0, -3), levels, out.swapaxes(0, -3), progress)
        return [plan.model] * (len(pixels) if self.joins_frames else 1)


def _spread_frames(count: int) -> slice:
    return slice(None, None, -(-count // _SAMPLED_FRAMES))


OPERATION = Deblur
