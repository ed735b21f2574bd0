"""The stored model as arrays, for the tools that continue from a fit."""

from copy import deepcopy
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from nam._utils import in_memory

from ._read import stored_fit

_LEARNT = (
    *("format_version", "version", "params", "elbo", "converged", "n_gc", "posterior", "standardization"),
    *("genotype_names", "pca_variance", "tree", "oc_of_atoms", "trace", "searches", "annotation"),
)
_ABOUT_OCS = ("markers", "differential_expression", "enrichment", "annotation", "agreement")


def atom_tree(adata: AnnData, key: str) -> np.ndarray:
    """A row for each join: the two groups of atoms, and the highest resolution that joins them."""
    return np.asarray(stored_fit(adata, key)["tree"])


def atom_probabilities(adata: AnnData, key: str) -> sparse.csr_array:
    """Cells x atoms."""
    stored_fit(adata, key)
    if f"{key}_atom_probs" not in adata.obsm:
        msg = f"`adata.obsm` has lost {key + '_atom_probs'!r}. Restore it or run `nam.tl.fit` again."
        raise KeyError(msg)
    return sparse.csr_array(in_memory(adata.obsm[f"{key}_atom_probs"]))


def without_oc_results(adata: AnnData, key: str) -> dict[str, Any]:
    """The fit's record without the analyses that a new cut would outdate."""
    return {name: value for name, value in stored_fit(adata, key).items() if name not in _ABOUT_OCS}


def learnt(adata: AnnData, key: str) -> dict[str, Any]:
    """A copy of the fit's record, less all that is about its own donors and cells."""
    fit = stored_fit(adata, key)
    return deepcopy({name: fit[name] for name in _LEARNT if name in fit})


def donor_arrays(adata: AnnData, key: str) -> dict[str, np.ndarray]:
    """The arrays that have a row for each donor."""
    return stored_fit(adata, key)["donors"]


def is_prediction(adata: AnnData, key: str) -> bool:
    """Whether the labels come from `nam.tl.predict`."""
    return key in adata.uns and "predicted" in stored_fit(adata, key)["params"]
