"""Walk over the variants of a genotype matrix."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam import io
from nam._utils import examples, is_dask

GenotypeInput: TypeAlias = AnnData | str | PathLike[str] | Sequence[str | PathLike[str]]

_BLOCK_VALUES = 2_000_000
# PLINK's codes for the human sex chromosomes and mitochondrion.
_ALIASES = {"23": "X", "24": "Y", "25": "X", "XY": "X", "PAR1": "X", "PAR2": "X", "26": "MT", "M": "MT"}


def as_genotypes(genotypes: GenotypeInput) -> AnnData:
    """Read the genotypes if they are given as a path."""
    if isinstance(genotypes, str | PathLike | list | tuple):
        return io.read_genotypes(genotypes)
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


def chromosomes(names: pd.Series) -> pd.Categorical:
    """One spelling for each chromosome."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    plain = [str(name).strip().upper().removeprefix("CHR").removesuffix(".0").lstrip("0") for name in distinct]
    return pd.Categorical([_ALIASES.get(name, name) for name in plain])[codes]


def iter_variant_blocks(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the numbers of some chosen variants, and a fresh float32 array of them x the chosen donors."""
    matrix = genotypes.X
    if matrix is None or 0 in genotypes.shape:
        msg = "The genotypes hold no values in `X`. Read them with `nam.io.read_genotypes`."
        raise ValueError(msg)
    if is_dask(matrix):
        edges = np.cumsum([0, *matrix.chunks[1]]).tolist()
    else:
        edges = [*range(0, genotypes.n_vars, max(256, _BLOCK_VALUES // genotypes.n_obs)), genotypes.n_vars]
    for index in range(len(edges) - 1):
        columns = slice(edges[index], edges[index + 1])
        if not variants[columns].any():
            continue
        block = matrix.blocks[:, index].compute() if is_dask(matrix) else matrix[:, columns]
        block = (block.toarray() if sparse.issparse(block) else np.asarray(block)).T[variants[columns]]
        block = np.ascontiguousarray(block if donors.all() else block.compress(donors, axis=1), dtype=np.float32)
        lowest, highest = np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)
        if lowest < -0.01 or highest > 2.01:
            msg = (
                f"Genotypes must count alleles from 0 to 2, but they run from {lowest:g} to {highest:g}. "
                "Mark missing calls with NaN."
            )
            raise ValueError(msg)
        yield columns.start + np.flatnonzero(variants[columns]), block
