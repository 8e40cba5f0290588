"""Reads a level's chunks, so that absent or damaged ones never pass for values."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...faults import FileFault
from ...sniffing import files_in
from .stores import Level, open_array

Chunk = tuple[int, ...]
"""A file's place in the grid of a level's files."""
_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")


def chunk_of(key: str, axes: int) -> Chunk | None:
    """From a file's name within its array."""
    match = _KEY.fullmatch(key)
    index = tuple(map(int, re.split("[./]", match[1]))) if match else ()
    return index if len(index) == axes else None


def chunk_files(store: Path, level: Level) -> Iterator[tuple[Chunk, str]]:
    for key in files_in(store / level.path):
        if chunk := chunk_of(key, len(level.shape)):
            yield chunk, key


def stored_chunks(store: Path, level: Level) -> set[Chunk]:
    """zarr would take a file that is empty, or that it does not look for, as the fill value."""
    metadata, chunks = open_array(store, level.path).metadata, set[Chunk]()
    for chunk, key in chunk_files(store, level):
        if key != metadata.encode_chunk_key(chunk):
            raise FileFault(f"the chunk {_named(level, key)} is not named as the metadata says")
        if not (store / level.path / key).stat().st_size:
            raise FileFault(f"the chunk {_named(level, key)} is damaged (it is empty)")
        chunks.add(chunk)
    return chunks


def read_masked(store: Path, level: Level, selection: Sequence[Any]) -> np.ndarray:
    """A slice or indices along each axis. What is absent or marked as missing is masked."""
    array = open_array(store, level.path)
    indices = [
        np.arange(*s.indices(n)) if isinstance(s, slice) else s
        for s, n in zip(selection, level.shape, strict=True)
    ]
    files = [index // side for index, side in zip(indices, level.unit, strict=True)]
    try:
        pixels = array.oindex[tuple(selection)]
    except (MemoryError, OSError):
        raise
    except Exception:
        _blame_a_chunk(array, level, files)
        raise
    along, places = zip(*(np.unique(each, return_inverse=True) for each in files), strict=True)
    keys = map(array.metadata.encode_chunk_key, product(*(each.tolist() for each in along)))
    absent = np.reshape(
        [not (store / level.path / key).exists() for key in keys], list(map(len, along))
    )
    mask = absent[np.ix_(*places)] if absent.any() else np.False_
    if array.shards and (filled := pixels == array.fill_value).any():
        mask = _in_whole_chunks(filled, indices, array.chunks)
    for mark in level.missing:
        mask = mask | (pixels == mark)
    return np.ma.MaskedArray(pixels, mask) if mask.any() else pixels


def _in_whole_chunks(marks: np.ndarray, indices: list[np.ndarray], sides: Chunk) -> np.ndarray:
    """Within a shard, a chunk that is absent reads as all fill."""
    places = []
    for axis, (index, side) in enumerate(zip(indices, sides, strict=True)):
        _, starts, place = np.unique(index // side, return_index=True, return_inverse=True)
        marks = np.logical_and.reduceat(marks, starts, axis)
        places.append(place)
    return marks[np.ix_(*places)]


def _blame_a_chunk(array: Any, level: Level, files: list[np.ndarray]) -> None:
    for chunk in product(*(np.unique(each).tolist() for each in files)):
        try:
            array[tuple(slice(n * s, (n + 1) * s) for n, s in zip(chunk, level.unit, strict=True))]
        except Exception:
            key = array.metadata.encode_chunk_key(chunk)
            raise FileFault(f"the chunk {_named(level, key)} is damaged") from None


def _named(level: Level, key: str) -> str:
    return ascii(f"{level.path}/{key}".lstrip("/"))
