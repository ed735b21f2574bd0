"""Simulated counts, and every way to store them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

IN_MEMORY = {
    "dense": lambda x: x,
    "dense_fortran_int": lambda x: np.asfortranarray(x.astype(np.int32)),
    "csr": sparse.csr_matrix,
    "csr_uint16": lambda x: sparse.csr_matrix(x.astype(np.uint16)),
    "csr_array": sparse.csr_array,
    "csc": sparse.csc_matrix,
}
STORAGES = [
    *IN_MEMORY,
    "csr_duplicates",
    "view",
    "backed_dense",
    "backed_csr",
    "backed_csc",
    "dask_dense",
    "dask_csr",
    "dask_csc",
]


def make_counts(n_cells=300, n_genes=120, seed=0):
    rng = np.random.default_rng(seed)
    profiles = np.exp(rng.normal(-1, 1.2, n_genes) + rng.normal(0, 1, (6, n_genes)))
    types = rng.choice(6, n_cells, p=np.arange(1, 7) / 21)
    counts = rng.poisson(profiles[types] * rng.lognormal(0, 0.4, (n_cells, 1))).astype(np.float32)
    obs = pd.DataFrame(
        {"donor": pd.Categorical([f"d{j}" for j in rng.integers(20, size=n_cells)]), "score": rng.beta(6, 1, n_cells)},
        index=[f"c{i}" for i in range(n_cells)],
    )
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=[f"g{i}" for i in range(n_genes)]))


def stored_as(adata, storage, folder):
    """A copy of a dense `adata` with its X in one of STORAGES."""
    adata, counts = adata.copy(), adata.X.copy()
    place, _, kind = storage.partition("_")
    if storage == "view":
        adata.X = sparse.csr_matrix(counts)
        return adata[np.arange(adata.n_obs)]
    if storage == "csr_duplicates":
        once = sparse.csr_matrix(counts)
        halves = np.column_stack([once.data - 1, np.ones_like(once.data)]).ravel()
        matrix = sparse.csr_matrix((halves, np.repeat(once.indices, 2), 2 * once.indptr), shape=counts.shape)
    elif place == "dask":
        da = pytest.importorskip("dask.array")
        chunks = {"dense": (70, 50), "csr": (70, -1), "csc": (-1, 50)}[kind]
        matrix = da.from_array(counts, chunks=chunks).map_blocks(IN_MEMORY[kind])
    else:
        matrix = IN_MEMORY[kind if place == "backed" else storage](counts)
    adata = ad.AnnData(matrix, obs=adata.obs, var=adata.var)
    if place != "backed":
        return adata
    adata.write_h5ad(folder / f"{storage}.h5ad")
    return ad.read_h5ad(folder / f"{storage}.h5ad", backed="r")


def to_dense(matrix):
    matrix = matrix.compute() if hasattr(matrix, "compute") else matrix[:, :]
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)
