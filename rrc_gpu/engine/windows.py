"""A Dask graph of overlapping windows that needs little memory, whatever the array's size.

`map_overlap` shares each chunk among its neighbours, and Dask then holds about half of a large
image at once. Here each window can read for itself, so it depends on no other window.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy
from functools import partial
from typing import Any

import dask
import dask.array as da
from dask.array.utils import meta_from_array
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from ..planes.pieces import Piece, Span

_CHEAP_TASKS = 16  # a read with some slices and casts; a filter over neighbours takes more
_CHEAP_SHARERS = 16  # chunks that are cut from one read


def map_windows(
    function: Callable[..., Any],
    plans: da.Array,
    arrays: Sequence[da.Array],
    spans: dict[int, list[Span]],
    reread: bool,
    dtype: Any = None,
) -> da.Array:
    """Join what is kept of `function(origin, plans' block, *arrays' windows)`.

    `arrays` are frames, whose leading blocks are those of `plans`, then any σ. `spans` go along
    their axes ([T], H, W). With `reread`, a window makes its own chunks once its plan is made, if
    that is cheap.
    """
    plans = plans[..., *[None] * (len(spans) + 1)]
    tiles = [_cut(array, spans, reread) for array in arrays]
    chunks = list(arrays[0].chunks)
    for axis, along in spans.items():
        chunks[axis] = tuple(span.kept.stop - span.kept.start for span in along)
    kept_of, meta = partial(_kept_of, function, spans), meta_from_array(arrays[0], dtype=dtype)
    result = da.map_blocks(kept_of, plans, *tiles, chunks=tuple(chunks), meta=meta)
    return _isolate(result, [plans, *filter(_is_costly, arrays)]) if reread else result


def _cut(array: Any, spans: dict[int, list[Span]], copied: bool) -> Any:
    """The windows along each of those axes, one after another, and each as one chunk."""
    spans = {axis: along for axis, along in spans.items() if array.shape[axis] > 1}
    for axis, along in spans.items():
        after = (slice(None),) * (-1 - axis)
        array = da.concatenate([array[..., span.read, *after] for span in along], axis)
    if copied:  # a view would hold all of its chunk
        array = da.map_blocks(copy, array, meta=meta_from_array(array))
    chunks = list(array.chunks)
    for axis, along in spans.items():
        chunks[axis] = tuple(span.read.stop - span.read.start for span in along)
    return array.rechunk(tuple(chunks), method="tasks")


def _kept_of(function: Any, spans: Any, plans: Any, *tiles: Any, block_id: Any = None) -> Any:
    piece = Piece(tuple(along[block_id[axis]] for axis, along in spans.items()))
    result = function(piece.origin, plans[..., *[0] * (len(spans) + 1)], *tiles)
    return result[..., *piece.slices("own")]


def _is_costly(array: da.Array) -> bool:
    """Whether making each chunk alone would repeat much work, or needs the scheduler."""
    graph, sharers = dict(array.dask), Counter[Any]()
    for chunk in flatten(array.__dask_keys__()):
        tasks = _split(graph, chunk)[0]
        sharers.update(tasks.keys())
        most = _CHEAP_SHARERS if len(tasks) <= _CHEAP_TASKS else 1
        if any(sharers[key] > most for key in tasks):
            return True
    return any(getattr(graph[key], "block_fusion", False) for key in sharers)  # a P2P barrier


def _isolate(array: da.Array, shared: list[da.Array]) -> Any:
    """Make each chunk in one task, from nothing but stored values and the chunks of `shared`."""
    whole: Any = array.dask
    graph = dict(whole) | dict.fromkeys(flatten([source.__dask_keys__() for source in shared]))
    pieces = {}
    for key in flatten(array.__dask_keys__()):
        tasks, inputs = _split(graph, key)
        pieces[key] = Task(key, _run, DataNode(None, (tasks, key, inputs)), *map(TaskRef, inputs))
    if isinstance(whole, HighLevelGraph):
        found = [layer.annotations or {} for layer in whole.layers.values()]
        fixed = [{k: v for k, v in notes.items() if not callable(v)} for notes in found]
        layer = MaterializedLayer(pieces, dask.config.merge(*fixed))  # `retries`, `resources`, ...
        needs = {**whole.dependencies, array.name: set(whole.layers) - {array.name}}
        whole = HighLevelGraph({**whole.layers, array.name: layer}, needs)
    else:  # query planning
        whole = {**whole, **pieces}
    rebuild, arguments = array.__dask_postpersist__()
    return rebuild(whole, *arguments)


def _split(graph: dict[Any, Any], key: Any) -> tuple[dict[Any, Any], list[Any]]:
    """The tasks that make `key`, and the keys of the stored values that they start from."""
    part, needs = cull(graph, [key])
    tasks = {k: task for k, task in part.items() if dask.istask(task) or set(needs[k]) - {k}}
    return tasks, [k for k in part if k not in tasks]


def _run(recipe: Any, *values: Any) -> Any:
    tasks, key, inputs = recipe
    stored = {k: DataNode(k, value) for k, value in zip(inputs, values, strict=True)}
    return dask.get(tasks | stored, key, callbacks=())
