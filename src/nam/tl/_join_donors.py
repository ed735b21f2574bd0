"""Join a table of donors to the cells' donors, by label."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from nam._utils import examples
from nam._utils.ids import as_text
from nam._utils.pc_names import pc_number

from ._representation import numeric_values

_ID_COLUMNS = ("IID", "#IID")
_FAMILY_COLUMNS = ("FID", "#FID")


def indexed_by_donor(table: pd.DataFrame, donor_key: str, donors: pd.Index) -> pd.DataFrame:
    """The table with the ids as its index, wherever they were, and without any column of ids."""
    id_names = [donor_key, *_ID_COLUMNS]
    if isinstance(table.index, pd.MultiIndex):
        level = next((name for name in id_names if name in table.index.names), -1)
        table = table.set_axis(table.index.get_level_values(level))
    elif table.index.name not in id_names and (name := _id_column(table, id_names, donors)) is not None:
        table = table.set_index(name)
    return table.drop(columns=[*id_names, *_FAMILY_COLUMNS], errors="ignore")


def _id_column(table: pd.DataFrame, id_names: list[str], donors: pd.Index) -> Hashable | None:
    """The column to join by, or None for the index."""

    def has_donors(labels: pd.Series | pd.Index) -> bool:
        return bool(donors.isin(as_text(labels)).mean() > 0.5)

    index, named = as_text(table.index), [name for name in id_names if name in table.columns]
    # As after `pd.read_csv`. Numbered donors would match such an index, and be joined by position.
    may_count_rows = index.isin(as_text(range(len(table) + 1))).all()
    if found := [name for name in named if has_donors(table[name])]:
        return found[0]
    if not may_count_rows:
        return None
    others = [name for name, own in table.items() if pc_number(name) is None and own.is_unique and has_donors(own)]
    if others and has_donors(index) and not index.equals(as_text(table[others[0]])):
        msg = (
            f"The donors' ids could be the table's index or its column {others[0]!r}. Say which, with "
            f"`table.rename_axis({id_names[0]!r})` or `table.rename(columns={{{others[0]!r}: {id_names[0]!r}}})`."
        )
        raise ValueError(msg)
    return next(iter([*others, *named]), None)


def one_row_per_donor(table: pd.DataFrame, donors: pd.Categorical) -> pd.DataFrame:
    """The donors' rows of a table that has a row for each cell."""
    first = np.empty(len(donors.categories), np.intp)
    first[donors.codes] = np.arange(len(donors))
    for name, column in table.items():
        codes = pd.factorize(column)[0]
        if (differs := codes != codes[first][donors.codes]).any():
            msg = (
                f"{name!r} varies, or is partly missing (NaN), within the donors {examples(donors[differs].unique())}. "
                "A donor's variable must be the same for all of its cells."
            )
            raise ValueError(msg)
    return table.iloc[first].set_axis(donors.categories)


def rows_for(donors: pd.Index, table: pd.DataFrame, source: str) -> pd.DataFrame:
    """The rows of `table` for `donors`, in their order. `source` names the table in errors."""
    ids = as_text(table.index)
    if ids.has_duplicates:
        msg = f"{source} has duplicate donor ids: {examples(ids[ids.duplicated()].unique())}. Keep one row for each."
        raise ValueError(msg)
    positions = ids.get_indexer(donors)
    if (positions < 0).any():
        missing, spare = donors[positions < 0], ids.difference(donors, sort=False)
        msg = (
            f"{len(missing)} of {len(donors)} donors have cells but no row in {source}: {examples(missing)}. "
            f"Its ids look like {examples(spare if len(spare) else ids)}. {_remedy(missing, spare)}"
        )
        raise ValueError(msg)
    return table.iloc[positions].set_axis(donors)


def genotypes_for(donors: pd.Index, table: pd.DataFrame) -> pd.DataFrame:
    """The donors' genotype PCs, all finite."""
    rows = rows_for(donors, table, "`genotype_pcs`")
    if rows.shape[1] == 0:
        msg = "`genotype_pcs` has no columns. Give it the PCs, named PC1, PC2 and so on."
        raise ValueError(msg)
    values = numeric_values(rows, "`genotype_pcs`")
    if (broken := ~np.isfinite(values)).any():
        msg = (
            f"`genotype_pcs` has NaN or infinite values for the donors {examples(donors[broken.any(1)])}, in "
            f"{examples(rows.columns[broken.any(0)])}. Fill them in, or remove those donors' cells."
        )
        raise ValueError(msg)
    return pd.DataFrame(values, donors, as_text(rows.columns))


def _remedy(missing: pd.Index, spare: pd.Index) -> str:
    by_spelling = {spelling: label for label in spare for spelling in _spellings(label)}
    plain = {_spellings(label)[0]: label for label in spare}
    for donor in missing:
        own, *shortened = _spellings(donor)
        if near := by_spelling.get(own) or next((plain[part] for part in shortened if part in plain), None):
            return (
                f"{donor!r} nearly matches {near!r}: the ids may differ in case, spaces, leading zeros or an "
                "FID_IID prefix. Spell them alike."
            )
    return "Index the table by donor, add the missing rows, or remove those donors' cells."


def _spellings(label: str) -> list[str]:
    """The label without case, spaces and leading zeros; then the same less each possible family id."""
    plain = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"\s+", "", label).casefold()).replace("-", "_")
    return [plain, *(plain[match.end() :] for match in re.finditer("[_:]", plain))]
