"""Draw names as they were typed, and make room for them."""

import re
from collections.abc import Iterable, Mapping
from math import ceil

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

# In points and fixed, since figures are sized for it whatever the user's style.
FONT_SIZE = 9
# Inches for one line of such text, with space around it.
LINE = 0.2


def literal(text: object) -> str:
    """`text` escaped so that Matplotlib does not take it for mathematics."""
    return str(text).replace("$", r"\$")


def wrap(text: str, width: int) -> str:
    """Break `text` into lines of about `width` characters, after spaces and underscores."""
    lines = [""]
    for word in re.findall(rf"[^ _]{{1,{width}}}[ _]*|[ _]+", text):
        if lines[-1] and len(lines[-1]) + len(word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.rstrip() for line in lines)


def counted(number: int, noun: str) -> str:
    """Such as "1 GC" or "1,000 donors"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def text_width(names: Iterable[object]) -> float:
    """The inches that the widest line among `names` takes."""
    font = FontProperties(size=FONT_SIZE)
    lines = {line for name in names for line in str(name).splitlines()}
    widths = [text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines]
    return max(widths, default=0) / 72


def label(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Set the title and the axis labels as typed, and the size of the tick labels."""
    ax.set_title(literal(title), fontsize=FONT_SIZE + 1)
    ax.set_xlabel(literal(x), fontsize=FONT_SIZE)
    ax.set_ylabel(literal(y), fontsize=FONT_SIZE)
    ax.tick_params(labelsize=FONT_SIZE)


def name_ticks(ax: Axes, axis: str, names: Iterable[object], *, room: float = float("inf")) -> None:
    """Put `names` at 0, 1, 2... of the "x" or "y" axis, upright if one is wider than `room` inches."""
    names = list(names)
    rotation = 90 if text_width(names) > room else 0
    getattr(ax, f"{axis}axis").set_ticks(
        range(len(names)), [literal(name) for name in names], rotation=rotation, fontsize=FONT_SIZE
    )


def legend_width(names: Iterable[object], n_rows: int = 12) -> float:
    """The inches that `color_legend` takes."""
    names = list(names)
    return ceil(len(names) / n_rows) * (text_width(names) + 0.5) + 0.1


def color_legend(ax: Axes, colors: Mapping[str, str], title: str, n_rows: int = 12) -> None:
    """A key to `colors` on the right of `ax`."""
    legend = ax.legend(
        [Patch(color=color) for color in colors.values()],
        ["x"] * len(colors),
        title=literal(title),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=ceil(len(colors) / n_rows),
        frameon=False,
        fontsize=FONT_SIZE,
        title_fontsize=FONT_SIZE,
        handlelength=1,
        columnspacing=1,
    )
    # Set afterwards, since a legend may drop labels that begin with an underscore.
    for text, name in zip(legend.get_texts(), colors, strict=True):
        text.set_text(literal(name))
