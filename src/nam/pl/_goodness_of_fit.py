"""The PCs against the fitted mixture."""

from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from scipy.special import ndtr, ndtri

from nam._utils import check_choice, check_count
from nam._utils.selection import Labels, choose, present

from ._figure import Drawn, common_doc, finish, open_frame, panels
from ._marginals import Marginal, cell_marginals, donor_marginals
from ._plot_data import cells_of_donors, drawn_labels
from ._text import counted, label, text_width

_DATA, _MODEL = "#7fa6c9", "#b2182b"
_MOST_POINTS = 300


@common_doc
def goodness_of_fit(
    adata: AnnData,
    level: Literal["cells", "donors"] = "cells",
    *,
    donors: Labels | None = None,
    n_pcs: int = 5,
    key: str = "nam",
    ax: Axes | None = None,
    show: bool | None = None,
    return_fig: bool = False,
) -> Drawn:
    """Draw each PC's histogram under the fitted density, and below it a Q-Q plot against that density.

    The density is what the fitted atoms or GCs predict (the posterior predictive), mixed as they are among the
    cells or donors drawn. A histogram leaves out the outermost 0.1% on each side; a Q-Q plot shows them.
    The atoms of a default fit describe the cells less their donors' shifts, so ``obsm["nam_corrected"]`` is drawn.

    Parameters
    ----------
    {fitted}
    level
        The PCs of the cells, or the genotype PCs of the donors.
    donors
        Give the cells of each of these donors two rows of their own. By default all cells are pooled.
    n_pcs
        Draw at most this many leading PCs.

    Examples
    --------
    {small_fit}
    >>> histogram, quantiles = nam.pl.goodness_of_fit(adata, n_pcs=1, show=False)
    """
    check_choice("level", level, ("cells", "donors"))
    check_count("n_pcs", n_pcs)
    labels = drawn_labels(adata, key)
    if level == "donors":
        if donors is not None:
            msg = '`donors` chooses whose cells to draw. Leave it out, or use `level="cells"`.'
            raise ValueError(msg)
        groups = {"": donor_marginals(adata, key)}
    elif donors is None:
        groups = {"": cell_marginals(adata, np.arange(adata.n_obs), key)}
    else:
        groups = {
            f"Donor {donor}, ": cell_marginals(adata, cells_of_donors(labels, donor), key)
            for donor in choose("donors", donors, present(labels["donor"]))
        }
    titles = {whose: whose + counted(len(own[0].values), level[:-1]) for whose, own in groups.items()}
    n_columns = min(n_pcs, *map(len, groups.values()))
    size = max(1.8, 1.15 * text_width(titles.values())) + 0.7, 2.2
    axes = panels(ax, size, 2 * len(groups) * n_columns, n_columns)
    blocks = np.array(axes, object).reshape(-1, 2, n_columns)
    for (whose, marginals), rows in zip(groups.items(), blocks, strict=True):
        for marginal, upper, lower in zip(marginals[:n_columns], *rows, strict=True):
            name = f"Genotype {marginal.name}" if level == "donors" else marginal.name
            _draw_histogram(upper, marginal)
            label(upper, title=titles[whose], x=name, y="Density")
            _draw_quantiles(lower, marginal)
            label(lower, x=f"Fitted {marginal.name}", y=f"Observed {marginal.name}")
    for panel in axes:
        panel.locator_params(nbins=4)
        open_frame(panel)
    return finish(axes, ax=ax, show=show, return_fig=return_fig)


def _draw_histogram(panel: Axes, marginal: Marginal) -> None:
    values = marginal.values
    low, high = np.quantile(values, [0.001, 0.999], method="nearest")
    if low == high:
        low, high = np.sort([*marginal.quantiles(np.array([0.01, 0.99])), low])[[0, -1]]
    counts, edges = np.histogram(values, int(np.clip(1.5 * np.sqrt(len(values)), 8, 80)), (low, high))
    panel.stairs(counts / (len(values) * np.diff(edges)), edges, fill=True, color=_DATA, linewidth=0)
    points = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), 400)
    panel.plot(points, marginal.density(points), color=_MODEL, linewidth=1.2)


def _draw_quantiles(panel: Axes, marginal: Marginal) -> None:
    n_values = len(marginal.values)
    ranks = np.arange(n_values)
    if n_values > _MOST_POINTS:
        # Even steps on the probit scale keep the tails, where a mixture fails first.
        reach = ndtri(0.5 / n_values)
        ranks = np.unique((n_values * ndtr(np.linspace(reach, -reach, _MOST_POINTS))).astype(int))
    fitted = marginal.quantiles((ranks + 0.5) / n_values)
    panel.scatter(fitted, np.sort(marginal.values)[ranks], s=10, color=_DATA, linewidths=0)
    panel.axline((fitted[0], fitted[0]), slope=1, color=_MODEL, linewidth=1)
