"""Remove genes that are hardly expressed."""

import numpy as np
from anndata import AnnData

from nam._matrix import UNSCALED, get_matrix, iter_row_blocks, require_values
from nam._utils import check_count, check_fraction

from ._selection import Selection


def filter_genes_by_rate(
    adata: AnnData, *, min_rate: float = 0.005, layer: str | None = None, use_raw: bool = False, copy: bool = False
) -> AnnData | None:
    """Remove genes that few cells express.

    Parameters
    ----------
    adata
        Cells x genes.
    min_rate
        The smallest fraction of cells with a value above zero that is kept.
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
    >>> adata = ad.AnnData(np.array([[1.0, 0], [2, 0], [0, 0], [1, 9]]), var=pd.DataFrame(index=["common", "rare"]))
    >>> nam.pp.filter_genes_by_rate(adata, min_rate=0.5)
    >>> list(adata.var_names)
    ['common']
    """
    selection = Selection(adata, layer, use_raw=use_raw)
    select_by_rate(selection, min_rate)
    return selection.finish(copy=copy)


def filter_genes_by_mean(
    adata: AnnData, *, n_top_genes: int = 10_000, layer: str | None = None, use_raw: bool = False, copy: bool = False
) -> AnnData | None:
    """Keep the genes with the highest mean count, in their present order.

    Parameters
    ----------
    adata
        Cells x genes.
    n_top_genes
        At most this many are kept. Of genes that tie, the earlier is kept.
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
    >>> adata = ad.AnnData(np.array([[1.0, 0, 7], [2, 1, 5]]), var=pd.DataFrame(index=["CD4", "IL2", "ACTB"]))
    >>> nam.pp.filter_genes_by_mean(adata, n_top_genes=2)
    >>> list(adata.var_names)
    ['CD4', 'ACTB']
    """
    selection = Selection(adata, layer, use_raw=use_raw)
    select_by_mean(selection, n_top_genes)
    return selection.finish(copy=copy)


def select_by_rate(selection: Selection, min_rate: float) -> None:
    check_fraction("min_rate", min_rate)
    rates = selection.gene_sums[:, 0] / selection.rows.sum()
    # Centring hides which values were zero. Scaling alone does not, and neither matters if every gene passes.
    if np.any(selection.columns & (rates < min_rate)) and _has_negative_values(selection):
        _refuse_scaled_values(selection, "Filtering genes by their rate", "min_rate=0")
    rule = f"expression in at least {100 * min_rate:g}% of cells"
    selection.keep(rates >= min_rate, "filter_genes_by_rate", "genes", rule, "Lower `min_rate`.")


def select_by_mean(selection: Selection, n_top_genes: int) -> None:
    check_count("n_top_genes", n_top_genes)
    if selection.columns.sum() > n_top_genes:
        _refuse_scaled_values(selection, "Ranking genes by their mean", "n_top_genes=None")
    totals = np.where(selection.columns, selection.gene_sums[:, 1], -np.inf)
    passed = np.zeros(len(totals), dtype=bool)
    passed[np.argsort(-totals, kind="stable")[:n_top_genes]] = True
    selection.keep(passed, "filter_genes_by_mean", "genes", f"one of the {n_top_genes} highest means")


def _has_negative_values(selection: Selection) -> bool:
    _, block = next(iter_row_blocks(get_matrix(selection.source, selection.layer)))
    return bool(block.data.min(initial=0) < 0)


def _refuse_scaled_values(selection: Selection, purpose: str, skip: str) -> None:
    require_values(
        selection.source, selection.layer, UNSCALED, purpose, f"Or skip this filter (`{skip}` in the recipe)."
    )
