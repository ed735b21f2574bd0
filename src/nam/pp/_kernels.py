"""Loops over the stored values of a CSR block. Each is serial and releases the GIL."""

import numpy as np
from numba import njit

from nam._utils.compiling import CACHE

_FAST = {"contract", "reassoc"}


@njit(nogil=True, cache=CACHE)
def column_sums(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, rows: np.ndarray, n_columns: int
) -> np.ndarray:
    """For each column, over the chosen rows: the number of positive values, their sum and sum of squares."""
    sums = np.zeros((n_columns, 3))
    for row in np.flatnonzero(rows):
        for entry in range(indptr[row], indptr[row + 1]):
            column, value = indices[entry], np.float64(data[entry])
            sums[column, 0] += value > 0
            sums[column, 1] += value
            sums[column, 2] += value * value
    return sums


@njit(nogil=True, cache=CACHE)
def copy_kept(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    rows: np.ndarray,
    new_columns: np.ndarray,
    out_data: np.ndarray,
    out_indices: np.ndarray,
    out_indptr: np.ndarray,
) -> None:
    """Append the chosen rows at `out_indptr[0]`, without the columns whose new number is negative."""
    filled = out_indptr[0]
    for position, row in enumerate(np.flatnonzero(rows)):
        for entry in range(indptr[row], indptr[row + 1]):
            # Always writing, and advancing only if kept, avoids a branch that cannot be predicted.
            column = new_columns[indices[entry]]
            out_data[filled], out_indices[filled] = data[entry], column
            filled += column >= 0
        out_indptr[position + 1] = filled


@njit(nogil=True, cache=CACHE, fastmath=_FAST)
def multiply(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, vectors: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    """`block @ vectors - offset`."""
    scores = np.empty((len(indptr) - 1, vectors.shape[1]), dtype=np.float32)
    for row in range(len(scores)):
        score = scores[row]
        score[:] = -offset
        entry, stop = indptr[row], indptr[row + 1]
        # Four values at a time, so that the sum is loaded and stored a quarter as often.
        while entry + 4 <= stop:
            a, b = vectors[indices[entry]], vectors[indices[entry + 1]]
            c, d = vectors[indices[entry + 2]], vectors[indices[entry + 3]]
            w, x, y, z = data[entry], data[entry + 1], data[entry + 2], data[entry + 3]
            for k in range(len(score)):
                score[k] += w * a[k] + x * b[k] + y * c[k] + z * d[k]
            entry += 4
        for rest in range(entry, stop):
            a, w = vectors[indices[rest]], data[rest]
            for k in range(len(score)):
                score[k] += w * a[k]
    return scores


@njit(nogil=True, cache=CACHE, fastmath=_FAST)
def multiply_transposed(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, scores: np.ndarray, n_columns: int
) -> np.ndarray:
    """`block.T @ scores`."""
    product = np.zeros((n_columns, scores.shape[1]), dtype=np.float32)
    for row in range(len(scores)):
        score = scores[row]
        for entry in range(indptr[row], indptr[row + 1]):
            target, value = product[indices[entry]], data[entry]
            for k in range(len(score)):
                target[k] += value * score[k]
    return product
