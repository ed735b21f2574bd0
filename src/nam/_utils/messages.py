"""Warnings, the log, and lists of values for messages."""

import logging
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from sys import _getframe
from types import FrameType

logger = logging.getLogger("nam")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    package = Path(__file__).parents[1]
    frame: FrameType | None = _getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def examples(values: Iterable[object], limit: int = 5) -> str:
    """The first few values, for a message."""
    shown = [repr(str(value)) for value in islice(values, limit + 1)]
    return ", ".join([*shown[:limit], "..."] if len(shown) > limit else shown) or "(none)"
