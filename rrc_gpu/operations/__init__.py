"""What can be done to a picture. The engine runs any of these on arrays, files and stores."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .base import Operation


class Command(NamedTuple):
    module: str
    """In this package. It is imported on first use, and exports `OPERATION`."""
    tag: str
    """In the names of its outputs."""


COMMANDS = {
    "restore": Command("restoration", ".restored"),
    "denoise": Command("denoising", ".denoised"),
    "deblock": Command("deblocking", ".deblocked"),
    "deblur": Command("deblurring", ".deblurred"),
}


def operation_for(command: str, options: Mapping[str, Any]) -> "Operation":
    """From a command's flags. σ, the dtype and the output's format are others' concern."""
    others = "sigma", "dtype", "format", "jpeg_quality"
    own = {name: value for name, value in options.items() if name not in others}
    own.setdefault("rgb", None)
    return import_module(f".{COMMANDS[command].module}", __name__).OPERATION.from_flags(**own)
