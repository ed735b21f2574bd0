"""Find the columns of `obs` that describe donors."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples
from nam._utils.ids import as_text, donor_labels, obs_column
from nam._utils.pc_names import pc_columns

_MOST_CATEGORIES = 100


def donor_level(adata: AnnData, donor_key: str, names: Iterable[str] | None = None) -> pd.DataFrame:
    """Donors x the columns `names`, which must be constant within each donor. By default all that are."""
    donors = donor_labels(adata, donor_key)
    codes, first_cells = np.unique(donors.codes, return_index=True)
    rows = np.searchsorted(codes, donors.codes)
    columns = {}
    for name in adata.obs.columns.drop(donor_key, errors="ignore") if names is None else names:
        column = obs_column(adata, name)
        try:
            values = pd.factorize(column)[0]
        except TypeError:  # cells that hold lists
            values = np.arange(len(column))
        if not (differs := values != values[first_cells][rows]).any():
            columns[name] = column.array[first_cells]
        elif names is not None:
            varying = examples(donors[differs].unique(), 3)
            msg = f"`obs[{name!r}]` varies within the donors {varying}. Name a column with one value for each donor."
            raise ValueError(msg)
    return pd.DataFrame(columns, as_text(donors.categories[codes]))


def usable_traits(adata: AnnData, donor_key: str, key: str) -> pd.DataFrame:
    """The donors' columns that are worth a test or a colour: no constants, ids, genotype PCs or results of the fit."""
    table = donor_level(adata, donor_key)
    pcs = pc_columns(table.columns)

    def is_usable(name: str, column: pd.Series) -> bool:
        most = len(column) if column.dtype.kind in "iuf" else min(_MOST_CATEGORIES, column.count() - 1)
        return 1 < column.nunique() <= most and name not in pcs and not str(name).startswith(f"{key}_")

    return table[[name for name, column in table.items() if is_usable(name, column)]]
