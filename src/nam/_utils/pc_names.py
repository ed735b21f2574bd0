"""Find the principal components among the columns of a table of donors."""

import re
from collections.abc import Iterable
from typing import Any

_PC = re.compile(r"\s*pc[\s_.-]*(\d+)(?:_avg)?\s*", re.IGNORECASE)


def pc_number(column: object) -> int | None:
    """The 3 of `PC3`, `PC_3`, `pc 3` or PLINK 2's projected `PC3_AVG`; None for any other name."""
    match = _PC.fullmatch(str(column))
    return int(match[1]) if match else None


def pc_columns(columns: Iterable[Any]) -> list[Any]:
    """The columns that are named like a PC, in numeric order; empty when there is none."""
    named = [column for column in columns if pc_number(column) is not None]
    return sorted(named, key=lambda column: pc_number(column) or 0)


def column_name(use_rep: str, column: int) -> str:
    """What to call a column of the cells' representation, such as "PC1" or "X_scVI 1" for the first."""
    return f"PC{column + 1}" if "pca" in use_rep.lower() else f"{use_rep} {column + 1}"
