"""Recognise a group of cells under any label, by a checksum of the cells' names."""

import numpy as np
import pandas as pd
from anndata import AnnData

from ._cache import once_per_object

# With 28 bits, sums over 30 million cells are exact in float64, and so do not depend on the cells' order.
_DROPPED_BITS = np.uint64(64 - 28)


def checksums(adata: AnnData, labels: pd.Categorical) -> np.ndarray:
    """A number for each category that depends only on the names of its cells."""
    return np.bincount(labels.codes.astype(np.intp) + 1, _hashed(adata.obs_names), len(labels.categories) + 1)[1:]


def matching(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The position of each checksum of `wanted` in `among`, or -1. Repeated checksums identify nothing."""
    distinct = np.flatnonzero(~pd.Index(among).duplicated(keep=False))
    found = np.append(distinct, -1)[pd.Index(among[distinct]).get_indexer(wanted)]
    return np.where(pd.Index(wanted).duplicated(keep=False), -1, found)


@once_per_object
def _hashed(names: pd.Index) -> np.ndarray:
    return (pd.util.hash_array(names.to_numpy(object), categorize=False) >> _DROPPED_BITS).astype(np.uint32)
