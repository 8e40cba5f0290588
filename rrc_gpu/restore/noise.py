"""Opens pickles from release 0.1.0, which name the modules that lay under this one."""

import sys
from typing import Any

from ..noise import model
from ..noise.storage import FORMAT_VERSION, from_first_version, parts_from_dict


class WhiteNoise:
    """Each part arrives as a bare object that holds its old fields."""


PoissonNoise = CorrelatedNoise = WhiteNoise


class NoiseModel(model.NoiseModel):
    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = [_as_stored(**vars(old)) for old in state["_parts"]]
        sigmas = [sigma for part in parts for sigma in part["sigma"]]
        data = {"version": FORMAT_VERSION, "channel_sigma": sigmas, "parts": parts}
        object.__setattr__(self, "__class__", model.NoiseModel)
        object.__setattr__(self, "_parts", parts_from_dict(data))


def _as_stored(photons: Any = None, **old: Any) -> dict[str, Any]:
    old["kind"] = "correlated" if "spectrum" in old else "poisson" if photons else "white"
    if photons:
        lines = list(zip(old["sigma"], old["span"], old["intensity"], strict=True))
        old["gain"] = [sigma * (sigma / span) for sigma, span, _ in lines]
        old["zero"] = [intensity - span for _, span, intensity in lines]
    return from_first_version(**old)


__path__: list[str] = []  # so that Python looks for modules under this one
for _name in ("model", "white", "poisson", "correlated"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
