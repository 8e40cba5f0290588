"""What a caller asks of denoising."""

from dataclasses import dataclass
from typing import Literal

from ..backends.interface import Rule
from ..noise.model import NoiseModel
from ..presets.recipe import Recipe


@dataclass(frozen=True)
class Request:
    """The caller's choices, apart from σ."""

    preset: str | Recipe = "balanced"
    noise: str | NoiseModel = "auto"
    strength: float = 1.0
    method: Rule = "rrc"
    despike: bool = False
    grain: float = 0.0
    rgb: bool = True
    """Whether three channels are RGB. Otherwise they are bands, as any other number is."""
    joins: Literal["always", "if measured", "never"] = "always"
    """When bands that show one scene are restored together."""
    stack: bool = False
    """Whether the plan is to be `joined`."""
