"""The fields that a fit, a new cut and a prediction have in common."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from nam._utils.ids import as_text
from nam.model.clusters.labels import Clusters
from nam.model.inference.posterior import Assignment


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
