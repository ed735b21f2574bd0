"""What a genotype PCA keeps so that other donors can be placed in it, and the placing itself."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._variants import iter_variant_blocks


@dataclass
class Loadings:
    """Raw scores are `(calls - 2 f) / sqrt(2 f (1 - f)) @ weights`, where f are the `frequencies`."""

    variants: pd.DataFrame  # indexed by name, with those of chrom, pos, ref and alt that are known
    frequencies: np.ndarray
    weights: np.ndarray
    shrinkage: np.ndarray
    donors: np.ndarray
    scores: np.ndarray  # the PCs of `donors`
    overlap: np.ndarray  # the part of each one's genome that the PCA saw: 1 for its own donors, 0.5 for their children

    def as_dict(self) -> dict[str, Any]:
        """The fields, which anndata can write."""
        return {field.name: getattr(self, field.name) for field in fields(self)}


class AttachedLoadings(str):
    """Loadings in the `attrs` of a DataFrame.

    pandas copies and compares `attrs` in most operations, and writes them to Parquet as JSON. Being a short
    string makes all that cheap and safe; only the string survives Parquet.
    """

    loadings: Loadings

    @classmethod
    def of(cls, loadings: Loadings) -> "AttachedLoadings":
        """Wrap `loadings`."""
        attached = cls("weights of {} variants in {} PCs".format(*loadings.weights.shape))
        attached.loadings = loadings
        return attached

    def as_dict(self) -> dict[str, Any]:
        """The loadings as a dictionary that anndata can write."""
        return self.loadings.as_dict()

    def __deepcopy__(self, memo: object) -> "AttachedLoadings":
        return self


def raw_scores(
    genotypes: AnnData, donors: np.ndarray, columns: np.ndarray, frequencies: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen donors' scores, and the part of each PC's squared weights for which they have calls.

    `columns` gives the place in `genotypes` of each row of `weights`, or -1. Scores are scaled up for missing
    calls, which would otherwise pull a donor towards zero.
    """
    rows = np.full(genotypes.n_vars, -1)
    rows[columns[columns >= 0]] = np.flatnonzero(columns >= 0)
    scores, covered = np.zeros((2, int(donors.sum()), weights.shape[1]))
    for numbers, block in iter_variant_blocks(genotypes, donors, rows >= 0):
        own, frequency = weights[rows[numbers]], frequencies[rows[numbers], None]
        called = ~np.isnan(block)
        scores += np.where(called, (block - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency)), 0).T @ own
        covered += called.T @ np.square(own, dtype=np.float64)
    covered /= np.maximum(np.square(weights, dtype=np.float64).sum(axis=0), 1e-300)
    return np.divide(scores, covered, out=np.zeros_like(scores), where=covered > 0), covered


def expected_shrinkage(shrinkage: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """Donors x PCs. Scores shrink fully for a stranger (`overlap` 0), and not at all for a donor of the PCA."""
    return shrinkage + (1 - shrinkage) * overlap[:, None]


def least_overlap(raw: np.ndarray, shrinkage: np.ndarray, reference_scores: np.ndarray) -> np.ndarray:
    """The smallest `overlap` that keeps each donor near the reference's range on the PCs that are mostly noise.

    An unrecognised relative of a reference donor shrinks less than a stranger, and would be thrown far out.
    """
    noisy = shrinkage < 0.5
    needed = np.abs(raw[:, noisy]) / (1.1 * np.abs(reference_scores[:, noisy]).max(axis=0))
    return ((needed - shrinkage[noisy]) / (1 - shrinkage[noisy])).max(axis=1, initial=0).clip(max=1)
