"""Estimates with their intervals, one in each row."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ._figure import open_frame
from ._text import LINE, name_ticks, text_width, wrap

STATE_LABEL = "State distance (SD of cells)"
_UNCLEAR = "0.6"


class Rows:
    """The names of the rows that panels share, and the inches that they take."""

    def __init__(self, names: list[str]) -> None:
        self.names, self._texts = names, [wrap(name, 40) for name in names]
        n_lines = max(text.count("\n") for text in self._texts) + 1
        self.width, self.height = text_width(self._texts), max(LINE * n_lines * len(names), 0.9)

    def arrange(self, panel: Axes, *, named: bool) -> None:
        """Put the first row at the top."""
        name_ticks(panel, "y", self._texts if named else [""] * len(self.names))
        panel.set_ylim(len(self.names) - 0.5, -0.5)


def reach(table: pd.DataFrame) -> float:
    """How far an axis must go to show every estimate and most intervals. A few very wide ones are cut."""
    ends = table[["lower", "upper"]].abs().max(axis=1)
    lengths = [0.1, table["effect"].abs().max(), min(ends.max(), 1.5 * ends[np.isfinite(ends)].quantile(0.8))]
    return 1.08 * float(np.nanmax(lengths))


def draw_intervals(
    panel: Axes, table: pd.DataFrame, is_clear: pd.Series, color: str, xlim: tuple[float, float]
) -> None:
    """Draw `effect`, `lower` and `upper`: in `color` where `is_clear`, and otherwise hollow and grey."""
    y, edges = np.arange(len(table)), np.where(is_clear, color, _UNCLEAR)
    panel.axvline(0, color="0.2", linewidth=0.8)
    panel.hlines(y, table["lower"].clip(*xlim), table["upper"].clip(*xlim), list(edges), linewidth=1.4)
    panel.scatter(table["effect"], y, 24, list(np.where(is_clear, color, "white")), edgecolors=list(edges), zorder=3)
    panel.set_xlim(xlim)
    panel.locator_params(axis="x", nbins=4)
    open_frame(panel)
