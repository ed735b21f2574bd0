"""Warnings, the log, and lists of values for messages."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from sys import _getframe
from types import FrameType

logger = logging.getLogger("nam")

_noted: ContextVar[list[str] | None] = ContextVar("noted_warnings", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    package = Path(__file__).parents[1]
    frame: FrameType | None = _getframe()
    level = 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    if (noted := _noted.get()) is not None:
        noted.append(message)
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that gathers the texts of this package's warnings. They are still issued as usual."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def examples(values: Iterable[object], limit: int = 5) -> str:
    """The first few values, for a message."""
    shown = [repr(str(value)) for value in islice(values, limit + 1)]
    return ", ".join([*shown[:limit], "..."] if len(shown) > limit else shown) or "(none)"
