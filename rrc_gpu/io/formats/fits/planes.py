"""Tells a FITS file's pictures from the planes that describe them."""

import re
from collections.abc import Sequence
from operator import or_

from .header import Header


def _named(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(.*[._ -])?({pattern})([._ -].*|\d*)")


_SCIENCE = _named("SCI|SCIENCE|DATA")
_RAW = _named("RAW")
_COMPANION = _named(
    "(PIXEL|GROUP)?DQ|MASK|BPM|FLAGS?|QUAL(ITY)?|ERR(OR|S)?|UNCERT|SIGMA|NOISE|RMS|STAT"
    "|(I|INV)?VAR(IANCE)?|WHT|WEIGHTS?|CTX|CON|SAMP|TIME|EXPOSURE|EXPMAP|AREA|WAVE(LENGTH)?"
    "|WCSDVARR|D2IMARR|SEGM(AP|ENTATION)?|[EG]?PSF|APERTURE|COVERAGE"
)


def name_of(header: Header) -> str:
    return str(header.get("EXTNAME", "")).upper()


def are_pictures(headers: Sequence[Header]) -> list[bool]:
    """Where some are marked as science, only those are. A list of the others is never complete.

    Raw counts are a picture only where nothing was made of them.
    """
    others = [not _is_companion(header) for header in headers]
    reduced = [
        is_other and not _RAW.fullmatch(name_of(h))
        for is_other, h in zip(others, headers, strict=True)
    ]
    marked = [
        is_reduced and bool(_SCIENCE.fullmatch(name_of(header)))
        for header, is_reduced in zip(headers, reduced, strict=True)
    ]
    stated = [header.get("HDUCLAS2") == "DATA" for header in headers]
    return next(filter(any, (list(map(or_, stated, marked)), reduced)), others)


def _is_companion(header: Header) -> bool:
    return header.get("HDUCLAS2") in ("ERROR", "QUALITY") or bool(
        _COMPANION.fullmatch(name_of(header))
    )
