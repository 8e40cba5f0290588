"""A call to one of the public functions, which can be both shown and made."""

from importlib import import_module
from inspect import signature
from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress
from ..engine.lazy import is_dask


class Named(NamedTuple):
    """An array, with the Python that gives it."""

    array: Any
    source: str

    def __repr__(self) -> str:
        return self.source


class Call(NamedTuple):
    name: str
    image: Named
    keywords: dict[str, Any]

    @property
    def _function(self) -> Any:
        return getattr(import_module("rrc_gpu"), self.name)

    def __str__(self) -> str:
        known = signature(self._function).parameters
        words = (f"{k}={v!r}" for k, v in self.keywords.items() if v != known[k].default)
        return f"rrc_gpu.{self.name}({', '.join([self.image.source, *words])})"

    def results(
        self, region: tuple[slice, ...] | None, with_removed: bool, progress: Progress
    ) -> dict[str, Any]:
        """A region is computed at once. All of a lazy image stays lazy."""
        image = self.image.array if region is None else np.asarray(self.image.array[region])
        keywords = {k: v.array if isinstance(v, Named) else v for k, v in self.keywords.items()}
        result = self._function(image, **keywords, progress=None if is_dask(image) else progress)
        if not with_removed:
            return {"result": result}
        kind = np.result_type(image.dtype, np.float32)
        return {"result": result, "removed": image.astype(kind) - result}


def numbers_or_text(text: str) -> float | tuple[float, ...] | str | None:
    """What was typed for σ or a PSF."""
    try:
        numbers = tuple(map(float, text.replace(",", " ").split()))
    except ValueError:
        return text.strip()
    return numbers[0] if len(numbers) == 1 else numbers or None
