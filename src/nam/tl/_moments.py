"""Moments of log expression in each donor and OC."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import sum_moments
from nam._store import renumber

# Donors are taken in batches whose sums fit in this much memory, at one pass over the matrix a batch.
BATCH_BYTES = 2**30


class Moments(NamedTuple):
    """Sums over the cells of each group: `n` is groups x 1 and the others are groups x genes."""

    n: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    detected: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """The mean of each gene."""
        return self.total / np.maximum(self.n, 1)

    @property
    def mean_variance(self) -> np.ndarray:
        """The squared standard error of `mean`."""
        variance = (self.squares - self.total * self.mean) / np.maximum(self.n - 1, 1)
        # The floor keeps a constant gene from dividing by zero.
        return np.maximum(variance, 1e-8) / np.maximum(self.n, 1)

    def rest(self) -> "Moments":
        """For each group, the moments of all the others together."""
        return Moments(*(sums.sum(axis=0) - sums for sums in self))


def donor_moments(
    adata: AnnData, layer: str | None, samples: pd.DataFrame, codes: np.ndarray, n_jobs: int | None
) -> Iterator[tuple[str, np.ndarray, Moments]]:
    """Yield each donor with the positions of its OCs and their moments."""
    first_rows = np.searchsorted(samples["donor"].cat.codes, samples["donor"].cat.codes)
    batches = first_rows // max(1, BATCH_BYTES // (3 * 8 * adata.n_vars))
    for batch in np.unique(batches):
        rows = samples[batches == batch]
        sums = sum_moments(adata, layer, renumber(codes, batches == batch), n_jobs)
        ocs, sizes = rows["oc"].cat.codes.to_numpy(), rows[["n_cells"]].to_numpy(float)
        for donor, own in rows.groupby("donor", observed=True).indices.items():
            yield str(donor), ocs[own], Moments(sizes[own], *(sums[own, :, part] for part in range(3)))
