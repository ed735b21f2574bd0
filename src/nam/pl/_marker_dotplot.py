"""The best markers of each OC as dots."""

from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from nam._utils import check_count
from nam._utils.selection import Labels, present, select
from nam.get import markers

from ._colors import color_bar
from ._figure import Drawn, common_doc, finish, panels
from ._text import FONT_SIZE, LINE, label, name_ticks, text_width

# The area, in square points, of a gene that every cell expresses.
_FULL_DOT = 150


@common_doc
def marker_dotplot(
    adata: AnnData,
    oc: Labels | None = None,
    *,
    n_genes: int | None = None,
    rank_by: Literal["pval", "specificity"] = "specificity",
    donor: str | int | None = None,
    gene_symbols: str | None = None,
    key: str = "nam",
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
) -> Drawn:
    """Draw the best markers of each OC across all tested OCs.

    The area of a dot is the share of cells that express the gene. Its colour is the mean log expression,
    relative to the OC where that is highest.

    Parameters
    ----------
    adata
        The annotated data matrix, after :func:`nam.tl.markers`.
    oc
        The OCs whose markers are drawn. By default all.
    n_genes
        The number of markers for each OC. By default six, or fewer where OCs are many.
    rank_by
        Prefer the markers that are most specific to the OC, or those with the smallest p-values. See
        :func:`nam.get.markers`.
    donor
        Draw the markers within this donor, one of the `donors` given to :func:`nam.tl.markers`.
    gene_symbols
        A column of `adata.var` with the names to show. By default those of the markers.

    Examples
    --------
    {fit_with_counts}
    >>> nam.tl.markers(adata)
    >>> figure = nam.pl.marker_dotplot(adata, n_genes=3, return_fig=True)
    """
    table = markers(
        adata, donor=None if donor is None else str(donor), rank_by=rank_by, gene_symbols=gene_symbols, key=key
    )
    best = select(table, oc=oc)
    if best.empty:
        msg = "There are no markers to draw. See `nam.get.markers(adata, skipped=True)`."
        raise ValueError(msg)
    n_genes = int(np.clip(60 // best["oc"].nunique(), 2, 6)) if n_genes is None else n_genes
    check_count("n_genes", n_genes)
    best = best[best["rank"] <= n_genes].drop_duplicates("var_name")
    ocs = present(table["oc"])
    drawn = table[table["var_name"].isin(best["var_name"])].astype({"oc": str})
    mean, fraction = (
        drawn.pivot(index="oc", columns="var_name", values=name).loc[ocs, best["var_name"]].to_numpy()
        for name in ("mean", "fraction")
    )

    size = max(LINE * 1.1 * len(best), 2), max(LINE * 1.2 * len(ocs), 2.4)
    (panel,) = axes = panels(ax, size, margin=(text_width(ocs) + 1.7, text_width(best["gene"]) + 0.6))
    rows, columns = np.indices(mean.shape)
    dots = panel.scatter(
        columns.ravel(),
        rows.ravel(),
        s=_FULL_DOT * fraction.ravel(),
        c=(mean / np.maximum(mean.max(axis=0), 1e-12)).ravel(),
        cmap="Reds",
        vmin=0,
        vmax=1,
        edgecolors="0.4",
        linewidths=0.4,
    )
    for end in np.flatnonzero(np.diff(best["oc"].cat.codes)):
        panel.axvline(end + 0.5, color="0.85", linewidth=0.8, zorder=0)
    panel.set(xlim=(-0.6, len(best) - 0.4), ylim=(len(ocs) - 0.4, -0.6))
    label(panel, title="Markers" if donor is None else f"Markers in donor {donor}", y="OC")
    name_ticks(panel, "x", best["gene"], room=0)
    name_ticks(panel, "y", ocs)

    color_bar(panel, dots, "Relative mean", height=0.42)
    shares = [0.2, 0.6, 1.0]
    panel.legend(
        [panel.scatter([], [], s=_FULL_DOT * share, color="0.5", linewidths=0) for share in shares],
        [f"{share:.0%}" for share in shares],
        title="Cells",
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=FONT_SIZE,
        title_fontsize=FONT_SIZE,
        labelspacing=0.7,
    )
    return finish(axes, ax=ax, show=show, return_fig=return_fig)
