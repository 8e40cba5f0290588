"""Makes SIGTERM and SIGHUP unwind the program as Ctrl-C does, so that it tidies up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


class Terminated(KeyboardInterrupt):
    """Its one argument is the signal's number."""


def _terminate(signal_number: int, _frame: object) -> NoReturn:
    raise Terminated(signal_number)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that the caller handles is left alone."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
