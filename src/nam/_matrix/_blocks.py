"""Read an expression matrix block by block, wherever and however it is stored."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from nam._utils import is_dask
from nam._utils.lazy import DaskChunks

# Stored values in one block: large enough to hide Python's overhead, small beside any large matrix.
BLOCK_VALUES = 4_000_000


def as_csr(block: Any) -> sparse.csr_matrix:
    """An in-memory block as CSR without duplicate entries. It may share memory with `block`."""
    if not sparse.issparse(block):
        block = np.asarray(block)
        block = block.astype(np.float32) if block.dtype == np.float16 else block
    csr = block if isinstance(block, sparse.csr_matrix) else sparse.csr_matrix(block)
    if not csr.has_canonical_format:
        csr = csr.copy()
        csr.sum_duplicates()
    return csr


def iter_row_blocks(matrix: Any) -> Iterator[tuple[slice, sparse.csr_matrix]]:
    """Yield (rows, CSR block) in order. Blocks may share memory with `matrix`: never write to them."""
    if is_dask(matrix):
        for bands in dask_row_bands(matrix, 1):
            yield from ((rows, block.compute()) for rows, block in bands)
        return
    if getattr(matrix, "format", None) == "csc":
        yield from _iter_csc(matrix)
        return
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
    for rows in _split(matrix.shape[0], count_stored(matrix) / BLOCK_VALUES):
        yield rows, as_csr(_csr_rows(matrix, rows) if sparse.issparse(matrix) else matrix[rows])


def dask_row_bands(matrix: Any, batch: int) -> Iterator[list[tuple[slice, Any]]]:
    """Yield the bands of a Dask array, `batch` at a time: their rows, and the delayed CSR block of each."""
    from dask.delayed import delayed

    chunks = DaskChunks(matrix)
    edges = np.cumsum([0, *matrix.chunks[0]]).tolist()
    filled = np.flatnonzero(matrix.chunks[0]).tolist()
    for start in range(0, len(filled), batch):
        bands = filled[start : start + batch]
        parts = chunks.delayed([chunks.keys[band] for band in bands])
        yield [(slice(*edges[band : band + 2]), delayed(_join)(*own)) for band, own in zip(bands, parts, strict=True)]


def _join(*parts: Any) -> sparse.csr_matrix:
    blocks = [as_csr(part) for part in parts]
    return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")


def count_stored(matrix: Any) -> int:
    """The number of stored values: every entry, unless the matrix is sparse."""
    if sparse.issparse(matrix):
        return matrix.nnz
    return matrix.group["data"].shape[0] if hasattr(matrix, "group") else matrix.shape[0] * matrix.shape[1]


def _split(length: int, n_parts: float) -> list[slice]:
    step = max(1, int(np.ceil(length / max(1.0, n_parts))))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def _wrap(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, n_columns: int) -> sparse.csr_matrix:
    # SciPy's slicing and its constructor both copy part of a larger array; setting the arrays does not.
    block = sparse.csr_matrix((len(indptr) - 1, n_columns), dtype=data.dtype)
    block.data, block.indices, block.indptr = np.asarray(data), indices, indptr
    return block


def _csr_rows(matrix: Any, rows: slice) -> sparse.csr_matrix:
    indptr = matrix.indptr[rows.start : rows.stop + 1]
    stored = slice(indptr[0], indptr[-1])
    block = _wrap(matrix.data[stored], matrix.indices[stored], indptr - indptr[0], matrix.shape[1])
    block.has_canonical_format = matrix.has_canonical_format
    return block


def _iter_csc(matrix: Any) -> Iterator[tuple[slice, sparse.csr_matrix]]:
    # In CSC, reading any range of rows scans the whole matrix, so the rows are read in a few large bands.
    n_blocks = count_stored(matrix) / BLOCK_VALUES
    for band in _split(matrix.shape[0], min(n_blocks, 8)):
        if sparse.issparse(matrix):
            part = matrix[band]
        else:
            part = sparse.hstack([matrix[:, genes][band] for genes in _split(matrix.shape[1], n_blocks)])
        for rows, block in iter_row_blocks(part.tocsr()):
            yield slice(band.start + rows.start, band.start + rows.stop), block


def row_totals(block: sparse.csr_matrix) -> np.ndarray:
    """The sum of each row, in float64."""
    totals = np.zeros(block.shape[0])
    filled = np.diff(block.indptr) > 0
    totals[filled] = np.add.reduceat(block.data, block.indptr[:-1][filled], dtype=np.float64)
    return totals


def log_normalize(
    block: sparse.csr_matrix, target_sum: float = 1e4, *, totals: np.ndarray | None = None
) -> sparse.csr_matrix:
    """log1p of the counts after scaling each cell to `target_sum`, in float32. Empty cells stay zero.

    `totals` replaces the row sums when `block` holds only some of the genes. The result shares its index
    arrays with `block`.
    """
    totals = row_totals(block) if totals is None else totals
    factors = np.divide(target_sum, totals, out=np.zeros(len(totals)), where=totals > 0)
    values = np.repeat(factors.astype(np.float32), np.diff(block.indptr))
    np.multiply(values, block.data, out=values, casting="same_kind")
    return _wrap(np.log1p(values, out=values), block.indices, block.indptr, block.shape[1])


def check_values(block: sparse.csr_matrix, *, logged: bool) -> None:
    """Raise if `block` has values that are not finite or, among counts, negative."""
    lowest, highest = block.data.min(initial=0), block.data.max(initial=0)
    if not np.isfinite([lowest, highest]).all():
        msg = "The expression matrix has NaN or infinite values. Remove them, or use the raw counts."
        raise ValueError(msg)
    if lowest < 0 and not logged:
        msg = "The expression matrix has negative values, which are no counts. Name the counts' `layer`."
        raise ValueError(msg)
