"""Remove cells of doubtful quality."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam._matrix import (
    COUNTS,
    check_values,
    get_matrix,
    map_row_blocks,
    require_values,
    row_totals,
    value_kind,
    where_to_find,
)
from nam._utils import examples, warn
from nam._utils.ids import obs_column

from ._selection import Selection, usual_range


def filter_cells_by_score(
    adata: AnnData, score_key: str, *, min_score: float = 0.6, copy: bool = False
) -> AnnData | None:
    """Remove cells whose cell-type annotation has a low score, or none.

    Parameters
    ----------
    adata
        Cells x genes.
    score_key
        The column of ``obs`` with the scores.
    min_score
        The lowest score that is kept.
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.

    Examples
    --------
    >>> adata = ad.AnnData(np.ones((3, 2)))
    >>> adata.obs["score"] = [0.9, 0.4, 0.7]
    >>> nam.pp.filter_cells_by_score(adata, "score")
    >>> adata.obs["score"].tolist()
    [0.9, 0.7]
    """
    selection = Selection(adata)
    select_by_score(selection, score_key, min_score)
    return selection.finish(copy=copy)


def filter_cells_by_counts(
    adata: AnnData,
    *,
    n_deviations: float = 3,
    deviation: Literal["mean", "median"] = "mean",
    layer: str | None = None,
    use_raw: bool = False,
    copy: bool = False,
) -> AnnData | None:
    """Remove cells whose total count is far from the median.

    Parameters
    ----------
    adata
        Cells x genes.
    n_deviations
        How many absolute deviations from the median are allowed, on either side.
    deviation
        The unit: the ``"mean"`` or the ``"median"`` of the absolute deviations, not rescaled.
    layer
        The layer with the counts; by default ``X``.
    use_raw
        Take the counts from ``adata.raw``, where CELLxGENE files keep them.
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.

    Examples
    --------
    >>> adata = ad.AnnData(np.array([[90.0], [100], [110], [105], [900]]))
    >>> nam.pp.filter_cells_by_counts(adata)
    >>> adata.uns["nam_qc"][["before", "removed"]].to_dict("records")
    [{'before': 5, 'removed': 1}]
    """
    selection = Selection(adata, layer, use_raw=use_raw)
    select_by_counts(selection, n_deviations, deviation)
    return selection.finish(copy=copy)


def select_by_score(selection: Selection, score_key: str, min_score: float) -> None:
    column = obs_column(selection.adata, score_key)
    try:
        numbers = column if pd.api.types.is_numeric_dtype(column) else pd.to_numeric(column.astype(object))
    except (ValueError, TypeError) as error:
        msg = f"`adata.obs[{score_key!r}]` holds {examples(column.unique())}, not numbers. Name the scores."
        raise ValueError(msg) from error
    # In float32, a score of exactly `min_score` is equal to it however either was stored.
    scores = numbers.to_numpy(dtype=np.float32, na_value=np.nan)
    rule = f"{score_key} of at least {min_score:g}"
    remedy = "Lower `min_score`, or check the scale of the scores."
    selection.keep(scores >= np.float32(min_score), "filter_cells_by_score", "cells", rule, remedy)


def select_by_counts(selection: Selection, n_deviations: float, deviation: str) -> None:
    source, layer = selection.source, selection.layer
    if value_kind(source, layer) == "normalised":
        warn(
            "The values are normalised, so their totals say nothing of coverage, and no cell is removed for its total. "
            + where_to_find(source, layer, COUNTS)
        )
        return
    alternative = "With only values that look logged, skip this filter (`cell_deviations=None` in the recipe)."
    require_values(source, layer, COUNTS, "Filtering cells by their total", alternative)
    matrix = get_matrix(source, layer)
    totals = np.concatenate(list(map_row_blocks(_totals, matrix, selection.n_jobs)))
    low, high = usual_range(totals[selection.rows], n_deviations, deviation)
    rule = f"a total count from {max(low, 0):g} to {high:g}"
    passed = (totals >= low) & (totals <= high)
    selection.keep(passed, "filter_cells_by_counts", "cells", rule, "Allow more deviations.")


def _totals(rows: slice, block: sparse.csr_matrix) -> np.ndarray:
    check_values(block, logged=False)
    return row_totals(block)
