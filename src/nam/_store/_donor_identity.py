"""Find the donors of `obs` in the record of a fit, and notice cells that the fit never saw."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples
from nam._utils.ids import as_text

from ._checksums import checksums, matching

# So many distinct numbers of cells do not come in the same order by chance.
_TELLING_SIZES = 10


def fitted_rows(adata: AnnData, fit: dict[str, Any], donors: pd.Categorical) -> np.ndarray:
    """The row of each of the categories of `donors` in the record, or -1. Every category must have cells.

    A donor with exactly the cells of a fitted donor is that donor, whatever its name. Any other is found by name,
    unless it has more cells than were fitted.
    """
    stored, sizes = fit["donors"], _sizes(donors)
    rows = _rows_by_name(stored, donors.categories, sizes)
    if "checksums" in stored:
        same = matching(checksums(adata, donors), stored["checksums"])
        rows[np.isin(rows, same)] = -1
        return np.where(same >= 0, same, rows)
    # Earlier releases stored no checksums, but renaming categories keeps their order and their sizes.
    if np.array_equal(sizes, stored["n_cells"]) and len(set(sizes)) > min(len(sizes) / 2, _TELLING_SIZES):
        return np.arange(len(sizes))
    return rows


def unknown_donors(adata: AnnData, fit: dict[str, Any], donors: pd.Categorical) -> pd.Index:
    """The donors that have cells which the fit did not give to one donor."""
    if (_rows_by_name(fit["donors"], donors.categories, _sizes(donors)) >= 0).all():
        return donors.categories[:0]
    return donors.categories[fitted_rows(adata, fit, donors) < 0]


def has_fitted_cells(adata: AnnData, fit: dict[str, Any], donors: pd.Categorical) -> bool:
    """Whether the cells that have a donor are exactly those of the fit."""
    stored = fit["donors"]
    if _sizes(donors).sum() != stored["n_cells"].sum():
        return False
    return "checksums" not in stored or bool(checksums(adata, donors).sum() == stored["checksums"].sum())


def describe_unknown(unknown: pd.Index, key: str) -> str:
    """A message about the result of `unknown_donors`."""
    return (
        f"The cells of {len(unknown)} donors, such as {examples(unknown, 3)}, do not match the fit in `uns[{key!r}]`. "
        "Objects were concatenated, or donors were merged, split or renamed in a way that cannot be traced. "
        "The labels of separate fits do not mean the same: run `nam.tl.fit` on this object."
    )


def _sizes(donors: pd.Categorical) -> np.ndarray:
    return np.bincount(donors.codes.astype(np.intp) + 1, minlength=len(donors.categories) + 1)[1:]


def _rows_by_name(stored: dict[str, Any], names: pd.Index, sizes: np.ndarray) -> np.ndarray:
    rows = as_text(stored["ids"]).get_indexer(names)
    return np.where(sizes <= stored["n_cells"][rows], rows, -1)
