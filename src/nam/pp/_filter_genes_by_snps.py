"""Remove genes that have no SNP nearby."""

from os import PathLike

import numpy as np
import pandas as pd
from anndata import AnnData

from nam import io
from nam._matrix import unversioned
from nam._utils import check_count, examples, warn

from ._chromosomes import chromosomes, may_be_human
from ._selection import Selection
from ._variants import GenotypeInput, as_genotypes


def filter_genes_by_snps(
    adata: AnnData,
    genotypes: GenotypeInput,
    tss: pd.DataFrame | str | PathLike[str],
    *,
    window: int = 200_000,
    gene_symbols: str | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Remove genes with no SNP near their transcription start site, or with no known start site.

    ``chr1`` and ``1`` are the same chromosome. SNPs and start sites must be on the same genome build.

    Parameters
    ----------
    adata
        Cells x genes.
    genotypes
        Donors x variants with ``var["chrom"]`` and ``var["pos"]``, or a path for
        :func:`nam.io.read_genotypes`.
    tss
        The result of :func:`nam.io.read_tss`, or a path for it.
    window
        The largest distance in base pairs, on either side.
    gene_symbols
        The column of ``var`` to look up among the ids and symbols of `tss`; by default ``var_names``.
        The version of an Ensembl id is ignored.
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.

    Examples
    --------
    >>> adata = ad.AnnData(np.ones((3, 2)), var=pd.DataFrame(index=["near", "far"]))
    >>> tss = pd.DataFrame({"chrom": "chr1", "tss": [150_000, 900_000]}, index=["near", "far"])
    >>> genotypes = ad.AnnData(np.ones((2, 1)), var=pd.DataFrame({"chrom": "1", "pos": 100_000}, index=["rs1"]))
    >>> nam.pp.filter_genes_by_snps(adata, genotypes, tss)
    >>> list(adata.var_names)
    ['near']
    """
    selection = Selection(adata)
    select_near_snps(selection, as_genotypes(genotypes).var, as_tss(tss), window, gene_symbols)
    return selection.finish(copy=copy)


def as_tss(tss: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
    if not isinstance(tss, pd.DataFrame):
        return io.read_tss(tss)
    if not {"chrom", "tss"} <= set(tss.columns):
        msg = f"`tss` needs columns 'chrom' and 'tss' (see `nam.io.read_tss`); it has {examples(tss, 12)}."
        raise ValueError(msg)
    return tss.set_index("gene_id") if "gene_id" in tss.columns else tss


def select_near_snps(
    selection: Selection, snps: pd.DataFrame, tss: pd.DataFrame, window: int, gene_symbols: str | None
) -> None:
    check_count("window", window, 0)
    if not {"chrom", "pos"} <= set(snps.columns):
        msg = "The genotypes need `var['chrom']` and `var['pos']`, as from `nam.io.read_genotypes`."
        raise ValueError(msg)
    var = selection.adata.var
    if gene_symbols is not None and gene_symbols not in var.columns:
        msg = f"`adata.var` has no column {gene_symbols!r}. Its columns are: {examples(var.columns, 20)}."
        raise KeyError(msg)
    genes = unversioned(selection.adata.var_names if gene_symbols is None else var[gene_symbols])
    near = _has_snp(tss, snps, window)
    known, passed = np.zeros((2, len(genes)), dtype=bool)
    for names in (unversioned(tss.index), unversioned(tss.get("symbol", tss.index))):
        named = ~names.isin(["", "nan", "None", "<NA>"])
        passed |= ~known & genes.isin(names[named & near])
        known |= genes.isin(names[named])
    step, unknown = "filter_genes_by_snps", genes[selection.columns & ~known]
    remedy = f"The genes are {examples(genes)} and `tss` has {examples(tss.index)}. Set `gene_symbols`."
    n_genes = selection.columns.sum()
    selection.keep(known, step, "genes", "a known start site", remedy)
    remedy = "Check that SNPs and start sites are on the same genome build, and that `window` is in base pairs."
    selection.keep(passed, step, "genes", f"a SNP within {window} bp of its start", remedy)
    if len(unknown) > 0.1 * n_genes:
        warn(f"{len(unknown)} of {n_genes} genes are not in `tss` and are removed: {examples(unknown)}.")


def _has_snp(tss: pd.DataFrame, snps: pd.DataFrame, window: int) -> np.ndarray:
    human = may_be_human(tss["chrom"], tss["tss"]) and may_be_human(snps["chrom"], snps["pos"])
    of_genes, of_snps = chromosomes(tss["chrom"], human=human), chromosomes(snps["chrom"], human=human)
    shared = of_genes.categories.intersection(of_snps.categories)
    if shared.empty:
        msg = (
            f"SNPs and genes share no chromosome: the SNPs are on {examples(snps['chrom'].unique())} "
            f"and the genes on {examples(tss['chrom'].unique())}. "
            "Check the species, or rename accessions such as NC_000001.11."
        )
        raise ValueError(msg)
    near = np.zeros(len(tss), dtype=bool)
    for chromosome in shared:
        here = of_genes == chromosome
        positions = np.sort(snps["pos"].to_numpy(dtype=np.int64)[of_snps == chromosome])
        sites = tss["tss"].to_numpy(dtype=np.float64)[here]
        near[here] = positions.searchsorted(sites + window, "right") > positions.searchsorted(sites - window)
    return near
