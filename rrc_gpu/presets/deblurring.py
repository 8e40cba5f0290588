"""The deblurring presets. `python -m bench.fitting.deblurring` derives the numbers."""

from typing import NamedTuple


class Schedule(NamedTuple):
    """The denoiser's σ falls geometrically over the rounds, from `start` to `end`."""

    priors: tuple[str, ...]
    """The denoising preset of each round."""
    steps: int
    """Of conjugate gradients in each round."""
    start: float = 0.238
    """As a share of the picture's range."""
    end: float = 2.16
    """In the noise's σ, where that is a hundredth of the range."""
    end_exponent: float = 0.45
    """Stronger noise lowers that factor by this power."""
    pull: float = 0.42
    """λ: how hard the solve is drawn toward the denoised picture."""
    last_pull: float = 0.21
    """The same in the last round."""
    momentum: float = 0.45
    """The share of its last move by which the denoised picture runs ahead."""


def _priors(**counts: int) -> tuple[str, ...]:
    return tuple(name for name, count in counts.items() for _ in range(count))


SCHEDULES = {
    "draft": Schedule(
        _priors(draft=5), steps=3, start=0.15, end=1.8, pull=0.3, last_pull=0.177, momentum=0.34
    ),
    "fast": Schedule(_priors(draft=7, fast=2), steps=5),
    "balanced": Schedule(_priors(draft=6, fast=5, balanced=1), steps=7),
    "best": Schedule(_priors(draft=6, fast=6, balanced=4, best=1), steps=9),
}
