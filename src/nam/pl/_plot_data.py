"""The donors that plots draw, and the expression of a few genes by cell or by sample."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import TARGET_SUM, get_matrix, iter_row_blocks, log_factor, log_normalize, sum_counts
from nam._store import cell_labels, renumber, split_cells, stored_fit
from nam._utils.selection import Labels, choose, present


class NothingToDrawError(ValueError):
    """The fit or the object lacks what a plot shows."""


def drawn_labels(adata: AnnData, key: str) -> pd.DataFrame:
    """Each cell's `donor`, `gc` and `oc`. There is at least one cell."""
    if not adata.n_obs:
        msg = "`adata` has no cells to draw. Choose a larger subset."
        raise ValueError(msg)
    return cell_labels(adata, key)


def donor_rows(labels: pd.DataFrame, donors: Labels | None) -> np.ndarray:
    """The positions of these donors' cells; None takes all."""
    return np.flatnonzero(labels["donor"].isin(choose("donors", donors, present(labels["donor"]))))


def truncation(adata: AnnData, key: str) -> tuple[int, int]:
    """The most GCs and the most atoms that the fit could use."""
    params = stored_fit(adata, key)["params"]
    return int(params["max_gc"]), int(params["max_oc"])


def example_donors(adata: AnnData, key: str, per_gc: int = 2, limit: int = 12) -> list[str]:
    """The donors with most cells in each of the largest GCs, GC by GC."""
    samples, _ = split_cells(adata, key)
    donors = samples.groupby(["gc", "donor"], observed=True)["n_cells"].sum().reset_index()
    donors = donors.sort_values(["gc", "n_cells"], ascending=[True, False], kind="stable")
    return list(donors.groupby("gc", observed=True).head(per_gc)["donor"][:limit])


def cell_expression(
    adata: AnnData, genes: Iterable[int], donors: Labels, *, layer: str | None, key: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The labels of the cells of `donors`, and their log expression with a column for each gene position."""
    samples, codes = split_cells(adata, key)
    chosen = samples["donor"].isin(choose("donors", donors, present(samples["donor"]))).to_numpy()
    wanted, genes = renumber(codes, chosen) >= 0, list(genes)
    factor, parts = log_factor(adata, layer), []
    for rows, block in iter_row_blocks(get_matrix(adata, layer)):
        own = block[wanted[rows]]
        parts.append((own * factor if factor else log_normalize(own, TARGET_SUM))[:, genes].toarray())
    values = np.vstack(parts)
    return samples.iloc[codes[wanted]].reset_index(drop=True), pd.DataFrame(values, columns=genes)


def log_cpm(
    adata: AnnData,
    genes: Iterable[int],
    *,
    oc: Labels | None,
    gc: Labels | None,
    min_cells: int,
    layer: str | None,
    key: str,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The samples of these OCs and GCs, and log2(1 + counts per million) as samples x gene positions."""
    samples, codes = split_cells(adata, key)
    keep = samples["n_cells"] >= min_cells
    for name, wanted in {"oc": oc, "gc": gc}.items():
        keep &= samples[name].isin(choose(name, wanted, present(samples[name])))
    counts, totals = sum_counts(adata, layer, renumber(codes, keep.to_numpy()), np.array(list(genes)))
    filled = totals > 0
    if not filled.any():
        msg = f"No donor of these GCs has counts from {min_cells} cells in these OCs. Lower `min_cells`."
        raise ValueError(msg)
    return samples[keep][filled].reset_index(drop=True), np.log2(1 + 1e6 * counts[filled] / totals[filled, None])
