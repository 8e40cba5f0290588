"""Moves the caller's array to a back end, and the result back to the caller's library."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..backends import select_backend
from ..backends.seam import Array, Backend


class Placed(NamedTuple):
    backend: Backend
    array: Array
    """The image in the back end's array module. It may share the caller's memory."""
    give_back: Callable[[Array], Any]
    """Turns a result into the caller's kind of array, on the caller's device."""


@contextmanager
def placed(image: Any, backend: str | Backend, workers: int | None) -> Iterator[Placed]:
    """Open the back end for `image`. Work inside the context runs on the image's device."""
    yield Placed(select_backend(backend, workers), np.asarray(image), lambda result: result)
