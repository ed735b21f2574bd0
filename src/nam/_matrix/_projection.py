"""Store a PCA of counts so that new cells can be placed in it, and place them."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam._utils import examples, warn

from ._blocks import check_values, iter_row_blocks, log_normalize, row_totals
from ._source import get_matrix, is_logged

_N_ANCHORS = 64


@dataclass
class Projection:
    """Scores are `log-normalised counts @ weights`, less the same product of `means`."""

    genes: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    shares: np.ndarray  # each gene's part of all counts
    importance: np.ndarray  # each gene's part of the variance that the PCs explain
    target_sum: float  # 0 if the data was logged already


def store_projection(adata: AnnData, projection: Projection) -> None:
    """Keep it inside `uns["pca"]`, so that it goes when scanpy computes another PCA."""
    rows = np.unique(np.linspace(0, adata.n_obs - 1, _N_ANCHORS).astype(int))
    adata.uns["pca"]["projection"] = {
        **vars(projection),
        "anchor_cells": adata.obs_names[rows].to_numpy(dtype=object),
        "anchor_scores": np.asarray(adata.obsm["X_pca"])[rows],
    }


def has_projection(reference: AnnData) -> bool:
    """Whether `nam.pp.pca` computed the PCs that `reference` holds now."""
    stored = reference.uns.get("pca", {}).get("projection")
    if stored is None or "X_pca" not in reference.obsm:
        return False
    # A few cells' scores reveal PCs that were overwritten since, as by batch correction.
    names, anchors = reference.obs_names, pd.Index(stored["anchor_cells"])
    rows = np.flatnonzero(names.isin(anchors))
    now, then = np.asarray(reference.obsm["X_pca"][rows]), np.asarray(stored["anchor_scores"])
    if now.shape[1] > then.shape[1]:
        return False
    same = np.isclose(now[:, None], then[None, :, : now.shape[1]], atol=1e-4).all(axis=2)
    return bool(len(rows) == 0 or same.any())


def project(query: AnnData, reference: AnnData, *, layer: str | None = None) -> np.ndarray:
    """The scores of the cells of `query` in the PCA of `reference`.

    Genes are matched by name. One that `query` lacks is taken to be at its mean in `reference`.
    """
    if not has_projection(reference):
        msg = "The PCs of the reference are not those of `nam.pp.pca`. Run it on the reference, and fit again."
        raise ValueError(msg)
    stored = reference.uns["pca"]["projection"]
    pca = Projection(**{field.name: stored[field.name] for field in fields(Projection)})
    matrix = get_matrix(query, layer)
    columns = _match_genes(query.var_names, pca)
    present = columns >= 0
    if is_logged(query, layer) != (pca.target_sum == 0):
        wanted = "logged values, normalised as the reference was" if pca.target_sum == 0 else "raw counts"
        msg = f"The PCA of the reference takes {wanted}, which the new cells do not hold. Name their `layer`."
        raise ValueError(msg)
    weights = np.asarray(pca.weights, dtype=np.float64)[present, : reference.obsm["X_pca"].shape[1]]
    offset = pca.means[present] @ weights
    scores = np.empty((query.n_obs, weights.shape[1]), dtype=np.float32)
    for rows, block in iter_row_blocks(matrix):
        block = sparse.csr_matrix(block[:, columns[present]])
        check_values(block, logged=pca.target_sum == 0)
        if pca.target_sum:
            # The totals allow for the counts that the missing genes would have had.
            block = log_normalize(block, pca.target_sum, totals=row_totals(block) / pca.shares[present].sum())
        scores[rows] = block @ weights - offset
    return scores


def _match_genes(names: pd.Index, pca: Projection) -> np.ndarray:
    genes = pd.Index(pca.genes)
    if names.equals(genes):
        return np.arange(len(genes))
    repeated = names[names.duplicated()].intersection(genes).union(genes[genes.duplicated()])
    if len(repeated):
        msg = f"Genes match by name, but {examples(repeated)} are repeated. Run `var_names_make_unique()`."
        raise ValueError(msg)
    shared = np.flatnonzero(names.isin(genes))
    columns = np.full(len(genes), -1)
    columns[genes.get_indexer(names[shared])] = shared
    absent = columns < 0
    if absent.any():
        lost = pca.importance[absent].sum()
        lack = f"The new cells lack {absent.sum()} of the PCA's {len(genes)} genes ({examples(genes[absent])})"
        if lost > 0.5:
            msg = f"{lack}; theirs are named {examples(names)}. Use the same kind of gene id in both."
            raise ValueError(msg)
        warn(f"{lack}, with {lost:.1%} of its variance. These are taken to be at their mean.")
    return columns
