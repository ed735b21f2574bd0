"""Cells on a map, coloured by a column of `obs`."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array

from nam._utils.ids import as_text, obs_column

from ._colors import color_bar, present_colors
from ._text import color_legend, legend_width

_MISSING = "lightgray"
_MOST_IN_LEGEND = 60


class Paint:
    """The colours of the cells `rows` by `column`, which by default is the OC, and the key to them."""

    def __init__(self, adata: AnnData, column: str | None, rows: np.ndarray, key: str) -> None:
        column = f"{key}_oc" if column is None else column
        self.title = {f"{key}_oc": "OC", f"{key}_gc": "GC", f"{key}_atom": "Atom"}.get(column, column)
        values = obs_column(adata, column).iloc[rows]
        self._scale: ScalarMappable | None = None
        self._legend: dict[str, str] = {}
        if pd.api.types.is_any_real_numeric_dtype(values):
            numbers = np.ma.masked_invalid(values.to_numpy(float, na_value=np.nan))
            self._scale = ScalarMappable(Normalize(), "viridis")
            self.colors = self._scale.to_rgba(numbers)
            self.colors[np.ma.getmaskarray(numbers)] = to_rgba_array(_MISSING)
        else:
            colors, labels = present_colors(adata, column, values), values.astype("category").cat
            palette = [colors.get(name, _MISSING) for name in as_text(labels.categories)]
            # A missing value has the code -1.
            self.colors = to_rgba_array([*palette, _MISSING])[labels.codes]
            self._legend = colors if len(colors) <= _MOST_IN_LEGEND else {}

    def key_width(self, n_rows: int) -> float:
        """The inches that `draw_key` takes."""
        return 1 if self._scale else max(legend_width(self._legend, n_rows), legend_width([self.title]) - 0.3)

    def draw_key(self, ax: Axes, n_rows: int) -> None:
        """A colour bar or a legend on the right of `ax`."""
        if self._scale:
            color_bar(ax, self._scale, self.title, bottom=0.2, height=0.6)
        elif self._legend:
            color_legend(ax, self._legend, self.title, n_rows)


def scatter_cells(ax: Axes, places: np.ndarray, colors: np.ndarray | str, size: float) -> None:
    """Draw points without a scale, since the units of a UMAP mean nothing."""
    ax.scatter(places[:, 0], places[:, 1], s=size, color=colors, linewidths=0, rasterized=True)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_color("0.85")
