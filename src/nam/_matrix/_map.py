"""Run a function over the row blocks of a matrix, on threads or on Dask's workers."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from nam._utils import is_dask
from nam._utils.threads import count_threads

from ._blocks import as_csr, iter_row_blocks

T = TypeVar("T")
# Dask chunks in one graph, which bounds the results that are held at once.
_BATCH = 64


def map_row_blocks(
    function: Callable[[slice, sparse.csr_matrix], T], matrix: Any, n_jobs: int | None = None
) -> Iterator[T]:
    """Yield `function(rows, block)` in the order of the rows, so that threads change no sum."""
    n_threads = count_threads(n_jobs)
    if is_dask(matrix):
        yield from _map_chunks(function, matrix)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        running: deque[Future[T]] = deque()
        for rows, block in iter_row_blocks(matrix):
            running.append(pool.submit(function, rows, block))
            if len(running) > n_threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)


def dask_row_chunks(matrix: Any) -> list[tuple[slice, Any]]:
    """The rows of each band of chunks, and the delayed CSR block that holds them."""
    from dask.delayed import delayed

    if np.isnan(matrix.shape).any():
        msg = "The Dask array has chunks of unknown size. Call its `compute_chunk_sizes()` first."
        raise ValueError(msg)
    edges = np.cumsum([0, *matrix.chunks[0]]).tolist()
    bands = zip(edges[:-1], edges[1:], matrix.to_delayed(), strict=True)
    return [(slice(start, stop), delayed(_join)(*parts)) for start, stop, parts in bands if stop > start]


def _join(*parts: Any) -> sparse.csr_matrix:
    blocks = [as_csr(part) for part in parts]
    return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")


def _map_chunks(function: Callable[[slice, sparse.csr_matrix], T], matrix: Any) -> Iterator[T]:
    from dask.base import compute
    from dask.delayed import delayed

    # One node of the graph, so that the arrays bound to the function are sent once.
    shared = delayed([function], traverse=False)
    tasks = [delayed(_call)(shared, rows, block) for rows, block in dask_row_chunks(matrix)]
    for start in range(0, len(tasks), _BATCH):
        yield from compute(*tasks[start : start + _BATCH])


def _call(shared: list[Callable[[slice, sparse.csr_matrix], T]], rows: slice, block: sparse.csr_matrix) -> T:
    return shared[0](rows, block)
