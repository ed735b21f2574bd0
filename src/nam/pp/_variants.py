"""Walk over the variants of a genotype matrix."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from anndata import AnnData
from scipy import sparse

from nam import io
from nam._utils import examples, is_dask
from nam._utils.lazy import DaskChunks

GenotypeInput: TypeAlias = AnnData | str | PathLike[str] | Sequence[str | PathLike[str]]

_BLOCK_VALUES = 2_000_000
# A sample of variants comes from this many stretches, so that most blocks of a large file need not be read.
_N_STRETCHES, _STRETCH_LENGTH = 200, 1000


def as_genotypes(genotypes: GenotypeInput, n_jobs: int | None = None) -> AnnData:
    """Read the genotypes if they are given as a path."""
    if isinstance(genotypes, str | PathLike | list | tuple):
        return io.read_genotypes(genotypes, n_jobs=n_jobs)
    if not isinstance(genotypes, AnnData):
        msg = (
            f"`genotypes` must be a path or an AnnData of donors x variants, not {type(genotypes).__name__}. "
            "Genotype PCs need no preprocessing: pass them to `nam.tl.fit`."
        )
        raise TypeError(msg)
    if genotypes.obs_names.has_duplicates:
        repeated = genotypes.obs_names[genotypes.obs_names.duplicated()]
        msg = f"The genotypes list donors more than once: {examples(repeated)}. Keep one row for each."
        raise ValueError(msg)
    return genotypes


def spread_sample(variants: np.ndarray, size: int) -> np.ndarray:
    """A mask of at most `size` of the chosen `variants`, spread along the genome."""
    numbers = np.flatnonzero(variants)
    if len(numbers) > _N_STRETCHES * _STRETCH_LENGTH:
        numbers = np.concatenate([part[:_STRETCH_LENGTH] for part in np.array_split(numbers, _N_STRETCHES)])
    sample = np.zeros(len(variants), dtype=bool)
    sample[numbers[np.linspace(0, len(numbers) - 1, min(size, len(numbers))).round().astype(int)]] = True
    return sample


def iter_variant_blocks(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the numbers of some chosen variants, and a fresh float32 array of them x the chosen donors."""
    if genotypes.X is None or 0 in genotypes.shape:
        msg = "The genotypes hold no values in `X`. Read them with `nam.io.read_genotypes`."
        raise ValueError(msg)
    for columns, stored in _iter_columns(genotypes.X, variants):
        block = stored.T[variants[columns]]
        block = np.ascontiguousarray(block if donors.all() else block.compress(donors, axis=1), dtype=np.float32)
        lowest, highest = np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)
        if lowest < -0.01 or highest > 2.01:
            msg = (
                f"Genotypes must count alleles from 0 to 2, but they run from {lowest:g} to {highest:g}. "
                "Mark missing calls with NaN."
            )
            raise ValueError(msg)
        yield columns.start + np.flatnonzero(variants[columns]), block


def _iter_columns(matrix: Any, wanted: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield each band of columns that has a wanted one, as a dense array."""
    n_donors, n_variants = matrix.shape
    if is_dask(matrix):
        from dask.base import compute

        chunks = DaskChunks(matrix)
        for band, edges in enumerate(pairwise(np.cumsum([0, *matrix.chunks[1]]).tolist())):
            if wanted[slice(*edges)].any():
                parts = [_dense(part) for part in compute(*chunks.delayed([[row[band] for row in chunks.keys]])[0])]
                yield slice(*edges), parts[0] if len(parts) == 1 else np.vstack(parts)
        return
    # Each band of a CSR matrix would cost a scan of all of it.
    matrix = matrix.to_memory() if getattr(matrix, "format", "") == "csr" and not sparse.issparse(matrix) else matrix
    matrix = matrix.tocsc() if sparse.issparse(matrix) else matrix
    for edges in pairwise([*range(0, n_variants, max(256, _BLOCK_VALUES // n_donors)), n_variants]):
        if wanted[slice(*edges)].any():
            yield slice(*edges), _dense(matrix[:, slice(*edges)])


def _dense(block: Any) -> np.ndarray:
    return block.toarray() if sparse.issparse(block) else np.asarray(block)


def standardize(block: np.ndarray) -> np.ndarray:
    """Centre and scale each row in place, with missing calls at 0.

    Returns the frequencies of the counted alleles, and NaN for a variant that does not vary.
    """
    varies = np.fmax.reduce(block, axis=1) > np.fmin.reduce(block, axis=1)
    missing = np.isnan(block)
    n_called = block.shape[1]
    if any_missing := missing.any():
        block[missing] = 0
        n_called = np.maximum(n_called - missing.sum(axis=1), 1)
    mean = block.sum(axis=1) / n_called
    variance = mean * (1 - mean / 2)
    varies &= variance > 0
    block -= mean.astype(np.float32)[:, None]
    block /= np.sqrt(np.where(varies, variance, 1), dtype=np.float32)[:, None]
    if any_missing:
        block[missing] = 0
    return np.where(varies, mean / 2, np.nan)
