"""The mean of each sample in a representation with few columns, such as a PCA."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from nam._utils import in_memory, is_dask

from ._blocks import iter_row_blocks

_ROWS_PER_BLOCK = 50_000


def sample_means(matrix: Any, width: int, codes: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples x columns of means, and for each group the scatter matrix of the cells around their samples' means.

    It reads at most `width` leading columns, once. `codes` gives each cell's sample, or -1 to leave it out, and
    `groups` each sample's group.
    """
    sizes = np.bincount(codes[codes >= 0], minlength=len(groups))[:, None]
    sums = products = origin = np.empty(0)
    for rows, block in _dense_blocks(matrix, width):
        own, values = codes[rows][codes[rows] >= 0], block[codes[rows] >= 0].astype(np.float64)
        if not len(own):
            continue
        if not origin.size:
            # Squares about a point among the cells keep their precision, and a constant column gives exactly 0.
            origin, n_columns = values[0].copy(), values.shape[1]
            sums, products = np.zeros((len(groups), n_columns)), np.zeros((groups.max() + 1, n_columns, n_columns))
        values -= origin
        if not np.isfinite(values).all():
            msg = "The cells' representation has NaN or infinite values. Remove those cells, or compute it again."
            raise ValueError(msg)
        sums += sparse.csc_array((np.ones(len(own)), own, np.arange(len(own) + 1)), (len(groups), len(own))) @ values
        of_cells = groups[own]
        for group in np.unique(of_cells):
            members = values[of_cells == group]
            products[group] += members.T @ members
    means = sums / sizes
    for group in range(len(products)):
        products[group] -= sums[groups == group].T @ means[groups == group]
    return means + origin, products


def _dense_blocks(matrix: Any, width: int) -> Iterator[tuple[slice, np.ndarray]]:
    if hasattr(matrix, "columns"):
        matrix = in_memory(matrix).iloc[:, :width].astype(float).to_numpy()
    matrix = matrix[:, None] if len(matrix.shape) == 1 else matrix
    if isinstance(matrix, np.ndarray):
        for start in range(0, len(matrix), _ROWS_PER_BLOCK):
            rows = slice(start, start + _ROWS_PER_BLOCK)
            yield rows, np.asarray(matrix[rows, :width])
    else:
        for rows, block in iter_row_blocks(matrix[:, :width] if is_dask(matrix) else matrix):
            yield rows, block[:, :width].toarray()
