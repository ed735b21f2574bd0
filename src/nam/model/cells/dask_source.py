"""Cells in a Dask array. They stay on the workers; parameters, statistics and samples travel."""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from nam._utils import import_extra

from .batch import Batch, canonical_order
from .source import Cells, T, batch_size

dask = import_extra("dask", extra="dask", purpose="A fit on a Dask array")


class DaskCells(Cells):
    """Batches persisted on the active scheduler. Their recipe is kept, so a lost batch is rebuilt."""

    def __init__(self, rows: Any, donors: np.ndarray, n_donors: int) -> None:
        # A task costs the scheduler about a millisecond, so batches are fewer than in memory.
        size = batch_size(len(donors), 8)
        starts = range(0, len(donors), size)
        chunks = rows.rechunk((size, -1)).to_delayed().ravel()
        owners = [donors[start : start + size].astype(np.int32) for start in starts]
        prepare = dask.delayed(_prepare)
        self.batches = dask.persist(*map(prepare, chunks, owners, [n_donors] * len(starts), starts))
        super().__init__(np.bincount(donors), rows.shape[1], [np.unique(part) for part in owners])

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Run where the batches are."""
        name = f"nam-{function.__name__}-{uuid4().hex}"
        tasks = [
            dask.delayed(_Call(function, its), name=f"{name}-call-{index}")(batch, dask_key_name=(name, index))
            for index, (batch, its) in enumerate(zip(self.batches, arguments, strict=True))
        ]
        return list(dask.compute(*tasks, optimize_graph=False))


class _Call:
    """A function with its later arguments, which Dask then neither hashes nor searches for keys."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, batch: Batch) -> Any:
        return self.function(batch, *self.arguments)


def _prepare(chunk: Any, donors: np.ndarray, n_donors: int, offset: int) -> Batch:
    rows = sparse.csr_array(chunk) if sparse.issparse(chunk) else np.asarray(chunk)
    return Batch.gather(rows, donors, *canonical_order(rows, donors, n_donors), offset)
