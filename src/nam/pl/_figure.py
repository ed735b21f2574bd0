"""The `ax`, `show` and `return_fig` that every plot takes."""

import sys
from collections.abc import Callable, Sequence
from math import ceil
from typing import TypeAlias, TypeVar

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nam._utils import check_count
from nam._utils.docs import shared_docs

Drawn: TypeAlias = Figure | Axes | list[Axes] | None
_Plot = TypeVar("_Plot", bound=Callable[..., Drawn])

_COMMON_DOC = """
key
    The `key_added` of the fit.
ax
    Draw here instead of in a new figure. Several panels divide its place among them.
show
    Show the figure. By default as `scanpy.settings.autoshow` says, unless `ax` is given.
return_fig
    Return the figure instead of showing it.

Returns
-------
matplotlib.figure.Figure, matplotlib.axes.Axes, list of Axes, or None
    The figure if `return_fig=True`; otherwise the axes, or a list of the panels, unless it was shown.
"""


def common_doc(plot: _Plot) -> _Plot:
    """Fill in `shared_docs`, end the parameters with `key`, `ax`, `show` and `return_fig`, and add the result."""
    parameters, heading, examples = (shared_docs(plot).__doc__ or "").partition("\nExamples\n--------")
    plot.__doc__ = parameters.rstrip() + _COMMON_DOC + heading + examples
    return plot


def panels(
    ax: Axes | None,
    size: tuple[float, float],
    n_panels: int = 1,
    n_columns: int = 1,
    *,
    margin: tuple[float, float] = (0, 0),
    widths: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
) -> list[Axes]:
    """Axes in reading order: in the place of `ax`, or in a new figure with `size` inches for each.

    `margin` adds inches to the whole figure, for a legend or a colour bar. `widths` and `heights` share
    the room unequally among columns and rows. Check the input before this call, so that an error leaves no
    empty figure behind.
    """
    check_count("n_columns", n_columns)
    n_columns = min(n_columns, n_panels)
    n_rows = ceil(n_panels / n_columns)
    if ax is None:
        figsize = size[0] * n_columns + margin[0], size[1] * n_rows + margin[1]
        figure = plt.figure(figsize=figsize, layout="constrained")
        grid = figure.add_gridspec(n_rows, n_columns, width_ratios=widths, height_ratios=heights)
    elif n_panels == 1:
        return [ax]
    elif (place := ax.get_subplotspec()) is None:
        msg = f"This plot has {n_panels} panels, so `ax` must come from a grid, as from `plt.subplots`."
        raise ValueError(msg)
    else:
        figure = ax.figure  # type: ignore[assignment]
        grid = place.subgridspec(n_rows, n_columns, width_ratios=widths, height_ratios=heights)  # type: ignore[assignment]
        ax.remove()
    axes = [figure.add_subplot(grid[divmod(index, n_columns)]) for index in range(n_panels)]
    for panel in axes:
        # scanpy's style turns the grid on.
        panel.grid(visible=False)
    return axes


def even_columns(n_panels: int, most: int) -> int:
    """The fewest columns that take no more rows than `most` columns would."""
    return ceil(n_panels / ceil(n_panels / most))


def jitter(n_points: int, width: float) -> np.ndarray:
    """Offsets around 0. Multiples of the golden ratio spread them evenly, and alike in every call."""
    return width * ((np.arange(n_points) * 0.618034 + 0.5) % 1 - 0.5)


def open_frame(ax: Axes) -> None:
    """Keep only the sides of the frame that carry a scale."""
    ax.spines[["top", "right"]].set_visible(False)


def finish(axes: list[Axes], *, ax: Axes | None, show: bool | None, return_fig: bool) -> Drawn:
    """Show or return what was drawn on `axes`. `ax` is the one the user gave."""
    if return_fig:
        return axes[0].figure.figure
    if show is None:
        # Importing scanpy takes seconds, and until someone has, its setting is the default.
        show = ax is None and ("scanpy" not in sys.modules or sys.modules["scanpy"].settings.autoshow)
    if show:
        plt.show()
        return None
    return axes[0] if len(axes) == 1 else axes
