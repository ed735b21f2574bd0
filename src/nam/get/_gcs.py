"""What makes each GC."""

import pandas as pd
from anndata import AnnData

from ._donors import donors, genotype_pcs, with_variables

_AVERAGED = ("gc_prob", "genotype_evidence", "cell_evidence", "stability")


def gcs(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The GCs with their sizes and genotype centres.

    Parameters
    ----------
    adata
        A fitted object.
    key
        The key of the fit.

    Returns
    -------
    A table indexed by GC: ``n_donors``, ``n_cells``, and the means over its donors of the numeric columns of
    :func:`nam.get.donors`. The means of the genotype PCs are its centre, in their own units.
    """
    table = donors(adata, key=key)
    by_gc = table.groupby("gc", observed=True)
    sizes = pd.DataFrame({"n_donors": by_gc.size(), "n_cells": by_gc["n_cells"].sum()})
    means = by_gc[[name for name in _AVERAGED if name in table.columns]].mean()
    centres = genotype_pcs(adata, key).groupby(table["gc"], observed=True).mean()
    return with_variables(pd.concat([sizes, means], axis=1), centres)
