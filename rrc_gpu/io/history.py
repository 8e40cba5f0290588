"""The line by which a result says what was done to it. It is ASCII, with no path, name or time."""

import re
from collections.abc import Mapping
from typing import Any

from .. import __version__

RECORD_VERSION = 1
_SPELLED = str.maketrans({"σ": "sigma", "×": "x"})
_XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{}#"></rdf:RDF></x:xmpmeta>'.format(
    "http://www.w3.org/1999/02/22-rdf-syntax-ns"
)
_XMP_HISTORY = (
    '<rdf:Description rdf:about="" xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/" '
    'xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#">'
    "<xmpMM:History><rdf:Seq></rdf:Seq></xmpMM:History></rdf:Description>"
)


def history_line(command: str, options: Mapping[str, Any], found: str) -> str:
    settings = (f"{name}={_word(value)}" for name, value in options.items() if value is not None)
    line = f"rrc-gpu {__version__} (record {RECORD_VERSION}): {command}; {' '.join(settings)}"
    return f"{line}; found: {found}".translate(_SPELLED).encode("ascii", "replace").decode()


def _word(value: Any) -> str:
    """A stored noise model or kernel goes by its content."""
    if hasattr(value, "sha256"):
        value = getattr(value, "words", None) or f"sha256:{value.sha256[:16]}"
    if isinstance(value, list | tuple):
        return ",".join(map(_word, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def appended(earlier: bytes, line: str) -> bytes:
    """For a field that holds a line for each thing that was done."""
    return b"\n".join(filter(None, [earlier.rstrip(b"\0"), line.encode()]))


def xmp_with(xmp: bytes, line: str) -> bytes:
    from html import escape

    text = xmp.decode("utf-8", "surrogateescape") or _XMP
    end = re.compile(r"</rdf:Seq>\s*</xmpMM:History>")
    if not end.search(text):
        text = text.replace("</rdf:RDF>", _XMP_HISTORY + "</rdf:RDF>", 1)
    event = (
        '<rdf:li xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#" '
        f'stEvt:action="filtered" stEvt:parameters="{escape(line)}"/>'
    )
    return end.sub(lambda match: event + match[0], text, 1).encode("utf-8", "surrogateescape")
