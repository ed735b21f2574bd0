"""PCA of genotypes."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.linalg import eigh

from nam._utils import check_count

from ._eigen import fix_signs
from ._ld import Pruner
from ._selection import check_fraction
from ._variants import GenotypeInput, as_genotypes, chromosomes, iter_variant_blocks


def genotype_pca(
    genotypes: GenotypeInput,
    n_comps: int = 5,
    *,
    max_r2: float | None = None,
    ld_window: int = 200,
    autosomes_only: bool = True,
) -> pd.DataFrame:
    """Compute the principal components of genotypes, as ``plink2 --pca meanimpute`` does.

    Each variant is centred and divided by ``sqrt(2 f (1 - f))``, where ``f`` is its allele frequency.
    Missing calls take the mean, and variants that do not vary are skipped. Only a block of variants and
    the donors x donors relationship matrix are held at once.

    Parameters
    ----------
    genotypes
        Donors x variants, or a path for :func:`nam.io.read_genotypes`.
    n_comps
        The number of PCs, fewer than the donors.
    max_r2
        Prune by linkage disequilibrium: skip a variant whose squared correlation with an earlier one that
        was kept exceeds this. 0.2 is usual; by default nothing is pruned.
    ld_window
        How many variants back, on the same chromosome, pruning looks.
    autosomes_only
        Skip X, Y and MT (PLINK's 23 to 26), which would make sex a component.

    Returns
    -------
    pandas.DataFrame
        Columns ``PC1``, ``PC2``, ..., indexed by donor. Each has length 1 and its largest entry is positive.
        ``attrs`` holds the ``eigenvalues`` and ``n_variants``, the number of variants used.
    """
    genotypes = as_genotypes(genotypes)
    donors, variants = np.ones(genotypes.n_obs, dtype=bool), np.ones(genotypes.n_vars, dtype=bool)
    return masked_pca(genotypes, donors, variants, n_comps, max_r2, ld_window, autosomes_only)


def masked_pca(
    genotypes: AnnData,
    donors: np.ndarray,
    variants: np.ndarray,
    n_comps: int,
    max_r2: float | None,
    ld_window: int = 200,
    autosomes_only: bool = True,
) -> pd.DataFrame:
    """`genotype_pca` of some donors and variants, without a copy of them."""
    check_count("n_comps", n_comps)
    check_count("ld_window", ld_window)
    n_donors = int(donors.sum())
    if n_comps >= n_donors:
        msg = f"{n_donors} donors have at most {n_donors - 1} genotype PCs, not {n_comps}. Ask for fewer."
        raise ValueError(msg)
    prune = None
    if max_r2 is not None:
        check_fraction("max_r2", max_r2)
        prune = Pruner(max_r2, ld_window, n_donors)
    chrom = chromosomes(genotypes.var.get("chrom", pd.Series("1", index=genotypes.var_names)))
    if autosomes_only:
        variants = variants & ~chrom.isin(["X", "Y", "MT"])
    relationship, n_used = np.zeros((n_donors, n_donors)), 0
    for numbers, block in iter_variant_blocks(genotypes, donors, variants):
        varies = _standardize(block)
        block = block if varies.all() else block[varies]
        if prune is not None and len(block):
            block = block[prune(block, chrom.codes[numbers[varies]])]
        relationship += block.T @ block
        n_used += len(block)
    if n_used < n_comps:
        msg = (
            f"Only {n_used} variants vary among these donors and are used, too few for {n_comps} PCs. "
            "Ask for fewer, prune less, or set `autosomes_only=False` if they lie on X, Y or MT."
        )
        raise ValueError(msg)
    relationship /= n_used
    values, vectors = eigh(relationship, subset_by_index=(n_donors - n_comps, n_donors - 1), overwrite_a=True)
    pcs = pd.DataFrame(
        fix_signs(vectors[:, ::-1]),
        index=pd.Index(genotypes.obs_names[donors], name="donor"),
        columns=[f"PC{number + 1}" for number in range(n_comps)],
    )
    pcs.attrs = {"eigenvalues": values[::-1].tolist(), "n_variants": n_used}
    return pcs


def _standardize(block: np.ndarray) -> np.ndarray:
    """Scale the rows in place, and tell which of them vary."""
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
    return varies
