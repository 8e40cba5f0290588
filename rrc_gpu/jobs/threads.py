"""What lets files be read, restored and written at the same time."""

import contextvars
import queue
import re
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from ..errors import RestorationWarning

T = TypeVar("T")

_THREAD_NAME = "rrc-gpu-job"
_SEVERAL = " (the first of several like it)"
_NUMBER = re.compile(r"\d[\d.,]*(e[-+]?\d+)?")
_collected: contextvars.ContextVar[list[str]] = contextvars.ContextVar("warnings")


class Cancelled(Exception):
    """Nobody is waiting for this work any more."""


def start_thread(work: Callable[[], object]) -> threading.Thread:
    """A daemon, so that a slow encoder or a dead mount cannot keep the program from ending."""
    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=(work,), name=_THREAD_NAME, daemon=True)
    thread.start()
    return thread


def threads_at_work() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def prefetched(items: Iterator[T]) -> Generator[T, None, None]:
    """Yield `items`, while another thread makes the next one. Close this to stop that thread."""
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
    made: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def make() -> None:
        try:
            while wanted.get():
                made.put((next(items), None))
        except BaseException as error:
            made.put((None, error))

    thread = start_thread(make)
    wanted.put(True)
    try:
        while True:
            item, error = made.get()
            if isinstance(error, StopIteration):
                return
            if error is not None:
                raise error
            wanted.put(True)
            yield item
    finally:
        wanted.put(False)
        thread.join()


@contextmanager
def collecting_warnings(messages: list[str]) -> Iterator[None]:
    """Add to `messages` the warnings of this thread and of those that it starts.

    `warnings.catch_warnings` would take those of every other file in progress as well.
    """
    if getattr(warnings.showwarning, "func", None) is not _route:
        warnings.showwarning = partial(_route, warnings.showwarning)
        warnings.simplefilter("always", RestorationWarning)
    token = _collected.set(messages)
    try:
        yield
    finally:
        _collected.reset(token)


def _route(show: Callable[..., None], message: Warning | str, *details: Any, **named: Any) -> None:
    """Collect a warning if this context collects them, and otherwise pass it to `show`."""
    messages = _collected.get(None)
    if messages is None:
        show(message, *details, **named)
    else:
        add_once(messages, str(message))


def add_once(messages: list[str], new: str) -> None:
    """The frames of a stack give the same warning, each with its own numbers."""
    for index, known in enumerate(messages):
        first = known.removesuffix(_SEVERAL)
        if _NUMBER.sub("", first) == _NUMBER.sub("", new):
            if first != new:
                messages[index] = first + _SEVERAL
            return
    messages.append(new)
