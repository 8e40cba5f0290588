"""One-line messages on standard error. Control characters in file names are escaped."""

import re
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TextIO

from ..errors import is_closed_pipe

# What a terminal would act on rather than show: control characters, line separators and the marks
# that reverse the direction of text. Surrogates stand for the bytes of a name that is not UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """`text` with control characters spelled out. Spaces, accents and brackets stay as they are."""
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], str(text))


def encodable(text: str, stream: TextIO) -> str:
    """`text` with escapes for what the stream's encoding lacks, as Windows' code pages lack σ."""
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: object) -> None:
    """Print one line of results on standard output."""
    _write(text, sys.stdout)


def note(text: object) -> None:
    _write(text, sys.stderr)


def warn(text: object) -> None:
    note(f"rrc-gpu: warning: {text}")


def error(text: object) -> None:
    note(f"rrc-gpu: error: {text}")


def noting_compilation(quiet: bool = False) -> AbstractContextManager[None]:
    from ..backends.cuda.kernels import on_first_compilation

    text = "rrc-gpu: compiling GPU kernels; this takes a while, and later runs reuse them"
    return nullcontext() if quiet else on_first_compilation(lambda: note(text))


def _write(text: object, stream: TextIO) -> None:
    line = encodable(printable(text), stream)
    bars = sys.modules.get(f"{__package__}.bar")  # a progress bar is cleared, then redrawn
    with bars.Bar.external_write_mode(file=stream) if bars else nullcontext():
        try:
            stream.write(line + "\n")
            stream.flush()
        except OSError as error:
            if is_closed_pipe(error):
                raise BrokenPipeError from None
            raise
