"""A Dask graph of overlapping windows that needs little memory, whatever the array's size.

`map_overlap` shares each chunk among its neighbours, and Dask then holds about half of a large
image at once. Here each window can have reads of its own, so it depends on no other window.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate, product
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from dask._task_spec import DataNode, List, Task, TaskRef, convert_legacy_graph
from dask.array import Array
from dask.base import clone_key, tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph

_CHEAP_TASKS = 16  # a read with some slices and casts; a filter over neighbours takes more
_CHEAP_CHUNK_SIDE = 4096


class Window(NamedTuple):
    """Along one axis: what is read, and the part of it that is kept."""

    start: int
    stop: int
    core_start: int
    core_stop: int

    @property
    def core(self) -> slice:
        return slice(self.core_start - self.start, self.core_stop - self.start)


def map_windows(
    function: Callable[..., Any],
    plans: Array,
    arrays: Sequence[Array],
    windows: Sequence[Sequence[Window]],
    reread: bool,
) -> Array:
    """Join the cores of `function(origin, plans' block, *arrays' windows)` over both axes.

    `arrays` are frames (..., C, H, W), whose leading blocks are those of `plans`, then any planes
    (H, W). With `reread`, nothing that was read for a plan is kept, or read before it is made.
    """
    frames = arrays[0]
    name = f"denoise-{tokenize(function, plans, arrays, windows, reread)}"
    layer: dict[Any, Any] = {}
    readers = [_Reader(array, layer, name, reread) for array in arrays]
    for batch in np.ndindex(plans.numblocks):
        plan = TaskRef((plans.name, *batch))
        for (i, rows), (j, columns) in product(*map(enumerate, windows)):
            key = (name, *batch, 0, i, j)
            inputs = [reader.window((*batch, 0), rows, columns, key, plan) for reader in readers]
            layer[key] = Task(
                key, _core_of, function, DataNode(None, (rows, columns)), plan, *inputs
            )
    cores = [tuple(w.core_stop - w.core_start for w in axis) for axis in windows]
    sources: list[Any] = [plans, *arrays]
    graph = HighLevelGraph.from_collections(name, layer, dependencies=sources)
    return Array(graph, name, (*frames.chunks[:-2], *cores), meta=frames)


class _Reader:
    """Makes the tasks that cut windows out of one array."""

    def __init__(self, array: Array, layer: dict[Any, Any], name: str, reread: bool) -> None:
        self.array, self.layer, self.name = array, layer, name
        self.edges = [[0, *accumulate(sides)] for sides in array.chunks[-2:]]
        self.repeatable: dict[Any, Any] = {}
        if reread:
            keys = set(flatten(array.__dask_keys__()))
            graph = convert_legacy_graph(dict(array.dask.cull(keys)))
            self.repeatable = {
                key: node
                for key, node in graph.items()
                if not isinstance(node, DataNode) and key not in node.dependencies  # not in memory
            }

    def window(
        self, leading: tuple[int, ...], rows: Window, columns: Window, owner: Any, gate: TaskRef
    ) -> Task:
        leading = leading[: self.array.ndim - 2]

        def cut(i: int, down: slice, j: int, across: slice) -> Task:
            chunk = (self.array.name, *leading, i, j)
            copy = self._copy(chunk, owner if self._is_cheap(chunk) else self.name, gate)
            return Task(None, getitem, TaskRef(copy), (..., down, across))

        across = _spans(self.edges[1], columns)
        grid = [List(*(cut(*row, *part) for part in across)) for row in _spans(self.edges[0], rows)]
        return Task(None, _join, List(*grid))

    def _inputs(self, key: Any) -> list[Any]:
        return [source for source in self.repeatable[key].dependencies if source in self.repeatable]

    def _is_cheap(self, chunk: Any) -> bool:
        if chunk not in self.repeatable or max(self.array.chunksize[-2:]) > _CHEAP_CHUNK_SIDE:
            return False
        needed = [chunk]
        for key in needed:
            needed += self._inputs(key)
            if len(needed) > _CHEAP_TASKS:
                return False
        return True

    def _copy(self, chunk: Any, seed: Any, gate: TaskRef) -> Any:
        """Copy the tasks that make `chunk`, once per `seed`, and have them wait for `gate`.

        `dask.graph_manipulation.bind` would leave slices and rechunks tied to the original tasks.
        """
        if chunk not in self.repeatable:
            return chunk
        pending = [chunk]
        while pending:
            key = pending.pop()
            if (copy := clone_key(key, seed)) not in self.layer:
                inputs = {source: clone_key(source, seed) for source in self._inputs(key)}
                node = self.repeatable[key].substitute(inputs, key=copy)
                self.layer[copy] = node if inputs else Task(copy, _first, node, gate)
                pending += inputs
        return clone_key(chunk, seed)


def _spans(edges: list[int], window: Window) -> list[tuple[int, slice]]:
    """The chunks that a window covers, and its part of each."""
    first, last = bisect_right(edges, window.start) - 1, bisect_left(edges, window.stop)
    return [
        (i, slice(max(window.start - edges[i], 0), window.stop - edges[i]))
        for i in range(first, last)
    ]


def _join(grid: list[list[Any]]) -> Any:
    return np.concatenate([np.concatenate(row, axis=-1) for row in grid], axis=-2)


def _core_of(function: Callable[..., Any], place: tuple[Window, Window], *inputs: Any) -> Any:
    rows, columns = place
    return function((rows.start, columns.start), *inputs)[..., rows.core, columns.core]


def _first(value: Any, _gate: object) -> Any:
    return value
