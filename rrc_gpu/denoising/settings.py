"""What a caller asks of denoising."""

from dataclasses import field

from ..backends.interface import Rule
from ..frozen import frozen
from ..noise.model import NoiseModel
from ..presets.recipe import Recipe


@frozen
class Settings:
    """The caller's choices, apart from σ."""

    preset: str | Recipe = "balanced"
    noise: str | NoiseModel = "auto"
    strength: float = 1.0
    method: Rule = "rrc"
    despike: bool = False
    grain: float = 0.0
    stack: str = "auto"
    """As `--stack`. Under "frames", bands are joined only if their noise is measured."""
    rgb: bool | None = field(default=True, kw_only=True)
    """Whether three channels are RGB. Otherwise they are bands, as any other number is."""
    chroma: float = field(default=1.0, kw_only=True)
    """A further factor on the σ of a colour picture's two planes of chroma."""
    in_shot: bool = False
    """Whether the plan is to be `joined`."""
