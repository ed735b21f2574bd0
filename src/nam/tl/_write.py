"""Write a fit to an AnnData object: all of it or none of it."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam._donor_ids import as_text
from nam.model._labels import Clusters
from nam.model._posterior import Assignment

OC_COLUMNS = ("oc", "oc_prob", "name")
ALL_COLUMNS = ("gc", "atom", *OC_COLUMNS)


def check_writable(adata: AnnData, key: str, *, copy: bool) -> None:
    """Raise now for what would stop the result from being written after a long fit."""
    if not isinstance(adata, AnnData):
        msg = f"`adata` must be an AnnData object, not {type(adata).__name__}. For arrays, use `nam.model.fit`."
        raise TypeError(msg)
    if not isinstance(key, str) or not key or "/" in key:
        msg = f"The key of a fit must be text without a slash, not {key!r}."
        raise ValueError(msg)
    if key in adata.uns and not (hasattr(adata.uns[key], "keys") and "format_version" in adata.uns[key]):
        msg = f"`adata.uns[{key!r}]` holds something other than a fit. Choose another `key_added`."
        raise ValueError(msg)
    if adata.isbacked and (copy or adata.is_view):
        msg = "Backed data cannot be copied, nor a view of it changed. Work in place on all of it, or use `to_memory`."
        raise ValueError(msg)


def numbered(codes: np.ndarray, n_labels: int | None = None) -> pd.Categorical:
    """Labels "0", "1", ... At least `n_labels` of them are categories."""
    return pd.Categorical.from_codes(codes, as_text(range(max(codes.max() + 1, n_labels or 0))))


def oc_fields(ocs: Clusters, atom_probabilities: Any, n_oc: int | None = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """What a cut of the atom tree sets in `obs` and in `obsm`."""
    membership = sparse.csr_matrix(np.eye(ocs.of_atoms.max() + 1, dtype=np.float32)[ocs.of_atoms])
    summed = sparse.csr_matrix(atom_probabilities) @ membership
    summed.sort_indices()
    return {"oc": numbered(ocs.labels, n_oc), "oc_prob": ocs.probabilities}, {"oc_probs": summed}


def donor_record(
    donors: pd.Index, order: np.ndarray, assignment: Assignment, genotypes: pd.DataFrame
) -> dict[str, Any]:
    """The donors' arrays, with a row for each of `donors`. These are rows `order` of the assignment."""
    return {
        "ids": donors.to_numpy(object),
        "n_cells": np.rint(assignment.counts.sum(1)).astype(np.int64)[order],
        "gc_probabilities": assignment.gc_probabilities[order],
        "atom_counts": assignment.counts[order],
        "genotype_pcs": genotypes.to_numpy(np.float64),
        "genotype_scores": assignment.genotype_scores[order],
        "cell_scores": assignment.cell_scores[order],
    }


def write(
    adata: AnnData,
    key: str,
    record: dict[str, Any],
    *,
    obs: dict[str, Any],
    obsm: dict[str, Any],
    replaces: tuple[str, ...],
    copy: bool,
) -> AnnData | None:
    """Set `uns[key]` and the fields `{key}_{name}`, and drop the columns `replaces` with what scanpy made of them."""
    if copy:
        adata = adata.copy()
    elif adata.is_view:
        adata.obs = adata.obs.copy()  # makes the view an object of its own, and spares its parent
    before = adata.obs.copy(deep=False), dict(adata.obsm), dict(adata.uns)
    try:
        for name in replaces:
            adata.uns.pop(f"{key}_{name}_colors", None)
            adata.uns.pop(f"dendrogram_{key}_{name}", None)
            if name not in obs and f"{key}_{name}" in adata.obs.columns:
                del adata.obs[f"{key}_{name}"]
        for name, column in obs.items():
            adata.obs[f"{key}_{name}"] = column
        for name, matrix in obsm.items():
            adata.obsm[f"{key}_{name}"] = _storable_matrix(matrix)
        adata.uns[key] = record
    except BaseException:
        adata.obs, adata.obsm, adata.uns = before
        raise
    return adata if copy else None


def _storable_matrix(matrix: Any) -> Any:
    # Parts of scanpy still expect SciPy's matrices rather than its arrays.
    return sparse.csr_matrix(matrix) if sparse.issparse(matrix) else matrix
