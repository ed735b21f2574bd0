"""Pick clusters, donors and rows by the labels a user gives."""

from collections.abc import Iterable
from typing import TypeAlias

import pandas as pd

from . import examples
from .ids import as_text

Labels: TypeAlias = str | int | Iterable[str | int]


def choose(name: str, wanted: Labels | None, available: Iterable[str]) -> list[str]:
    """`wanted` as a list of strings, all of them among `available`; None takes every one."""
    known = list(available)
    if wanted is None:
        return known
    many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    chosen = list(as_text(wanted if many else [wanted]).unique())  # type: ignore[arg-type]
    unknown = sorted(set(chosen).difference(known))
    if unknown or not chosen:
        msg = f"`{name}` must be among {examples(known, 20)}, not {examples(unknown)}."
        raise ValueError(msg)
    return chosen


def present(column: pd.Series) -> list[str]:
    """The categories that occur in `column`, in their order."""
    return list(column.cat.remove_unused_categories().cat.categories)


def select(table: pd.DataFrame, **wanted: Labels | None) -> pd.DataFrame:
    """A copy of the rows with the wanted labels in each named column."""
    for column, labels in wanted.items():
        if labels is not None:
            table = table[table[column].isin(choose(column, labels, table[column].cat.categories))]
    return table.reset_index(drop=True)
