"""Subset an AnnData object with a single copy of what is kept. anndata's own indexing of both axes makes two."""

from copy import deepcopy
from itertools import chain
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from nam._matrix import count_stored, dask_row_bands, iter_row_blocks
from nam._utils import in_memory, is_dask

from ._kernels import copy_kept


def subset(adata: AnnData, rows: np.ndarray, columns: np.ndarray) -> AnnData:
    """A copy of the chosen rows and columns. Dask arrays stay lazy; backed data is loaded."""
    slots: dict[str, Any] = {slot: dict(getattr(adata, slot)) for slot in ("obsm", "varm", "obsp", "varp")}
    obs, var = in_memory(adata.obs), in_memory(adata.var)
    result = AnnData(obs=obs.copy(deep=False), var=var.copy(deep=False), uns=deepcopy(dict(adata.uns)), **slots)
    result = result[rows, columns].copy()
    if (not adata.isbacked or "X" in adata.file) and adata.X is not None:
        result.X = take(adata.X, rows, columns)
    for name, layer in adata.layers.items():
        if name is not None:
            result.layers[name] = take(layer, rows, columns)
    if (raw := adata.raw) is not None:
        every = np.ones(raw.n_vars, dtype=bool)
        result.raw = AnnData(take(raw.X, rows, every), var=raw.var.copy(), varm=dict(raw.varm))
    return result


def take(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    """The chosen rows and columns, sparse or dense like `matrix`."""
    if is_dask(matrix):
        if sparse.issparse(matrix._meta):
            return _take_chunks(matrix, rows, columns)
        matrix = matrix if rows.all() else matrix[rows]
        return matrix if columns.all() else matrix[:, columns]
    if isinstance(matrix, np.ndarray):
        matrix = np.asarray(matrix)
        return matrix.T[np.ix_(columns, rows)].T if np.isfortran(matrix) else matrix[np.ix_(rows, columns)]
    if sparse.issparse(matrix):
        kept = take_csr(matrix.T, columns, rows).T if matrix.format == "csc" else take_csr(matrix, rows, columns)
        return kept if isinstance(matrix, sparse.spmatrix) else getattr(sparse, f"{kept.format}_array")(kept)
    kept = take_csr(matrix, rows, columns)
    return kept if hasattr(matrix, "format") else kept.toarray()


def take_csr(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_matrix:
    """The chosen rows and columns of any matrix, as CSR in memory."""
    # Room for every value costs nothing, since memory is only taken once it is written.
    # `copy_kept` may write one value past those that it keeps.
    capacity = count_stored(matrix) + 1
    index_type = np.int32 if max(capacity, *matrix.shape) < 2**31 else np.int64
    data = np.empty(capacity, dtype=np.float32 if matrix.dtype == np.float16 else matrix.dtype)
    indices, indptr = np.empty(capacity, dtype=index_type), np.zeros(rows.sum() + 1, dtype=index_type)
    new_columns = np.where(columns, np.cumsum(columns) - 1, -1).astype(index_type)
    done = 0
    for part, block in iter_row_blocks(matrix):
        copy_kept(block.data, block.indices, block.indptr, rows[part], new_columns, data, indices, indptr[done:])
        done += rows[part].sum()
    data.resize(indptr[-1], refcheck=False)
    indices.resize(indptr[-1], refcheck=False)
    return sparse.csr_matrix((data, indices, indptr), shape=(rows.sum(), columns.sum()))


def _take_chunks(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> Any:
    import dask.array as da
    from dask.delayed import delayed

    meta, shared = sparse.csr_matrix((0, 0), dtype=matrix.dtype), delayed(columns)
    chunks = [
        da.from_delayed(
            delayed(take_csr)(block, rows[part], shared), (int(rows[part].sum()), int(columns.sum())), meta=meta
        )
        for part, block in chain.from_iterable(dask_row_bands(matrix, matrix.numblocks[0]))
        if rows[part].any()
    ]
    return da.concatenate(chunks)
