"""The deblurring presets. `python -m bench.fitting.deblurring` derives the numbers."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """The denoiser's σ falls geometrically over the rounds, from `start` to `end`."""

    priors: tuple[str, ...]
    """The denoising preset of each round."""
    steps: int
    """Of conjugate gradients in each round."""
    start: float
    """As a share of the picture's range."""
    end: float
    """In the noise's σ, where that is a hundredth of the range."""
    end_exponent: float
    """Stronger noise lowers that factor by this power."""
    pull: float
    """λ: how hard the solve is drawn toward the denoised picture."""
    last_pull: float
    """The same in the last round."""
    momentum: float
    """The share of its last move by which the denoised picture runs ahead."""


def _priors(**counts: int) -> tuple[str, ...]:
    return tuple(name for name, count in counts.items() for _ in range(count))


SCHEDULES = {
    "draft": Schedule(_priors(draft=5), 3, 0.15, 1.8, 0.45, 0.3, 0.177, 0.34),
    "fast": Schedule(_priors(draft=7, fast=2), 5, 0.238, 2.16, 0.45, 0.42, 0.21, 0.45),
    "balanced": Schedule(
        _priors(draft=6, fast=5, balanced=1), 7, 0.238, 2.16, 0.45, 0.42, 0.21, 0.45
    ),
    "best": Schedule(
        _priors(draft=6, fast=6, balanced=4, best=1), 9, 0.238, 2.16, 0.45, 0.42, 0.21, 0.45
    ),
}
