"""`rrc_gpu.NoiseModel`."""

import json
import math
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from ..planes.axes import channel_groups

_FORMAT_VERSION = 1
_NAMES = {"white": "white", "poisson": "Poisson-Gaussian", "correlated": "correlated"}
_MOST_LISTED = 6


class Shot(NamedTuple):
    """Per channel, the variance is σ²·(1 + (pixel − `intensity`) / `span`)."""

    intensity: tuple[float, ...]
    span: tuple[float, ...]
    """How far below `intensity` the noise would vanish. It is negative for an inverted image."""
    photons: tuple[float, ...]
    """What a typical pixel counted, plus the variance of the read noise in photons."""


class Grain(NamedTuple):
    """Noise that spans several pixels. The planes are grey, or luminance and two of chroma."""

    spectrum: tuple[tuple[float, ...], ...]
    """Per plane, the amplitude in each band from low frequencies to high. White noise has 1."""
    leak: tuple[float, ...] = ()
    """For RGB, the share of each chroma plane that is taken out of luminance first."""
    intensities: tuple[float, ...] = ()
    profile: tuple[tuple[float, ...], ...] = ()
    """Per plane, the noise at each of `intensities` over the typical noise."""


@dataclass(frozen=True)
class Noise:
    """The noise of one of `channel_groups`."""

    sigma: tuple[float, ...]
    """The standard deviation of a typical pixel, per channel."""
    balance: tuple[float, ...] = ()
    """The noise of each opponent plane over what independent channels would give, if not 1."""
    shot: Shot | None = None
    grain: Grain | None = None

    @property
    def kind(self) -> str:
        return "correlated" if self.grain else "poisson" if self.shot else "white"

    def as_dict(self) -> dict[str, Any]:
        details: dict[str, Any] = {"balance": self.balance} if self.balance else {}
        if shot := self.shot:
            details["gain"] = tuple(s * (s / d) for s, d in zip(self.sigma, shot.span, strict=True))
            details["zero"] = tuple(x - d for x, d in zip(shot.intensity, shot.span, strict=True))
        details |= self.grain._asdict() if self.grain else {}
        return {"kind": self.kind, **json.loads(json.dumps(details))}

    def remark(self) -> str:
        """What `sigma` does not say, in a few words."""
        if self.grain:
            excess = max(bands[0] / bands[-1] for bands in self.grain.spectrum)
            return f"{excess:.2g} times as strong in coarse detail as in fine"
        if self.shot:
            gain, intensity = fmean(self.as_dict()["gain"]), fmean(self.shot.intensity)
            return f"at intensity {intensity:.4g}, gain {gain:.3g}"
        return "partly shared by the channels" if self.balance else ""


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

    _parts: tuple[Noise, ...]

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
            "parts": [part.as_dict() for part in self._parts],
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
    return NoiseModel(tuple(Noise((0.0,) * (group.stop - group.start)) for group in groups))


def parts_of(model: NoiseModel) -> tuple[Noise, ...]:
    """The noise of each of `channel_groups`."""
    return model._parts


def _figure(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
