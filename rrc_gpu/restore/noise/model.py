"""`rrc_gpu.NoiseModel`."""

import math
from dataclasses import dataclass
from typing import Any

from .white import WhiteNoise

_FORMAT_VERSION = 1
_NAMES = {"white": "white", "poisson": "Poisson-Gaussian", "correlated": "correlated"}
_MOST_LISTED = 6


def channel_groups(channels: int) -> list[slice]:
    """The channels that are treated together: three are RGB, and other counts independent."""
    return [slice(0, 3)] if channels == 3 else [slice(c, c + 1) for c in range(channels)]


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """The noise of an image, as `estimate_noise` gives it.

    Pass it as `denoise`'s `noise` to treat other frames of the same source alike. It is
    immutable and it pickles. `str` gives one line that says what was found.

    Attributes
    ----------
    kind
        "white", "poisson" or "correlated". Where independent channels differ, the last of those
        that any has.
    sigma
        The standard deviation of a typical pixel's noise in the image's units, as the root mean
        square over channels.
    channel_sigma
        The same for each channel.
    """

    _parts: tuple[WhiteNoise, ...]

    @property
    def kind(self) -> str:
        return max((part.kind for part in self._parts), key=list(_NAMES).index, default="white")

    @property
    def channel_sigma(self) -> tuple[float, ...]:
        return tuple(sigma for part in self._parts for sigma in part.sigma)

    @property
    def sigma(self) -> float:
        sigmas = self.channel_sigma
        if len(set(sigmas)) <= 1:
            return max(sigmas, default=0.0)
        return math.hypot(*sigmas) / math.sqrt(len(sigmas))

    def as_dict(self) -> dict[str, Any]:
        """Everything that was measured, as data that `json` can write."""
        return {
            "version": _FORMAT_VERSION,
            "kind": self.kind,
            "sigma": self.sigma,
            "channel_sigma": list(self.channel_sigma),
            "parts": [{"kind": part.kind, **part.details()} for part in self._parts],
        }

    def __str__(self) -> str:
        if not self.sigma:
            return "no noise"
        kinds = dict.fromkeys(_NAMES[part.kind] for part in self._parts)
        words = [f"{' and '.join(kinds)} noise", f"σ {_figure(self.sigma)}"]
        figures = [_figure(sigma) for sigma in self.channel_sigma]
        if len(set(figures)) > 1 and len(figures) <= _MOST_LISTED:
            words[-1] += f" ({', '.join(figures)} by channel)"
        if len(self._parts) == 1 and (remark := self._parts[0].remark()):
            words.append(remark)
        return ", ".join(words)

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"


def no_noise(channels: int) -> NoiseModel:
    groups = channel_groups(channels)
    return NoiseModel(tuple(WhiteNoise((0.0,) * (group.stop - group.start)) for group in groups))


def parts_of(model: NoiseModel) -> tuple[WhiteNoise, ...]:
    """The noise of each of `channel_groups`."""
    return model._parts


def _figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
