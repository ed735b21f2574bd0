"""Run a function over the row blocks of a matrix, on threads or on Dask's workers."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from nam._utils import is_dask
from nam._utils.threads import count_threads

from ._blocks import dask_row_bands, iter_row_blocks

T = TypeVar("T")
# Dask chunks in one graph, which bounds the results that are held at once.
_BATCH = 64
_VALUES_PER_TASK = 500_000


def map_row_blocks(
    function: Callable[[slice, sparse.csr_matrix], T], matrix: Any, n_jobs: int | None = None
) -> Iterator[T]:
    """Yield `function(rows, block)` in the order of the rows, so that threads change no sum."""
    n_threads = count_threads(n_jobs)
    if is_dask(matrix):
        yield from _map_chunks(function, matrix)
        return
    calls = (partial(function, rows, block) for rows, block in iter_row_blocks(matrix))
    with ThreadPoolExecutor(n_threads) as pool:
        yield from _in_order(pool, calls, n_threads)


def map_sample_rows(
    function: Callable[[sparse.csr_matrix, np.ndarray, np.ndarray], T],
    matrix: Any,
    codes: np.ndarray,
    n_jobs: int | None,
) -> Iterator[tuple[int, T]]:
    """Call `function(block, rows, codes of the block)` on all cells whose code is not -1; yield (len(rows), result).

    `rows` are sorted by sample, and no two threads hold the same sample at once. So `function` may add to its
    samples' sums without a lock, and no sum depends on the number of threads.
    """
    n_threads = count_threads(n_jobs)
    is_one_block = sparse.issparse(matrix) and matrix.format == "csr" and matrix.has_canonical_format
    with ThreadPoolExecutor(n_threads) as pool:
        for cells, block in [(slice(None), matrix)] if is_one_block else iter_row_blocks(matrix):
            parts = _split_by_sample(codes[cells], min(4 * n_threads, 1 + block.nnz // _VALUES_PER_TASK))
            calls = (partial(function, block, rows, codes[cells]) for rows in parts)
            yield from zip(map(len, parts), _in_order(pool, calls, len(parts)), strict=True)


def _in_order(pool: ThreadPoolExecutor, calls: Iterable[Callable[[], T]], n_ahead: int) -> Iterator[T]:
    """Yield the results in order, while up to `n_ahead` later calls run."""
    running: deque[Future[T]] = deque()
    for call in calls:
        running.append(pool.submit(call))
        if len(running) > n_ahead:
            yield running.popleft().result()
    yield from (future.result() for future in running)


def _split_by_sample(codes: np.ndarray, n_parts: int) -> list[np.ndarray]:
    # The smallest type that holds the codes, since NumPy's radix sort is for 16 bits at most.
    rows = np.argsort(codes.astype(np.min_scalar_type(-2 - codes.max())), kind="stable")
    rows = rows[codes[rows] >= 0]
    if not rows.size:
        return []
    ordered = codes[rows]
    return np.split(rows, np.searchsorted(ordered, ordered[np.arange(1, n_parts) * len(rows) // n_parts]))


def _map_chunks(function: Callable[[slice, sparse.csr_matrix], T], matrix: Any) -> Iterator[T]:
    from dask.base import compute
    from dask.delayed import delayed

    # One node of the graph, so that the arrays bound to the function are sent once.
    shared = delayed([function], traverse=False)
    for bands in dask_row_bands(matrix, _BATCH):
        yield from compute(*(delayed(_call)(shared, rows, block) for rows, block in bands))


def _call(shared: list[Callable[[slice, sparse.csr_matrix], T]], rows: slice, block: sparse.csr_matrix) -> T:
    return shared[0](rows, block)
