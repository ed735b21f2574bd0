"""A stacked bar of OCs for each donor, grouped by GC."""

from math import ceil

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch
from matplotlib.ticker import PercentFormatter

from nam._store import donor_gcs
from nam.get import composition

from ._colors import category_colors
from ._text import FONT_SIZE, counted, label, literal, text_width

_MOST_NAMED_DONORS = 50
_GAP = 0.08
# In inches. Thinner bars would paint over each other and hide small OCs, so neighbouring donors are averaged.
_THINNEST_BAR = 0.01


class Stacks:
    """The bars, laid out in inches so that even the smallest GC has room for its name.

    They take about `width` inches. If they are `named` and few, each bar is as wide as its donor's name needs.
    """

    def __init__(self, adata: AnnData, key: str, *, width: float, named: bool) -> None:
        gcs, shares = donor_gcs(adata, key), composition(adata, key=key)
        shares = shares.loc[shares.index.isin(gcs.index), shares.sum() > 0]
        colors = category_colors(adata, f"{key}_oc")
        self.oc_colors = {str(oc): colors[str(oc)] for oc in shares.columns}
        self._gc_colors = category_colors(adata, f"{key}_gc")
        self._groups = {
            str(gc): own.sort_values(own.sum().idxmax(), ascending=False, kind="stable")
            for gc, own in shares.groupby(gcs[shares.index], observed=True)
        }
        donors = [donor for own in self._groups.values() for donor in own.index]
        self.names = donors if named and len(donors) <= _MOST_NAMED_DONORS else []
        self._bar = max(0.19, 2 / len(donors)) if self.names else width / len(donors)
        self._titles = [f"GC {gc}" if len(self._groups) <= 12 else gc for gc in self._groups]
        self._spans = self._bar * np.array([len(own) for own in self._groups.values()])
        slots = np.maximum(self._spans, [text_width([title]) for title in self._titles]) + _GAP
        self._centres, self.width = slots.cumsum() - slots / 2, slots.sum()

    def draw(self, panel: Axes) -> None:
        """Draw one outline for each GC and OC, since a rectangle for each donor and OC would be slow."""
        ticks = []
        for (gc, own), title, centre, span in zip(
            self._groups.items(), self._titles, self._centres, self._spans, strict=True
        ):
            starts = np.linspace(0, len(own), min(len(own), ceil(span / _THINNEST_BAR)) + 1).round().astype(int)
            shares = np.add.reduceat(own.to_numpy(), starts[:-1]) / np.diff(starts)[:, None]
            edges = centre + span * (starts / len(own) - 0.5)
            for color, top, share in zip(self.oc_colors.values(), shares.cumsum(1).T, shares.T, strict=True):
                # `stairs` would find the axis limits by visiting every corner in Python.
                panel.add_artist(
                    StepPatch(top, edges, baseline=top - share, color=color, lw=0, aa=False, in_layout=False)
                )
            if self._bar > 0.08:
                panel.vlines(edges[1:-1], 0, 1, color="white", linewidth=0.6)
            panel.bar(centre, 0.035, span, bottom=1.025, color=self._gc_colors[gc], linewidth=0)
            panel.text(centre, 1.075, literal(title), ha="center", va="bottom", size=FONT_SIZE)
            ticks += list(edges[:-1] + self._bar / 2)
        panel.set(xlim=(0, self.width), ylim=(0, 1.17), yticks=np.linspace(0, 1, 5))
        panel.set_xticks(ticks[: len(self.names)], [literal(name) for name in self.names], rotation=90)
        panel.tick_params(axis="x", length=0)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.spines[["top", "right", "bottom"]].set_visible(False)
        panel.spines["left"].set_bounds(0, 1)
        x = f"{counted(sum(map(len, self._groups.values())), 'donor')}, grouped by GC"
        label(panel, title="OCs of each donor", x=x, y="Share of cells")
