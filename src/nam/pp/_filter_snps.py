"""Remove rare and poorly called SNPs."""

import numpy as np
from anndata import AnnData

from nam._utils import check_count, check_fraction

from ._selection import Selection
from ._variants import iter_variant_blocks


def filter_snps(
    genotypes: AnnData, *, min_carriers: int = 5, max_missing: float = 0.1, copy: bool = False
) -> AnnData | None:
    """Remove SNPs whose minor allele few donors carry, or that many donors lack a call for.

    Parameters
    ----------
    genotypes
        Donors x variants, as from :func:`nam.io.read_genotypes`.
    min_carriers
        The fewest donors with the minor allele. A dosage of it above 0.5 makes a carrier.
    max_missing
        The largest fraction of donors without a call.
    copy
        Return a filtered copy, and leave `genotypes` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `genotypes` is subset in place. The step is appended to
        ``uns["nam_qc"]``.

    Examples
    --------
    >>> genotypes = ad.AnnData(np.array([[0.0, 0], [1, 0], [2, 1]]), var=pd.DataFrame(index=["common", "rare"]))
    >>> nam.pp.filter_snps(genotypes, min_carriers=2)
    >>> list(genotypes.var_names)
    ['common']
    """
    selection = Selection(genotypes)
    select_snps(selection, min_carriers, max_missing)
    return selection.finish(copy=copy)


def select_snps(selection: Selection, min_carriers: int, max_missing: float) -> None:
    check_count("min_carriers", min_carriers, 0)
    check_fraction("max_missing", max_missing)
    n_donors = selection.rows.sum()
    carriers, called = np.zeros((2, len(selection.columns)), dtype=int)
    for variants, block in iter_variant_blocks(selection.adata, selection.rows, selection.columns):
        called[variants] = n_donors - np.isnan(block).sum(axis=1)
        # The rarer allele is also the one with fewer carriers.
        carriers[variants] = np.minimum((block > 0.5).sum(axis=1), (block < 1.5).sum(axis=1))
    rule = f"at least {min_carriers} carriers of the minor allele"
    remedy = f"There are {n_donors} donors; lower `min_carriers`."
    selection.keep(carriers >= min_carriers, "filter_snps", "SNPs", rule, remedy)
    rule = f"at most {100 * max_missing:g}% of calls missing"
    passed = (n_donors - called) / n_donors <= max_missing
    selection.keep(passed, "filter_snps", "SNPs", rule, "Raise `max_missing`.")
