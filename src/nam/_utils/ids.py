"""Donor labels as text, so that 7, 7.0 and "7" are one donor."""

from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd
from anndata import AnnData

from . import examples


def as_text(labels: Iterable[object]) -> pd.Index:
    """The labels as an index of Python strings, which every release of anndata can write."""
    return pd.Index([_text(label) for label in labels], dtype=object)


def obs_column(adata: AnnData, name: str) -> pd.Series:
    """A column of `obs` in memory, even if `adata` was read lazily."""
    if not isinstance(name, str) or name not in adata.obs.columns:
        known = [str(column) for column in adata.obs.columns]
        close = get_close_matches(str(name), known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {examples(known, 20)}."
        msg = f"`adata.obs` has no column {name!r}. {hint}"
        raise KeyError(msg)
    return adata.obs[name] if isinstance(adata.obs, pd.DataFrame) else adata.obs[[name]].to_memory()[name]


def donor_labels(adata: AnnData, donor_key: str) -> pd.Categorical:
    """Each cell's donor. The categories are the donors that have cells, in the column's own order."""
    given = pd.Categorical(obs_column(adata, donor_key))
    names = as_text(given.categories)
    blank = np.flatnonzero([not name.strip() for name in names])
    if (missing := np.isin(given.codes, [-1, *blank])).any():
        msg = (
            f"{missing.sum()} cells have no donor in `obs[{donor_key!r}]`, such as "
            f"{examples(adata.obs_names[missing])}. Remove them or fill in their donors."
        )
        raise ValueError(msg)
    donors = names[np.bincount(given.codes, minlength=len(names)) > 0].unique()
    return pd.Categorical.from_codes(donors.get_indexer(names).astype(np.int32)[given.codes], donors)


def _text(label: object) -> str:
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode() if isinstance(label, bytes) else str(label)
