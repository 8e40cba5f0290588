"""The pixels of an OpenEXR file's parts, through the library."""

import io
import struct
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import OpenEXR
from PIL import Image

from ...faults import FileFault
from .container import Channel, Part, parse

Pixels = dict[str, np.ndarray]
"""By channel."""

_LOSSLESS = ("NO", "RLE", "ZIPS", "ZIP", "PIZ", "HTJ2K256", "HTJ2K32", "ZSTD")
_LEVEL_STEP = 1 << 48  # in a chunk's rank


def compression_of(part: Part) -> Any:
    return OpenEXR.Compression(part.value("compression")[0])


def is_lossy(part: Part) -> bool:
    return compression_of(part).name.removesuffix("_COMPRESSION") not in _LOSSLESS


def shape_of(part: Part, channel: Channel) -> tuple[int, int]:
    return part.shape[0] // channel.down, part.shape[1] // channel.across


def decode(data: bytes, parts: list[Part]) -> list[Pixels]:
    with TemporaryDirectory(prefix="rrc-gpu-") as folder:
        samples = Path(folder, "samples")
        command = sys.executable, "-P", Path(__file__).with_name("decoder.py"), samples
        # In a session of its own, it is spared the Ctrl-C that is meant for the job.
        run = subprocess.run(command, input=data, capture_output=True, start_new_session=True)
        if b"No space left" in run.stderr:
            raise FileFault("the folder for temporary files is full; TMPDIR names another")
        if b"MemoryError" in run.stderr:
            raise MemoryError
        kinds = [[np.dtype((c.dtype, shape_of(part, c))) for c in part.channels] for part in parts]
        if run.returncode or samples.stat().st_size != sum(
            k.itemsize for own in kinds for k in own
        ):
            raise FileFault("the file is damaged (OpenEXR cannot decode its pixels)")
        with samples.open("rb") as file:
            return [
                {
                    c.name: np.fromfile(file, k, 1)[0]
                    for c, k in zip(part.channels, own, strict=True)
                }
                for part, own in zip(parts, kinds, strict=True)
            ]


def encoded(part: Part, pixels: Pixels) -> Part:
    """The part with these pixels, compressed without loss. Its lower levels are made from them."""
    chunks = []
    for number, (across, down, shape) in enumerate(part.levels()):
        level = _encoded_level(
            part, {name: _reduced(p, part, shape) for name, p in pixels.items()}, shape
        )
        for rank, chunk in level.chunks:
            if part.is_tiled:
                chunk = chunk[:8] + struct.pack("<ii", across, down) + chunk[16:]
            chunks.append((number * _LEVEL_STEP + rank, chunk))
    renewed = {name: level.attributes[name] for name in (b"channels", b"compression")}
    return Part(part.attributes | renewed, chunks)


def _reduced(pixels: np.ndarray, part: Part, shape: tuple[int, int]) -> np.ndarray:
    if shape == part.shape:
        return pixels
    if pixels.dtype.kind == "u":  # IDs cannot be averaged
        rows, columns = (
            np.arange(n) * side // n for n, side in zip(shape, pixels.shape, strict=True)
        )
        return pixels[rows[:, None], columns]
    smaller = Image.fromarray(pixels.astype(np.float32)).resize(shape[::-1], Image.Resampling.BOX)
    return np.asarray(smaller, pixels.dtype)


def _encoded_level(part: Part, pixels: Pixels, shape: tuple[int, int]) -> Part:
    left, top = part.window[:2]
    header = {
        "type": OpenEXR.tiledimage if part.is_tiled else OpenEXR.scanlineimage,
        "compression": OpenEXR.ZIP_COMPRESSION if is_lossy(part) else compression_of(part),
        "dataWindow": ((left, top), (left + shape[1] - 1, top + shape[0] - 1)),
        "lineOrder": OpenEXR.LineOrder(part.value("lineOrder")[0]),
    }
    if part.is_tiled:
        header["tiles"] = tiles = OpenEXR.TileDescription()
        tiles.xSize, tiles.ySize = struct.unpack_from("<II", part.value("tiles"))
    return parse(file_of(header, part.channels, pixels, shape))[1][0]


def file_of(
    header: dict[str, Any], channels: list[Channel], pixels: Pixels, shape: tuple[int, ...]
) -> bytes:
    """A file of one part of that `shape`. A subsampled channel's pixels have their own size."""

    def written(planes: Pixels) -> bytes:
        # The constructor refuses channels of unequal shapes, so they are set afterwards.
        part = OpenEXR.Part(dict(header), {"Y": np.empty(shape, np.float16)})
        part.channels = {
            name: OpenEXR.Channel(name, planes[name], across, down, bool(is_linear))
            for name, _, is_linear, across, down in channels
        }
        OpenEXR.File([part]).write(stream := io.BytesIO())
        return stream.getvalue()

    try:
        return written({name: np.ascontiguousarray(plane) for name, plane in pixels.items()})
    except ValueError:  # before 3.5.5, each channel is read from the start of a full-sized buffer
        return written({name: np.resize(plane, shape) for name, plane in pixels.items()})
