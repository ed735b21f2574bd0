"""Join a table of donors to the cells' donors, by label."""

import re

import numpy as np
import pandas as pd

from nam._donor_ids import as_text
from nam._utils import examples

from ._representation import numeric_values

_ID_COLUMNS = ("IID", "#IID")
_FAMILY_COLUMNS = ("FID", "#FID")


def indexed_by_donor(table: pd.DataFrame, donor_key: str) -> pd.DataFrame:
    """Ids are in the index, unless that only numbers the rows and a column has them."""
    named = [name for name in (donor_key, *_ID_COLUMNS) if name in table.columns or name in table.index.names]
    if isinstance(table.index, pd.MultiIndex):
        table = table.set_axis(
            table.index.get_level_values(named[0] if named and named[0] in table.index.names else -1)
        )
    elif named and table.index.name is None and pd.api.types.is_integer_dtype(table.index):
        table = table.set_index(named[0])
    return table.drop(columns=[donor_key, *_ID_COLUMNS, *_FAMILY_COLUMNS], errors="ignore")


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
            f"Its ids look like {examples(spare if len(spare) else ids)}. {_remedy(missing, spare, table)}"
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


def _remedy(missing: pd.Index, spare: pd.Index, table: pd.DataFrame) -> str:
    by_spelling = {spelling: label for label in spare for spelling in _spellings(label)}
    plain = {_spellings(label)[0]: label for label in spare}
    for donor in missing:
        own, *shortened = _spellings(donor)
        if near := by_spelling.get(own) or next((plain[part] for part in shortened if part in plain), None):
            return (
                f"{donor!r} nearly matches {near!r}: the ids may differ in case, spaces, leading zeros or an "
                "FID_IID prefix. Spell them alike."
            )
    for name, column in table.items():
        if missing.isin(as_text(column)).all():
            return f"The ids seem to be in the column {name!r}: pass `table.set_index({name!r})`."
    return "Index the table by donor, add the missing rows, or remove those donors' cells."


def _spellings(label: str) -> list[str]:
    """The label without case, spaces and leading zeros; then the same less each possible family id."""
    plain = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"\s+", "", label).casefold()).replace("-", "_")
    return [plain, *(plain[match.end() :] for match in re.finditer("[_:]", plain))]
