"""Check arguments, with errors that name them."""

from collections.abc import Collection
from numbers import Integral, Real

import numpy as np

from .messages import examples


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


def check_fraction(name: str, value: object) -> None:
    """Raise unless `value` lies in [0, 1]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        msg = f"`{name}` must be a fraction from 0 to 1 (0.05 for 5%), not {value!r}."
        raise ValueError(msg)


def make_rng(rng: int | np.random.Generator | None) -> np.random.Generator:
    """A generator, or an error that names the argument."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        msg = f"`rng` must be a non-negative whole number, a NumPy Generator or None, not {rng!r}."
        raise ValueError(msg) from error
