"""Remove genes that are hardly expressed."""

import numpy as np
from anndata import AnnData

from nam._utils import check_count

from ._selection import Selection, check_fraction


def filter_genes_by_rate(
    adata: AnnData, *, min_rate: float = 0.005, layer: str | None = None, copy: bool = False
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
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.
    """
    selection = Selection(adata, layer)
    select_by_rate(selection, min_rate)
    return selection.finish(copy=copy)


def filter_genes_by_mean(
    adata: AnnData, *, n_top_genes: int = 10_000, layer: str | None = None, copy: bool = False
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
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.
    """
    selection = Selection(adata, layer)
    select_by_mean(selection, n_top_genes)
    return selection.finish(copy=copy)


def select_by_rate(selection: Selection, min_rate: float) -> None:
    check_fraction("min_rate", min_rate)
    rates = selection.gene_sums[:, 0] / selection.rows.sum()
    rule = f"expression in at least {100 * min_rate:g}% of cells"
    selection.keep(rates >= min_rate, "filter_genes_by_rate", "genes", rule, "Lower `min_rate`.")


def select_by_mean(selection: Selection, n_top_genes: int) -> None:
    check_count("n_top_genes", n_top_genes)
    totals = np.where(selection.columns, selection.gene_sums[:, 1], -np.inf)
    passed = np.zeros(len(totals), dtype=bool)
    passed[np.argsort(-totals, kind="stable")[:n_top_genes]] = True
    selection.keep(passed, "filter_genes_by_mean", "genes", f"one of the {n_top_genes} highest means")
