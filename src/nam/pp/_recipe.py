"""Every step from counts and genotypes to the input of a fit."""

from os import PathLike
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import get_matrix
from nam._utils import check_count

from ._filter_cells import select_by_counts, select_by_score
from ._filter_donors import donors_of, select_by_size, select_genotyped
from ._filter_genes import select_by_mean, select_by_rate
from ._filter_genes_by_snps import as_tss, select_near_snps
from ._filter_snps import select_snps
from ._genotype_pca import masked_pca
from ._pca import pca
from ._selection import Selection
from ._variants import GenotypeInput, as_genotypes


def recipe(
    adata: AnnData,
    donor_key: str,
    genotypes: GenotypeInput | None = None,
    *,
    tss: pd.DataFrame | str | PathLike[str] | None = None,
    score_key: str | None = None,
    layer: str | None = None,
    gene_symbols: str | None = None,
    min_score: float = 0.6,
    cell_deviations: float | None = 3,
    donor_deviations: float | None = 3,
    deviation: Literal["mean", "median"] = "mean",
    min_rate: float = 0.005,
    n_top_genes: int | None = 10_000,
    min_carriers: int = 5,
    max_missing: float = 0.1,
    window: int = 200_000,
    max_r2: float | None = None,
    n_comps: int = 50,
    n_genotype_comps: int = 5,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
) -> tuple[AnnData, pd.DataFrame | None]:
    """Run the paper's quality control and both PCAs, and return what :func:`nam.tl.fit` takes.

    The order is: donors without genotypes, cells by score and by total count, donors by cell number, genes
    by rate, SNPs, genes by mean, genes without a SNP nearby. Each step sees only what the earlier ones left.
    The arguments are not changed.

    Parameters
    ----------
    adata
        Counts, cells x genes.
    donor_key
        The column of ``obs`` that names each cell's donor.
    genotypes
        Donors x variants, or a path for :func:`nam.io.read_genotypes`. Without them, the steps that need
        them are skipped.
    tss, gene_symbols, window
        See :func:`filter_genes_by_snps`, which is skipped without `tss`.
    score_key, min_score
        See :func:`filter_cells_by_score`, which is skipped without `score_key`.
    layer
        The layer with the counts; by default ``X``.
    cell_deviations, donor_deviations, deviation
        See :func:`filter_cells_by_counts` and :func:`filter_donors`. None skips the step.
    min_rate
        See :func:`filter_genes_by_rate`.
    n_top_genes
        See :func:`filter_genes_by_mean`. None skips the step.
    min_carriers, max_missing
        See :func:`filter_snps`.
    max_r2, n_genotype_comps
        See :func:`genotype_pca`.
    n_comps, rng, n_jobs
        See :func:`pca`.

    Returns
    -------
    adata : anndata.AnnData
        The counts that passed, with the fields of :func:`pca` and a table of what each step removed in
        ``uns["nam_qc"]``. Dask arrays stay lazy; backed data is loaded.
    genotype_pcs : pandas.DataFrame or None
        The PCs of the donors that passed; None without `genotypes`.

    Examples
    --------
    >>> adata, pcs = nam.pp.recipe(counts, "donor", "cohort.bed", tss="genes.gtf.gz")  # doctest: +SKIP
    >>> nam.tl.fit(adata, "donor", pcs)  # doctest: +SKIP
    """
    get_matrix(adata, layer)
    check_count("n_comps", n_comps)
    check_count("n_genotype_comps", n_genotype_comps)
    if tss is not None and genotypes is None:
        msg = "`tss` serves to find genes near SNPs, so it needs `genotypes`. Give both, or neither."
        raise ValueError(msg)
    cells = Selection(adata, layer, n_jobs)
    donors_of(cells, donor_key)
    sites = None if tss is None else as_tss(tss)
    snps = None if genotypes is None else Selection(as_genotypes(genotypes))

    if snps is not None:
        select_genotyped(cells, donor_key, snps.adata.obs_names)
    if score_key is not None:
        select_by_score(cells, score_key, min_score)
    if cell_deviations is not None:
        select_by_counts(cells, cell_deviations, deviation)
    if donor_deviations is not None:
        select_by_size(cells, donor_key, donor_deviations, deviation)
    select_by_rate(cells, min_rate)
    if snps is not None:
        _, ids, sizes = donors_of(cells, donor_key)
        snps.rows, snps.steps = snps.adata.obs_names.isin(ids[sizes > 0]), cells.steps
        select_snps(snps, min_carriers, max_missing)
    if n_top_genes is not None:
        select_by_mean(cells, n_top_genes)
    genotype_pcs = None
    if snps is not None:
        if sites is not None:
            select_near_snps(cells, snps.adata.var[snps.columns], sites, window, gene_symbols)
        genotype_pcs = masked_pca(snps.adata, snps.rows, snps.columns, n_genotype_comps, max_r2)
    del snps  # frees genotypes that were read here before the counts are copied

    result = cells.result()
    pca(result, n_comps, layer=layer, rng=rng, n_jobs=n_jobs)
    return result, genotype_pcs
