"""Denoises one grey or RGB frame, in its own units, whose noise is white and known."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..backends.driver import Progress
from ..backends.seam import PIXEL_LIMIT, Array, Backend, Rule
from ..presets.denoising import denoising_rows
from ..presets.paper import paper_row
from ..presets.recipe import Recipe
from .colour import from_opponent, opponent_sigma, to_opponent
from .denoising import paper_iterates, recipe_iterates
from .scale import Scale, paper_scale, relative_scale, store, to_working

_LEAST_SIGMA = 1e-4
_MARGIN = 1 + 1e-6  # a σ at the top of its row stays there through rounding
_LARGEST_CHANGE = 8.0  # in σ: beyond Gaussian noise, so only rounding errors are cut


@dataclass(frozen=True)
class Denoiser:
    backend: Backend
    preset: str | Recipe = "balanced"
    method: Rule = "rrc"
    origin: tuple[int, int] = (0, 0)
    """Where the pixels lie, if they are a piece of a frame."""

    def scale(self, pixels: Array, sigma: Array) -> Scale:
        """The working scale for `pixels` (C, H, W) with noise `sigma`."""
        choose = paper_scale if self.preset == "paper" else relative_scale
        return choose(self.backend.xp, pixels, sigma.mean(dtype="float64"))

    def denoise(
        self,
        pixels: Array,
        sigma: Array,
        out: Array,
        scale: Scale | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Denoise `pixels` (1 or 3, H, W) of any dtype into `out`.

        `sigma` is (C or 1, 1, 1) or (C or 1, H, W). Pieces of one image pass the whole's `scale`.
        """
        xp = self.backend.xp
        scale = scale or self.scale(pixels, sigma)
        noisy = to_working(self.backend, pixels, scale)
        noise = xp.clip(sigma * scale.gain, _LEAST_SIGMA, PIXEL_LIMIT).astype(xp.float32)
        if len(pixels) == 3:
            noisy = to_opponent(xp, noisy)
            noise = opponent_sigma(xp, noise) if len(noise) == 3 else noise
        change = self.restore(noisy, noise, scale.level, progress)
        change -= noisy
        del noisy
        if len(pixels) == 3:
            change = from_opponent(xp, change)
        for channel in range(len(pixels)):
            limit = _LARGEST_CHANGE * sigma[channel % len(sigma)]
            self._apply(pixels[channel], change[channel], scale, limit, out[channel])

    def restore(
        self, noisy: Array, sigma: Array, level: Array, progress: Progress | None = None
    ) -> Array:
        """Denoise working planes, as `denoising.py` takes them, with the recipe for `level`."""
        xp = self.backend.xp
        if self.preset == "paper" and self.method == "rrc":
            row = paper_row(float(level))
            return _last(paper_iterates(self.backend, noisy, sigma, row, progress))
        # Asking a GPU for the level would wait for it, so every row is offered and one runs.
        result = None
        for low, high, recipe in denoising_rows(self.preset, self.method):
            chosen = xp.asarray((low * _MARGIN < level) & (level <= high * _MARGIN))
            if progress is not None and not chosen:  # true progress is worth the wait
                continue
            with self.backend.only_if(chosen) as needed:
                if needed:
                    iterates = recipe_iterates(
                        self.backend, noisy, sigma, recipe, self.method, progress, self.origin
                    )
                    estimate = _last(iterates)
                    result = estimate if result is None else xp.where(chosen, estimate, result)
        return result

    def _apply(self, plane: Array, change: Array, scale: Scale, limit: Array, out: Array) -> None:
        """Add the change to the input: that keeps its precision, and its NaNs where they are."""
        xp = self.backend.xp
        values = change.astype(xp.float64)
        values /= scale.gain
        xp.clip(values, -limit, limit, out=values)
        with np.errstate(over="ignore"):
            values += plane
            store(xp, values, out)
        if out.dtype.kind == "f":  # a value at the very top of its dtype must not overflow
            xp.copyto(out, plane, casting="unsafe", where=xp.isinf(out))


def _last(iterates: Iterator[Array]) -> Array:
    return deque(iterates, maxlen=1)[0]
