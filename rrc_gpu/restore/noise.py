"""Opens pickles from release 0.1.0, which name the modules that lay under this one."""

import sys
from typing import Any

from ..noise import model


class WhiteNoise:
    """Each part arrives as a bare object that holds its old fields."""


PoissonNoise = CorrelatedNoise = WhiteNoise


class NoiseModel(model.NoiseModel):
    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", model.NoiseModel)
        object.__setattr__(self, "_parts", tuple(_noise(**vars(old)) for old in state["_parts"]))


def _noise(sigma: tuple[float, ...], balance: tuple[float, ...], **rest: Any) -> model.Noise:
    shot = model.Shot(**rest) if "photons" in rest else None
    return model.Noise(sigma, balance, shot, model.Grain(**rest) if "spectrum" in rest else None)


__path__: list[str] = []  # so that Python looks for modules under this one
for _name in ("model", "white", "poisson", "correlated"):
    sys.modules[f"{__name__}.{_name}"] = sys.modules[__name__]
