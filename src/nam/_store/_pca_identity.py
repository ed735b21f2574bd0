"""Tell whether an object's PCA is the one that a fit used."""

import numpy as np
from anndata import AnnData

from nam._utils import in_memory

from ._read import stored_fit

# scanpy 1.13 moves the first to the second.
PCA_KEYS = ("X_pca", "pca")


def pca_variance(adata: AnnData, use_rep: str, n_pcs: int) -> np.ndarray:
    """The leading PCs' variances, which identify a PCA and survive subsetting. Empty if they are unknown."""
    known = adata.uns.get("pca", {}).get("variance", []) if use_rep in PCA_KEYS else []
    return np.array(in_memory(known), dtype=np.float64)[:n_pcs]


def has_other_pca(adata: AnnData, fitted: AnnData, key: str) -> bool:
    """Whether `adata` holds a PCA other than the one that the fit in `fitted` used."""
    fit = stored_fit(fitted, key)
    now, then = pca_variance(adata, fit["params"]["use_rep"], int(fit["params"]["n_pcs"])), fit["pca_variance"]
    return len(now) > 0 and not (now.shape == then.shape and np.allclose(now, then, rtol=1e-4))
