"""Training-free denoising, JPEG deblocking and deblurring with the Rank Residual Constraint."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.deblocking import deblock as deblock
    from .api.deblurring import deblur as deblur
    from .api.denoising import denoise as denoise
    from .api.estimation import estimate_noise as estimate_noise
    from .api.restoration import restore as restore
    from .backends import available_backends as available_backends
    from .errors import BackendUnavailableError as BackendUnavailableError
    from .errors import RestorationWarning as RestorationWarning
    from .noise.model import NoiseModel as NoiseModel
    from .presets.deblocking import DeblockRecipe as DeblockRecipe
    from .presets.recipe import Pass as Pass
    from .presets.recipe import Recipe as Recipe

__version__ = "0.4.1"

# Loaded on first use, so that the command starts quickly.
_HOMES = {
    "restore": ".api.restoration",
    "denoise": ".api.denoising",
    "deblock": ".api.deblocking",
    "deblur": ".api.deblurring",
    "estimate_noise": ".api.estimation",
    "available_backends": ".backends",
    "NoiseModel": ".noise.model",
    "Pass": ".presets.recipe",
    "Recipe": ".presets.recipe",
    "DeblockRecipe": ".presets.deblocking",
    "BackendUnavailableError": ".errors",
    "RestorationWarning": ".errors",
}
__all__ = sorted(_HOMES)


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


if not TYPE_CHECKING:  # or a misspelt name would pass as Any
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
