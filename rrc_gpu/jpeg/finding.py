"""What deblocking found, for people and for scripts."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from ..backends.interface import BLOCK
from ..frozen import frozen
from .recovery import Compression
from .tables import LARGEST_STEP, ijg_table, nearest_quality

Origin = Literal["file", "earlier", "pixels", "given", "none"]

_SAMPLING_NAMES = {
    (1, 1): "4:4:4",
    (1, 2): "4:2:2",
    (2, 1): "4:4:0",
    (2, 2): "4:2:0",
    (1, 4): "4:1:1",
    (2, 4): "4:1:0",
}


@frozen
class Finding:
    """The compression that deblocking works against.

    Attributes
    ----------
    origin
        "file": the JPEG's own tables. "earlier": a poorer compression, found under the file's own.
        "pixels": found in decoded pixels. "given": the caller's quality. "none": nothing found.
    quality, standard_table
        The nearest IJG quality, and whether the first component's table is exactly that one.
    sampling
        The chroma sampling, such as "4:2:0", where there is chroma and it is known.
    grid
        The row and column at which the first whole block starts.
    file_quality
        The quality of the JPEG file itself, where the source is one.
    """

    origin: Origin
    quality: int | None = None
    standard_table: bool | None = None
    sampling: str | None = None
    grid: tuple[int, int] | None = None
    file_quality: int | None = None

    @classmethod
    def of(
        cls, origin: Origin, compression: Compression | None, file_quality: int | None = None
    ) -> "Finding":
        if compression is None:
            return cls("none")
        table, sampling = compression.tables[0], None
        if compression.has_chroma:
            down, across = compression.factors[1]
            sampling = _SAMPLING_NAMES.get((down, across), f"chroma at 1/{across} by 1/{down}")
        quality = nearest_quality(table)
        standard = np.array_equal(np.minimum(table, LARGEST_STEP), ijg_table(quality))
        top, left = compression.margins
        return cls(origin, quality, standard, sampling, (-top % BLOCK, -left % BLOCK), file_quality)

    def as_dict(self) -> dict[str, Any]:
        return {**vars(self), "grid": self.grid and list(self.grid)}

    def __str__(self) -> str:
        if self.origin == "none":
            return "no JPEG compression found"
        details = [
            f"quality {self.quality}" if self.standard_table else f"quality about {self.quality}"
        ]
        if self.sampling:
            details.append(self.sampling)
        if self.grid and any(self.grid):
            details.append(f"blocks from row {self.grid[0]}, column {self.grid[1]}")
        text = ", ".join(details)
        return {
            "file": f"JPEG {text}",
            "earlier": f"JPEG quality {self.file_quality}, earlier compressed at {text}",
            "pixels": f"once a JPEG of {text}",
            "given": f"taken as a JPEG of {text}",
        }[self.origin]


def first_found(findings: Iterable[Finding]) -> Finding:
    return next((finding for finding in findings if finding.origin != "none"), Finding("none"))
