"""The expression of a few genes, by cell or summed by donor and OC."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import (
    TARGET_SUM,
    check_values,
    expression_source,
    get_matrix,
    iter_row_blocks,
    log_factor,
    log_normalize,
    sum_counts,
)
from nam._store import renumber, split_cells
from nam._utils.progress import progress
from nam._utils.selection import Labels, choose, present


def chosen_matrix(params: Mapping[str, Any], layer: str | None, use_raw: bool | None) -> tuple[str | None, bool]:
    """The `layer` and `use_raw` to draw from: those given, or else those of the analysis with these `params`."""
    if use_raw is None:
        use_raw = layer is None and bool(params.get("use_raw", False))
    return layer if use_raw else layer or params.get("layer"), use_raw


def cell_expression(
    adata: AnnData, genes: Iterable[int], donors: Labels, *, layer: str | None, use_raw: bool, key: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The labels of the cells of `donors`, and their log expression with a column for each gene position."""
    samples, codes = split_cells(adata, key)
    chosen = samples["donor"].isin(choose("donors", donors, present(samples["donor"]))).to_numpy()
    wanted, genes = renumber(codes, chosen) >= 0, list(genes)
    source = expression_source(adata, layer, use_raw)
    factor, parts = log_factor(source, layer), []
    for rows, block in progress(iter_row_blocks(get_matrix(source, layer)), "Reading cells"):
        own = block[wanted[rows]]
        check_values(own, logged=False)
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
    use_raw: bool,
    key: str,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The samples of these OCs and GCs, and log2(1 + counts per million) as samples x gene positions."""
    samples, codes = split_cells(adata, key)
    keep = samples["n_cells"] >= min_cells
    for name, wanted in {"oc": oc, "gc": gc}.items():
        keep &= samples[name].isin(choose(name, wanted, present(samples[name])))
    source = expression_source(adata, layer, use_raw)
    counts, totals = sum_counts(source, layer, renumber(codes, keep.to_numpy()), np.array(list(genes)))
    filled = totals > 0
    if not filled.any():
        msg = f"No donor of these GCs has counts from {min_cells} cells in these OCs. Lower `min_cells`."
        raise ValueError(msg)
    return samples[keep][filled].reset_index(drop=True), np.log2(1 + 1e6 * counts[filled] / totals[filled, None])
