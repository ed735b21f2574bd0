"""Colours, shared with `scanpy.pl`."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import is_color_like, to_hex
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from nam._utils.ids import as_text, obs_column

from ._text import FONT_SIZE, literal

_GC_PALETTE = [to_hex(mpl.colormaps["tab20b"](index)) for index in (0, 10, 13, 6, 18, 3, 4, 8, 15, 16)]


def category_colors(adata: AnnData, column: str) -> dict[str, str]:
    """The colour of each category of `obs[column]`, from `uns[f"{column}_colors"]`.

    Where that is missing or too short, it is set to what scanpy would choose. Up to ten GCs get darker
    colours instead, so that they are not taken for the OCs beside them.
    """
    categories = obs_column(adata, column).astype("category").cat.categories
    colors = list(adata.uns.get(f"{column}_colors", []))[: len(categories)]
    if len(colors) < len(categories) or not all(map(is_color_like, colors)):
        of_gcs = column.endswith("_gc") and column.removesuffix("_gc") in adata.uns
        few_gcs = of_gcs and len(categories) <= len(_GC_PALETTE)
        colors = _GC_PALETTE[: len(categories)] if few_gcs else _palette(len(categories))
        # Writing to a view would copy all its data.
        if not adata.is_view:
            adata.uns[f"{column}_colors"] = colors
    return dict(zip(as_text(categories), map(to_hex, colors), strict=True))


def present_colors(adata: AnnData, column: str, values: pd.Series) -> dict[str, str]:
    """The `category_colors` of the categories that occur among `values`."""
    occurring = set(as_text(values.dropna().unique()))
    return {name: color for name, color in category_colors(adata, column).items() if name in occurring}


def _palette(n_colors: int) -> list[str]:
    cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if n_colors <= len(cycle):
        return [to_hex(color) for color in cycle[:n_colors]]
    from scanpy.plotting import palettes  # This import takes seconds.

    choices = palettes.default_20, palettes.default_28, palettes.default_102
    palette = next((choice for choice in choices if len(choice) >= n_colors), None)
    if palette is None:
        palette = mpl.colormaps["turbo"](np.arange(n_colors) * 0.618 % 1)
    return [to_hex(color) for color in palette[:n_colors]]


def color_bar(ax: Axes, mappable: ScalarMappable, title: str, *, bottom: float = 0, height: float = 1) -> None:
    """A thin colour bar on the right of `ax`; `bottom` and `height` are fractions of its height."""
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    place = blended_transform_factory(inches, ax.transAxes)
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((0.15, bottom, 0.13, height), transform=place))
    bar.set_label(literal(title), fontsize=FONT_SIZE)
    bar.ax.tick_params(labelsize=FONT_SIZE)
