"""How genotypes move the cells of each OC."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from nam import get
from nam._utils.selection import Labels, choose, present

from ._colors import color_bar
from ._figure import Drawn, common_doc, finish, panels
from ._intervals import STATE_LABEL, Rows, draw_intervals, reach
from ._plot_data import drawn_labels
from ._text import LINE, label, name_ticks, text_width, wrap

_MOST_VARIABLES = 4
_LEVEL = 0.05


@common_doc
def genotype_effects(
    adata: AnnData,
    variable: Labels | None = None,
    *,
    key: str = "nam",
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
) -> Drawn:
    """Draw the effects of :func:`nam.get.genotype_effects`, in two panels for each variable.

    The first has the distance by which one unit of the variable moves each OC, with its 95% interval. The second has
    the effect in each PC. Filled points and dots mark adjusted p-values below 0.05, among all the fit's variables.

    Parameters
    ----------
    adata
        An object that was fitted with `genotype_effects`.
    variable
        The variables to draw. By default the four with the smallest p-values.

    Examples
    --------
    {fit_with_snp}
    >>> distances, by_pc = nam.pl.genotype_effects(adata, show=False)
    """
    drawn_labels(adata, key)
    overall, by_pc = get.genotype_effects(adata, "oc", key=key), get.genotype_effects(adata, key=key)
    names = list(overall.sort_values("pval", kind="stable")["variable"].unique()[:_MOST_VARIABLES])
    names = names if variable is None else choose("variable", variable, present(overall["variable"]))
    rows, pcs = Rows(present(overall["oc"])), present(by_pc["pc"])
    widths = [2.6, max(2.4, LINE * len(pcs))]
    size = sum(widths) / 2, rows.height + 0.9 + text_width(pcs)
    axes = panels(ax, size, 2 * len(names), 2, margin=(rows.width + 1.6, 0), widths=widths)
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        own = overall[overall["variable"] == name]
        draw_intervals(left, own, own["pval_adj"] < _LEVEL, "#1f4e79", (-0.06 * reach(own), reach(own)))
        label(left, title=wrap(f"Per unit of {name}", 28), x=STATE_LABEL, y="OC")
        rows.arrange(left, named=True)
        _draw_pcs(right, by_pc[by_pc["variable"] == name], len(pcs))
        name_ticks(right, "x", pcs, room=widths[1] / len(pcs) - 0.1)
        rows.arrange(right, named=False)
    return finish(axes, ax=ax, show=show, return_fig=return_fig)


def _draw_pcs(panel: Axes, table: pd.DataFrame, n_pcs: int) -> None:
    effects, pvals = (table[column].to_numpy().reshape(-1, n_pcs) for column in ("effect", "pval_adj"))
    far, shades = np.abs(np.nan_to_num(effects)).max() or 1, mpl.colormaps["RdBu_r"].with_extremes(bad="0.75")
    image = panel.imshow(effects, shades, vmin=-far, vmax=far, aspect="auto")
    y, x = np.nonzero(pvals < _LEVEL)
    panel.scatter(x, y, 16, "black", edgecolors="white", linewidths=0.6)
    label(panel, title="In each dimension")
    color_bar(panel, image, "Effect")
