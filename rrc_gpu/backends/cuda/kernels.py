"""Loads the kernels in `kernels/cuda`. NVRTC compiles each on its first use, and CuPy caches it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

OPTIONS = ("--std=c++17",)

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r'#include "(.+)"')


class _Watcher:
    """Stands for the compiler's log, to which CuPy writes only if a kernel was not in its cache."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self.notify, self.has_notified = notify, False

    def write(self, _log: str) -> None:
        self.has_notified = True
        self.notify()


_watcher: ContextVar[_Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def on_first_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once, as soon as one of our kernels has had to be compiled in this context."""
    token = _watcher.set(_Watcher(notify))
    try:
        yield
    finally:
        _watcher.reset(token)


def kernel_folder() -> Path:
    """The wheel's copy of the sources, or else the checkout's."""
    installed = _PACKAGE / "kernels" / "cuda"
    return installed if installed.is_dir() else _PACKAGE.parent / "kernels" / "cuda"


def kernel_source(kernel: str) -> str:
    """The text of a kernel such as `filter` or `search<6, false>`, from the file of its name.
    Those that begin with `pyramid_` share one.

    Headers are pasted in, because CuPy's cache would not notice a change in one.
    """
    name = "pyramid" if kernel.startswith("pyramid_") else kernel.partition("<")[0]
    return _expanded(f"{name}.cu", set())


def _expanded(name: str, seen: set[str]) -> str:
    if name in seen:
        return ""
    seen.add(name)
    lines = [f'#line 1 "{name}"']
    for number, line in enumerate((kernel_folder() / name).read_text("utf-8").splitlines(), 1):
        if header := _INCLUDE.fullmatch(line):
            lines += [_expanded(header[1], seen), f'#line {number + 1} "{name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    # CuPy writes the source to a file in the locale's encoding. Only comments are not ASCII.
    return "\n".join(lines).encode("ascii", "replace").decode() + "\n"


@cache
def load_kernel(cupy: Any, device: int, kernel: str, shared_limit: int) -> Any:
    """The RawKernel for the current device, which is number `device`."""
    templates = [kernel] if "<" in kernel else None
    module = cupy.RawModule(code=kernel_source(kernel), options=OPTIONS, name_expressions=templates)
    if (watcher := _watcher.get()) and not watcher.has_notified:
        module.compile(log_stream=watcher)
    function = module.get_function(kernel)
    # Set once, to the most: a value per launch would race between threads.
    function.max_dynamic_shared_size_bytes = shared_limit
    return function
