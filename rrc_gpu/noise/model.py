"""`rrc_gpu.NoiseModel`."""

import math
from dataclasses import dataclass
from typing import Any, TypedDict

from ..planes.axes import channel_groups
from .parts import KINDS, Kind, Noise
from .storage import FORMAT_VERSION, VERSION_WITH_SPECTRUM, part_as_dict, parts_from_dict
from .wording import describe


class NoiseData(TypedDict):
    version: int
    kind: Kind
    sigma: float
    channel_sigma: list[float]
    parts: list[dict[str, object]]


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
    def kind(self) -> Kind:
        return max((part.kind for part in self._parts), key=KINDS.index, default=KINDS[0])

    @property
    def channel_sigma(self) -> tuple[float, ...]:
        return tuple(sigma for part in self._parts for sigma in part.sigma)

    @property
    def sigma(self) -> float:
        sigmas = self.channel_sigma
        if len(set(sigmas)) <= 1:
            return max(sigmas, default=0.0)
        return math.hypot(*sigmas) / math.sqrt(len(sigmas))

    def as_dict(self) -> NoiseData:
        """Everything that was measured, as data that `json` can write."""
        is_known = any(part.is_known for part in self._parts)
        return {
            "version": VERSION_WITH_SPECTRUM if is_known else FORMAT_VERSION,
            "kind": self.kind,
            "sigma": self.sigma,
            "channel_sigma": list(self.channel_sigma),
            "parts": [part_as_dict(part) for part in self._parts],
        }

    @classmethod
    def from_dict(cls, data: object) -> "NoiseModel":
        """The inverse of `as_dict`, for every version. Damaged data raises a `ValueError`."""
        return cls(parts_from_dict(data))

    @classmethod
    def from_spectrum(cls, power: object) -> "NoiseModel":
        """Noise that is known, and the same in every channel, each of which has its own.

        `power` is its spectral density on a 2-D grid of any size, in `numpy.fft`'s order and the
        image's units, with the variance as its mean. That is `bm3d`'s PSD over the grid's size.
        """
        from .spectrum import noise_of_spectrum

        on_host = getattr(power, "cpu", None) or getattr(power, "get", None)  # torch, or CuPy
        return cls(
            (noise_of_spectrum(on_host() if on_host and hasattr(power, "shape") else power),)
        )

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


def serves_any_channels(model: NoiseModel) -> bool:
    return len(model.channel_sigma) == 1 and model._parts[0].is_known
