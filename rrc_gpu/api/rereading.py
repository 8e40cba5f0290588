"""Has Dask read an array a second time, later, rather than keep it in memory until then."""

from typing import Any

import numpy as np
from dask._task_spec import Alias, DataNode, Task, TaskRef, convert_legacy_graph
from dask.array import Array
from dask.base import clone_key, tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph


def reread_after(array: Array, gates: Array) -> Array:
    """`array` from a copy of its graph, in which no chunk is read before its gate is computed.

    The blocks of `gates` are those of the leading axes of `array`, all but the last three.
    `dask.graph_manipulation.bind` is meant for this, but leaves slices and rechunks tied to the
    original graph.
    """
    seed = tokenize(array.name, gates.name)
    name = f"reread-{seed}"
    keys = set(flatten(array.__dask_keys__()))
    graph = convert_legacy_graph(dict(array.__dask_graph__().cull(keys)))
    copies = {
        key: clone_key(key, seed)
        for key, node in graph.items()
        if not isinstance(node, DataNode) and key not in node.dependencies  # not in memory already
    }
    layer: dict[Any, Any] = {}
    for index in np.ndindex(array.numblocks):
        gate = TaskRef((gates.name, *(index[:-3] or (0,) * gates.ndim)))
        chunk = (array.name, *index)
        layer[name, *index] = Alias((name, *index), copies.get(chunk, chunk))
        pending = [chunk]
        while pending:
            key = pending.pop()
            if key in copies and copies[key] not in layer:
                inputs = {
                    source: copies[source] for source in graph[key].dependencies & copies.keys()
                }
                node = graph[key].substitute(inputs, key=copies[key])
                layer[copies[key]] = node if inputs else Task(copies[key], _first, node, gate)
                pending += inputs
    combined = HighLevelGraph.from_collections(name, layer, dependencies=[array, gates])
    return Array(combined, name, array.chunks, meta=array)


def _first(value: Any, _gate: object) -> Any:
    return value
