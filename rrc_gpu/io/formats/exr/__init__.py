"""OpenEXR. A page is the colour of one layer, view or part. Every other channel is copied."""

import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import OpenEXR

from ...faults import FileFault, NoPictureFault, check_size
from ...history import appended
from ...page_model import Layout, Page
from ...source import ImageFile, Stack, Writer
from .codec import Pixels, decode, encoded, is_lossy, shape_of
from .container import Part, assemble, parse, parse_headers
from .layers import alpha_of, colour_groups, noisy_coverage

_MOST_NAMED, _LONGEST_HEADERS = 12, 1 << 20
_HISTORY, _DIGEST = "Exif:ImageHistory", re.compile(rb"(oiio:)?SHA-1=[0-9A-Fa-f]{40} ?")


class ExrFile(ImageFile):
    format = "exr"
    lossless_suffix = ".exr"
    white = 1.0

    def _read_headers(self) -> None:
        self._data = self._file.read()
        self.version, self.parts = parse(self._data)
        self._decoded, self._lock = list[Pixels](), threading.Lock()
        largest = max((part.shape for part in self.parts), key=lambda s: s[0] * s[1])
        check_size(*largest, self.max_pixels, sum(len(part.channels) for part in self.parts))
        self.groups = _groups(self.parts)
        """Each page's part and channels."""
        for number, names in self.groups:
            self._add_pages(_layout(self.parts[number], names))
        restored = {(number, name) for number, names in self.groups for name in names}
        copied = [
            f"{part.name}/{channel.name}".lstrip("/")
            for number, part in enumerate(self.parts)
            for channel in part.channels
            if (number, channel.name) not in restored
        ]
        if data := [name for name in copied if not name.endswith(("/A", ".A")) and name != "A"]:
            layers = (f"{self.parts[n].name}/{own[0].rpartition('.')[0]}" for n, own in self.groups)
            layers_ = _listed([name.strip("/") or "main" for name in layers])
            self.notes.append(f"layers restored: {layers_}; channels copied: {_listed(data)}")
        self.native_metadata += ["OpenEXR header", *["alpha and data channels"] * bool(copied)]

    @property
    def stack(self) -> Stack:
        return Stack((self.page_count,), "S") if self.page_count > 1 else Stack((), "")

    def pixels(self) -> list[Pixels]:
        """Of every part. The reader and the writer share them."""
        with self._lock:
            self._decoded[:] = self._decoded or decode(self._data, self.parts)
        return self._decoded

    def _pages(self) -> Iterator[Page]:
        for number, names in self.groups:
            layout = _layout(self.parts[number], names)
            samples = np.stack([self.pixels()[number][name] for name in names], axis=-1)
            alpha = self.alpha(number, names[0])
            coverage = None if alpha is None else noisy_coverage(alpha, samples)
            yield Page(samples, layout, self.metadata, coverage=coverage)

    def alpha(self, part: int, channel: str) -> np.ndarray | None:
        return self.pixels()[part].get(alpha_of(channel, self.parts[part], self.parts) or "")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(map(ascii, dict.fromkeys(names[:_MOST_NAMED]))) + more


def _layout(part: Part, names: tuple[str, ...]) -> Layout:
    channels = [channel for channel in part.channels if channel.name in names]
    dtype = np.result_type(*(channel.dtype for channel in channels))
    return Layout(*shape_of(part, channels[0]), dtype, "rgb" if names[1:] else "grey", len(names))


def _groups(parts: list[Part]) -> list[tuple[int, tuple[str, ...]]]:
    groups = [
        (number, names) for number, part in enumerate(parts) for names in colour_groups(part, parts)
    ]
    if not groups:
        raise NoPictureFault("no colour channel, only data such as depth, motion or normals")
    return groups


def check_is_picture(path: Path) -> None:
    with path.open("rb") as file:
        _groups(parse_headers(file.read(_LONGEST_HEADERS))[1])


def _check(path: Path, source: ImageFile) -> list[str]:
    if not isinstance(source, ExrFile):
        if source.page_count > 1:
            raise FileFault(f"a stack of {source.page_count} images")
        return []
    lossy = any(map(is_lossy, source.parts))
    return ["it was compressed with loss; the output is not, so it is larger"] * lossy


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    if not isinstance(source, ExrFile):
        return _write_new(file, next(pages), source.history())
    results = [dict(pixels) for pixels in source.pixels()]
    for (number, names), page in zip(source.groups, pages, strict=False):
        own = results[number]
        is_retyped = page.layout.dtype != _layout(source.parts[number], names).dtype
        alpha = source.alpha(number, names[0])
        for name, plane in zip(names, np.moveaxis(page.samples, -1, 0), strict=True):
            plane = _as_light(plane, own[name], alpha)
            own[name] = plane if is_retyped else plane.astype(own[name].dtype)
    parts = [
        encoded(part, new) if is_lossy(part) or not _are_equal(old, new) else part
        for part, old, new in zip(source.parts, source.pixels(), results, strict=True)
    ]
    for number in {number for number, _ in source.groups}:
        parts[number] = _with_history(parts[number], source.history())
    file.writelines(assemble(source.version, parts))


def _with_history(part: Part, line: str) -> Part:
    """Without OpenImageIO's digest of the old pixels, by which it would take the two for one."""
    attributes = {
        name: (kind, _DIGEST.sub(b"", value) if kind == b"string" else value)
        for name, (kind, value) in part.attributes.items()
        if name != b"oiio:SHA-1"
    }
    attributes[_HISTORY.encode()] = b"string", appended(part.value(_HISTORY), line)
    return part._replace(attributes=attributes)


def _as_light(plane: np.ndarray, before: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    """A compositor would show new light where nothing was, and trips over negative light."""
    if alpha is not None and alpha.shape == before.shape:
        plane = np.where((alpha == 0) & (before == 0), before.astype(plane.dtype), plane)
    return plane if (before < 0).any() else np.where(plane < 0, 0, plane)


def _are_equal(old: Pixels, new: Pixels) -> bool:
    return all(old[name] is new[name] or old[name].tobytes() == new[name].tobytes() for name in old)


def _write_new(file: BinaryIO, page: Page, history: str) -> None:
    layout, samples = page.layout, page.displayed()
    if layout.alpha:
        samples = np.dstack([samples[..., :-1] * samples[..., -1:], samples[..., -1]])
    names = ("RGBA" if layout.colour == "rgb" else "YA")[: layout.samples]
    channels = {name: np.ascontiguousarray(samples[..., n]) for n, name in enumerate(names)}
    header = {"type": OpenEXR.scanlineimage, "compression": OpenEXR.ZIP_COMPRESSION}
    OpenEXR.File(header | {_HISTORY: history}, channels).write(file)


WRITER = Writer("OpenEXR", _write, dtypes=("float16", "float32"), stacks=True, check=_check)
READER = ExrFile
