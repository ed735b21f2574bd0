"""Read back what a figure shows."""

from itertools import combinations

from matplotlib.cbook import is_math_text


def shown(texts):
    """The strings as they appear. None of them may be taken for mathematics."""
    strings = [text.get_text() for text in texts]
    assert not any(map(is_math_text, strings))
    return [string.replace(r"\$", "$") for string in strings]


def drawn_texts(figure):
    """Every title, label, tick label, annotation and legend entry that is drawn."""
    figure.draw_without_rendering()
    texts = list(figure.texts)
    for ax in [*figure.axes, *(child for parent in figure.axes for child in parent.child_axes)]:
        texts += [ax.title, *ax.texts]
        for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
            low, high = sorted(axis.get_view_interval())
            texts += [axis.label, *(t for t in axis.get_ticklabels() if low <= _place(t, axis) <= high)]
        if legend := ax.get_legend():
            texts += [legend.get_title(), *legend.get_texts()]
    return [text for text in texts if text.get_visible() and text.get_text()]


def _place(text, axis):
    return text.get_position()["xy".index(axis.axis_name)]


def assert_legible(figure):
    """No text is cut off by the edge of the figure, or overlaps another."""
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in drawn_texts(figure)]
    for name, box in boxes:
        assert figure.bbox.count_contains(box.corners()) == 4, f"{name!r} is cut off"
    extents = [(name, box.extents.tolist()) for name, box in boxes]
    for (first, a), (second, b) in combinations(extents, 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1], f"{first!r} overlaps {second!r}"
