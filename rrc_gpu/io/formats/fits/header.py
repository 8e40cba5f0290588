"""A FITS header as its cards. astropy would repair the odd ones; here they keep their bytes."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ...faults import FileFault
from ..shared.raw_arrays import BLOCK, read_exactly

RECORD, _CARD = 2880, 80
_MOST_RECORDS = 10_000
_PUNCTUATION = b":;<=>?@[\\]^_`"

# What astropy cannot read becomes an error. Its remarks on the rest are not ours to pass on.
warnings.filterwarnings("ignore", category=AstropyWarning, module=r"astropy\.io\.fits|rrc_gpu")
warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"astropy\.io\.fits")


class Header:
    def __init__(self, cards: Iterable[bytes] = ()) -> None:
        self.cards = list(cards)

    @classmethod
    def read(cls, content: IO[bytes]) -> "Header":
        header = cls()
        for _ in range(_MOST_RECORDS):
            record = read_exactly(content, RECORD)
            for start in range(0, RECORD, _CARD):
                card = record[start : start + _CARD]
                if _keyword(card) == "END":
                    return header
                header.cards.append(card)
        raise FileFault("a header has no END card")

    def __contains__(self, keyword: str) -> bool:
        return self._index(keyword) is not None

    def __bytes__(self) -> bytes:
        text = b"".join(self.cards) + b"END".ljust(_CARD)
        return text + b" " * (-len(text) % RECORD)

    def __setitem__(self, keyword: str, value: Any) -> None:
        index = self._index(keyword)
        if index is None:
            self.cards.append(fits.Card(keyword, value).image.encode())
        elif self.get(keyword) != value:
            comment = re.search(rb" / ([ -~]{0,46})", self.cards[index])
            card = fits.Card(keyword, value, comment[1].decode().strip() if comment else "")
            self.cards[index] = card.image.encode()

    def get(self, keyword: str, default: Any = None) -> Any:
        """A card that cannot be parsed gives its text."""
        index = self._index(keyword)
        if index is None:
            return default
        text = self.cards[index].decode("latin-1")
        try:
            value = fits.Card.fromstring(re.sub("[^ -~]", "?", text)).value
        except fits.VerifyError:
            return text[10:].strip()
        return default if isinstance(value, fits.Undefined) else value

    def add_history(self, line: str) -> None:
        parts = textwrap.wrap(line, _CARD - 8, break_on_hyphens=False)
        self.cards += [f"HISTORY {part}".ljust(_CARD).encode() for part in parts]

    def count(self, keyword: str, default: int | None = None) -> int:
        value = self.get(keyword, default)
        if type(value) is not int or value < 0:
            raise FileFault(f"a header's {keyword} is missing, or not a count")
        return value

    def shape(self, prefix: str = "") -> tuple[int, ...]:
        """Slowest axis first."""
        axes = range(self.count(f"{prefix}NAXIS"), 0, -1)
        return tuple(self.count(f"{prefix}NAXIS{axis}") for axis in axes)

    def matching(self, pattern: str) -> list[bytes]:
        return [card for card in self.cards if re.fullmatch(pattern, _keyword(card))]

    def replace(self, pattern: str, cards: Iterable[bytes] = ()) -> None:
        """Put `cards` where the first of those with a matching keyword was, and drop all those."""
        old = self.matching(pattern)
        place = self.cards.index(old[0]) if old else len(self.cards)
        self.cards = [card for card in self.cards if card not in old]
        self.cards[place:place] = cards

    def contradicts(self, content: IO[bytes], size: int) -> bool:
        """Whether it has a checksum for the next `size` bytes, and they do not match it."""
        stated = str(self.get("DATASUM", "")).strip()
        return stated.isdigit() and int(stated) != _data_sum(content, size)

    def renew_checksums(self, data: IO[bytes]) -> None:
        """Those that it has."""
        if "DATASUM" not in self and "CHECKSUM" not in self:
            return
        size = data.seek(0, io.SEEK_END)
        data.seek(0)
        total = _data_sum(data, size)
        if "DATASUM" in self:
            self.replace("DATASUM", [fits.Card("DATASUM", str(total)).image.encode()])
        if "CHECKSUM" in self:
            self.replace("CHECKSUM", [fits.Card("CHECKSUM", "0" * 16).image.encode()])
            self["CHECKSUM"] = _as_text(_folded(total + _word_sum(bytes(self))) ^ 0xFFFFFFFF)

    def _index(self, keyword: str) -> int | None:
        start = keyword.ljust(8).encode()
        return next((n for n, card in enumerate(self.cards) if card[:8].upper() == start), None)


def _keyword(card: bytes) -> str:
    return card[:8].decode("latin-1").rstrip().upper()


def _data_sum(content: IO[bytes], size: int) -> int:
    blocks = (read_exactly(content, min(BLOCK, size - done)) for done in range(0, size, BLOCK))
    return _folded(sum(map(_word_sum, blocks)))


def _word_sum(data: bytes) -> int:
    data += bytes(-len(data) % 4)
    return int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))


def _folded(total: int) -> int:
    """A sum in 32-bit ones' complement."""
    return total and (total - 1) % 0xFFFFFFFF + 1


def _as_text(word: int) -> str:
    """The standard's 16 letters and digits, which add `word` to the sum of 16 zeros."""
    columns = []
    for byte in word.to_bytes(4, "big"):
        codes = [ord("0") + byte // 4] * 4
        codes[0] += byte % 4
        for first in (0, 2):
            while codes[first] in _PUNCTUATION or codes[first + 1] in _PUNCTUATION:
                codes[first] += 1
                codes[first + 1] -= 1
        columns.append(codes)
    text = "".join(chr(code) for row in zip(*columns, strict=True) for code in row)
    return text[-1] + text[:-1]
