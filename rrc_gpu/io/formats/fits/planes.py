"""Tells a FITS file's pictures from the planes that describe them."""

import re
from collections.abc import Sequence

from .header import Header


def _named(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(.*[._ -])?({pattern})([._ -].*|\d*)")


_SCIENCE = _named("SCI|SCIENCE|DATA")
_COMPANION = _named(
    "(PIXEL|GROUP)?DQ|MASK|BPM|FLAGS?|QUAL(ITY)?|ERR(OR|S)?|UNCERT|SIGMA|NOISE|RMS|STAT"
    "|(I|INV)?VAR(IANCE)?|WHT|WEIGHTS?|CTX|CON|SAMP|TIME|EXPOSURE|EXPMAP|AREA|WAVE(LENGTH)?"
    "|WCSDVARR|D2IMARR|SEGM(AP|ENTATION)?|PSF"
)


def name_of(header: Header) -> str:
    return str(header.get("EXTNAME", "")).upper()


def are_pictures(headers: Sequence[Header]) -> list[bool]:
    """Where some are marked as science, only those are. A list of the others is never complete."""
    marked = list(map(_is_science, headers))
    return marked if any(marked) else [not _is_companion(header) for header in headers]


def _is_companion(header: Header) -> bool:
    return header.get("HDUCLAS2") in ("ERROR", "QUALITY") or bool(
        _COMPANION.fullmatch(name_of(header))
    )


def _is_science(header: Header) -> bool:
    if header.get("HDUCLAS2") == "DATA":
        return True
    return bool(_SCIENCE.fullmatch(name_of(header))) and not _is_companion(header)
