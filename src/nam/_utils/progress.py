"""A progress bar for steps that turn out to be slow."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2


def progress(steps: Iterable[Any] | None, title: str, *, total: int | None = None) -> tqdm:
    """A bar that appears after two seconds, on a terminal or in a notebook, and never in a log file."""
    watched = "ipykernel" in type(sys.stderr).__module__ or getattr(sys.stderr, "isatty", lambda: False)()
    return tqdm(steps, title, total=total, disable=not watched, leave=False, delay=_QUIET_SECONDS)
