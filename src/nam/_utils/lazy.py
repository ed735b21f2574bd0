"""Handle data that is not in memory yet."""

from typing import Any
from uuid import uuid4


def in_memory(value: Any) -> Any:
    """`value`, loaded if it is a Dask array or a table that anndata left on disk."""
    if is_dask(value):
        return value.compute()
    return value.to_memory() if hasattr(value, "to_memory") else value


def is_dask(array: object) -> bool:
    """Whether `array` is a Dask array, without importing Dask."""
    return any(base.__module__.startswith("dask.") for base in type(array).__mro__)


class DaskChunks:
    """The chunks of a Dask array, to be computed a few at a time.

    Dask goes through an array's whole graph on every `compute`, so a loop over its blocks takes quadratic time.
    Here the graph is built once, and each request gets only the tasks that it needs.
    """

    def __init__(self, array: Any) -> None:
        if any(size != size for size in array.shape):
            msg = "The Dask array has chunks of unknown size. Call its `compute_chunk_sizes()` first."
            raise ValueError(msg)
        self.graph = dict(array.__dask_graph__())
        # For a matrix, keys[i][j] is the chunk in band i of the rows and band j of the columns.
        self.keys = array.__dask_keys__()

    def delayed(self, groups: list[list[Any]]) -> list[list[Any]]:
        """A `dask.delayed` object for each key in each group."""
        from dask.delayed import Delayed
        from dask.highlevelgraph import HighLevelGraph
        from dask.optimization import cull

        tasks, _ = cull(self.graph, [key for group in groups for key in group])
        layer = f"chunks-{uuid4().hex}"
        graph = HighLevelGraph.from_collections(layer, tasks)
        return [[Delayed(key, graph, layer=layer) for key in group] for group in groups]
