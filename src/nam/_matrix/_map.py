"""Run a function over the row blocks of a matrix, on threads or on Dask's workers."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from scipy import sparse

from nam._utils import is_dask
from nam._utils.threads import count_threads

from ._blocks import dask_row_bands, iter_row_blocks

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


def _map_chunks(function: Callable[[slice, sparse.csr_matrix], T], matrix: Any) -> Iterator[T]:
    from dask.base import compute
    from dask.delayed import delayed

    # One node of the graph, so that the arrays bound to the function are sent once.
    shared = delayed([function], traverse=False)
    for bands in dask_row_bands(matrix, _BATCH):
        yield from compute(*(delayed(_call)(shared, rows, block) for rows, block in bands))


def _call(shared: list[Callable[[slice, sparse.csr_matrix], T]], rows: slice, block: sparse.csr_matrix) -> T:
    return shared[0](rows, block)
