"""One comparison of two groups of donors within an OC."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

# Both methods borrow their dispersions and size factors across genes.
MIN_GENES = 10


class UntestableError(Exception):
    """A contrast that the data cannot support. The message says why."""


def run_contrast(
    counts: np.ndarray,
    in_group: np.ndarray,
    covariates: pd.DataFrame,
    *,
    model: Callable[[np.ndarray, np.ndarray], pd.DataFrame],
    min_donors: int,
    min_counts: int,
) -> pd.DataFrame:
    """Test the donors `in_group` against the others: genes by p-value, indexed by position."""
    smaller = min(in_group.sum(), (~in_group).sum())
    if smaller < min_donors:
        raise UntestableError("too few donors")
    design = design_matrix(in_group, covariates)
    genes = expressed_genes(counts, smaller, min_counts)
    if len(genes) < MIN_GENES:
        raise UntestableError("too few expressed genes")
    if not counts[:, genes].any(axis=1).all():
        raise UntestableError("a donor has no counts in the expressed genes")

    table = model(counts[:, genes], design).set_axis(genes)
    known = table["pval"].notna()
    table["pval_adj"] = np.nan
    table.loc[known, "pval_adj"] = stats.false_discovery_control(table.loc[known, "pval"])
    table["log2cpm"] = np.log2(1 + 1e6 * counts[:, genes] / counts.sum(axis=1, keepdims=True)).mean(axis=0)
    return table.iloc[np.lexsort((-table["score"].abs(), table["pval"]))]


def design_matrix(in_group: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
    """An intercept, the covariates that add something among these donors, and last the group."""
    design = np.ones((len(in_group), 1))
    for _, values in covariates.items():
        if pd.api.types.is_numeric_dtype(values):
            centred = values.to_numpy(float) - values.to_numpy(float).mean()
            columns = [centred / (centred.std() or 1)]
        else:
            columns = list(pd.get_dummies(values, dtype=float).to_numpy().T)
        for column in columns:
            wider = np.column_stack([design, column])
            design = wider if np.linalg.matrix_rank(wider) > design.shape[1] else design
    design = np.column_stack([design, in_group])
    if design.shape[1] >= len(design):
        raise UntestableError("too few donors for the covariates")
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise UntestableError("the covariates determine the GC")
    return design


def expressed_genes(counts: np.ndarray, n_smaller: int, min_counts: int) -> np.ndarray:
    """The genes that reach `min_counts`, at the median depth, in about `n_smaller` donors.

    This is the main rule of edgeR's `filterByExpr`. It is blind to who is in which group.
    """
    totals = counts.sum(axis=1, keepdims=True)
    reached = (counts * np.median(totals) >= min_counts * totals).sum(axis=0)
    needed = min(n_smaller, 10 + 0.7 * (n_smaller - 10))
    return np.flatnonzero(reached >= needed - 1e-9)
