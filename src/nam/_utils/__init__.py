"""Small helpers that every layer may use."""

import logging
import warnings
from collections.abc import Collection, Iterable
from importlib import import_module
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType
from typing import Any

import numpy as np

logger = logging.getLogger("nam")


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        msg = f"{purpose} needs {module}. Install it with: pip install 'nested-atoms[{extra}]'"
        raise ImportError(msg) from error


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


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        msg = f"`{name}` must be one of {examples(choices, 20)}, not {value!r}."
        raise ValueError(msg)


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Raise unless `value` is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        msg = f"`{name}` must be a whole number of at least {minimum}, not {value!r}."
        raise ValueError(msg)


def check_flag(name: str, value: object) -> None:
    """Raise unless `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        msg = f"`{name}` must be True or False, not {value!r}."
        raise ValueError(msg)


def check_positive(name: str, value: object) -> None:
    """Raise unless `value` is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        msg = f"`{name}` must be a positive number, not {value!r}."
        raise ValueError(msg)


def make_rng(rng: int | np.random.Generator | None) -> np.random.Generator:
    """A generator, or an error that names the argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        msg = f"`rng` must be a non-negative whole number, a NumPy Generator or None, not {rng!r}."
        raise ValueError(msg) from error


def in_memory(value: Any) -> Any:
    """`value`, loaded if it is a Dask array or a table that anndata left on disk."""
    if is_dask(value):
        return value.compute()
    return value.to_memory() if hasattr(value, "to_memory") else value


def is_dask(array: object) -> bool:
    """Whether `array` is a Dask array, without importing Dask."""
    return any(base.__module__.startswith("dask.") for base in type(array).__mro__)
