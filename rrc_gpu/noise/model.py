"""`rrc_gpu.NoiseModel`."""

import math
from dataclasses import dataclass
from typing import Any

from ..planes.axes import channel_groups
from .parts import KINDS, Noise
from .storage import FORMAT_VERSION, part_as_dict, parts_from_dict
from .wording import describe


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """The noise of an image, as `estimate_noise` gives it.

    Pass it as `denoise`'s `noise` to treat other frames of the same source alike. It is
    immutable and it pickles. `str` gives one line that says what was found.

    Attributes
    ----------
    kind
        The nearest of "white", "poisson" and "correlated". Where channels differ, the last of
        those that any has. It is "rician" only if that was asked for.
    sigma
        The standard deviation of a typical pixel's noise in the image's units, as the root mean
        square over channels.
    channel_sigma
        The same for each channel.
    """

    _parts: tuple[Noise, ...]

    @property
    def kind(self) -> str:
        return max((part.kind for part in self._parts), key=KINDS.index, default="white")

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
            "version": FORMAT_VERSION,
            "kind": self.kind,
            "sigma": self.sigma,
            "channel_sigma": list(self.channel_sigma),
            "parts": [part_as_dict(part) for part in self._parts],
        }

    @classmethod
    def from_dict(cls, data: Any) -> "NoiseModel":
        """The inverse of `as_dict`, for every version. Damaged data raises a `ValueError`."""
        return cls(parts_from_dict(data))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the versioned data, and so names no internal class.
        return NoiseModel.from_dict, (self.as_dict(),)

    def __str__(self) -> str:
        return describe(self._parts, self.sigma)

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"


NoiseModel.__module__ = "rrc_gpu"


def no_noise(channels: int) -> NoiseModel:
    groups = channel_groups(channels)
    return NoiseModel(tuple(Noise((0.0,) * (group.stop - group.start)) for group in groups))


def parts_of(model: NoiseModel) -> tuple[Noise, ...]:
    """The noise of each of `channel_groups`, or of each channel."""
    return model._parts
