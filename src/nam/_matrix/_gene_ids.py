"""Match gene ids, with or without the version that Ensembl appends to them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

_VERSIONED = r"^(ENS[A-Z]*\d+)\.\d.*$"


def unversioned(names: Iterable[object]) -> pd.Index:
    """The names as text, with "ENSG00000111640.15" cut to "ENSG00000111640". Symbols such as "AL627309.1" stay."""
    text = pd.Index([str(name) for name in names], dtype=object)
    return text.str.replace(_VERSIONED, r"\1", regex=True) if len(text) else text


def match_genes(wanted: Iterable[object], available: Iterable[object]) -> np.ndarray:
    """The position in `available` of each wanted gene, or -1.

    An exact match comes before one that ignores versions. Of several equal matches the first is taken.
    """
    asked, known = (pd.Index([str(name) for name in names], dtype=object) for names in (wanted, available))
    positions = _first_positions(asked, known)
    if (absent := positions < 0).any():
        positions[absent] = _first_positions(unversioned(asked[absent]), unversioned(known))
    return positions


def _first_positions(asked: pd.Index, known: pd.Index) -> np.ndarray:
    first = np.flatnonzero(~known.duplicated())
    return np.append(first, -1)[known[first].get_indexer(asked)]
