"""The leading eigenvectors of the donors' genetic relationship matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from anndata import AnnData
from scipy.linalg import eigh

from ._eigen import fix_signs, leading_eigenvectors
from ._ld import Pruner
from ._variants import iter_variant_blocks, standardize

# Up to this many donors the matrix is built, in one pass and 130 MB. Above, it is applied in several passes.
_MOST_DONORS_AT_ONCE = 4000


@dataclass
class Components:
    """A PCA of standardised genotypes, in which `scores = standardised @ weights`."""

    variants: np.ndarray  # the column numbers of those that were used
    frequencies: np.ndarray
    weights: np.ndarray
    scores: np.ndarray
    eigenvalues: np.ndarray
    shrinkage: np.ndarray  # a new donor's expected score, relative to that of a like donor in the PCA


def usable_variants(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray, chromosomes: np.ndarray, prune: Pruner
) -> np.ndarray:
    """A mask of the `variants` that vary and survive pruning."""
    usable = np.zeros(len(variants), dtype=bool)
    for numbers, _, block in _standardized_blocks(genotypes, donors, variants):
        usable[numbers] = prune(block, chromosomes[numbers])
    return usable


def principal_components(genotypes: AnnData, donors: np.ndarray, variants: np.ndarray, n_comps: int) -> Components:
    """The PCA of the chosen donors and variants."""
    n_donors, rng = int(donors.sum()), np.random.default_rng(0)
    relationship = np.zeros((n_donors, n_donors)) if n_donors <= _MOST_DONORS_AT_ONCE else None
    frequencies = np.full(len(variants), np.nan)
    for numbers, own, block in _standardized_blocks(genotypes, donors, variants):
        frequencies[numbers] = own
        if relationship is not None:
            relationship += block.T @ block
    used = ~np.isnan(frequencies)
    if (n_used := int(used.sum())) < n_comps:
        msg = (
            f"Only {n_used} variants vary among these donors and are used, too few for {n_comps} PCs. "
            "Ask for fewer, prune less, or set `autosomes_only=False` if they lie on X, Y or MT."
        )
        raise ValueError(msg)

    def multiply(vectors: np.ndarray) -> np.ndarray:
        if relationship is not None:
            return relationship @ vectors / n_used
        product, single = np.zeros(vectors.shape), vectors.astype(np.float32)
        for *_, block in _standardized_blocks(genotypes, donors, used):
            product += block.T @ (block @ single)
        return product / n_used

    if relationship is None:
        eigenvalues, scores = leading_eigenvectors(multiply, n_donors, n_comps, rng)
    else:
        values, vectors = eigh(relationship, subset_by_index=(n_donors - n_comps, n_donors - 1))
        eigenvalues, scores = values[::-1] / n_used, fix_signs(vectors[:, ::-1])
    # A PC beyond the rank of the genotypes gets no weights.
    inverse = np.divide(1, eigenvalues, out=np.zeros(n_comps), where=eigenvalues > 1e-6 * eigenvalues[0])
    scaled = (scores * inverse / n_used).astype(np.float32)
    weights = np.vstack([block @ scaled for *_, block in _standardized_blocks(genotypes, donors, used)])
    shrinkage = _shrinkage(multiply, eigenvalues, scores, rng)
    return Components(np.flatnonzero(used), frequencies[used], weights, scores, eigenvalues, shrinkage)


def _standardized_blocks(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the numbers, allele frequencies and standardised values of the variants that vary."""
    for numbers, block in iter_variant_blocks(genotypes, donors, variants):
        frequencies = standardize(block)
        if (varies := ~np.isnan(frequencies)).any():
            yield numbers[varies], frequencies[varies], block if varies.all() else block[varies]


def _shrinkage(
    multiply: Callable[[np.ndarray], np.ndarray], eigenvalues: np.ndarray, scores: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """How far projection pulls new donors towards zero, under the spiked model of Lee, Zou and Wright (2010).

    A PC partly fits the noise of its own donors, which new donors do not share. The noise is described by the
    mean and variance of the remaining eigenvalues, which random probes estimate without computing them.
    """
    probes = rng.standard_normal((len(scores), 32))
    probes -= probes.mean(axis=0)
    probes -= scores @ (scores.T @ probes)
    image, size = multiply(probes), np.sum(probes**2)
    mean = np.sum(probes * image) / max(size, 1e-300)
    if size < 1e-6 or mean < 1e-6 * eigenvalues[0]:
        return np.ones(len(eigenvalues))
    # This is donors / independent variants. A spike of strength s gives the eigenvalue mean (1 + s) (1 + ratio / s).
    ratio = np.sum((image - mean * probes) ** 2) / size / mean**2
    excess = np.maximum(eigenvalues / mean - 1 - ratio, 2 * np.sqrt(ratio))
    strength = (excess + np.sqrt(np.maximum(excess**2 - 4 * ratio, 0))) / 2
    return np.maximum(strength / (1 + strength), 1e-3)
