"""Processes interleaved sequences (lanes), such as a file's channels, with one stream for each."""

import io
import pickle
import tempfile
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

Stream = Callable[[Iterator[T]], Iterator[R]]
"""Gives one result for each item, in order. It may read some way ahead."""


def stream_lanes_in_memory(
    items: Iterator[T], lane_of: Callable[[T], Hashable], stream: Stream[T, R]
) -> Iterator[R]:
    """The results in the order of `items`. Every lane's read-ahead is in memory at once."""
    unread: defaultdict[Hashable, deque[T]] = defaultdict(deque)
    turns: deque[Hashable] = deque()
    streams: dict[Hashable, Iterator[R]] = {}

    def read_one() -> bool:
        for item in items:
            turns.append(lane_of(item))
            unread[turns[-1]].append(item)
            return True
        return False

    def feed(own: deque[T]) -> Iterator[T]:
        while own or read_one():
            if own:
                yield own.popleft()

    while turns or read_one():
        lane = turns.popleft()
        if lane not in streams:
            streams[lane] = stream(feed(unread[lane]))
        yield next(streams[lane])
    for each in streams.values():
        next(each, None)  # its last progress and warnings


def stream_lanes_on_disk(
    items: Iterator[T],
    lane_of: Callable[[T], Hashable],
    stream: Stream[T, R],
    folder: Path,
    rank: Callable[[T], int],
) -> Iterator[R]:
    """The same, one lane at a time and in the order of `rank`, through a temporary file."""
    with tempfile.TemporaryFile(dir=folder) as file:

        def store(value: object) -> int:
            offset = file.seek(0, io.SEEK_END)
            pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
            return offset

        def load(offset: int) -> Any:
            file.seek(offset)
            return pickle.load(file)

        lanes = defaultdict(list)
        for item in items:
            lanes[lane_of(item)].append((rank(item), store(item)))
        results: dict[int, int] = {}
        for ranked in lanes.values():
            offsets = [offset for _, offset in sorted(ranked)]
            results.update(zip(offsets, map(store, stream(map(load, offsets))), strict=True))
        for offset in sorted(results):
            yield load(results[offset])
