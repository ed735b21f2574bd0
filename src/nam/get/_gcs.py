"""What makes each GC, and whether the GCs can be trusted."""

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._store import fitted_donors, has_result
from nam._utils.docs import shared_docs
from nam._utils.recurrence import LEAST_ARI, LEAST_STABILITY

from ._diagnostics import stability
from ._donors import donor_results, with_variables

_AVERAGED = ("gc_prob", "genotype_evidence", "cell_evidence", "stability")


@shared_docs
def gcs(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The group clusters (GCs) with their sizes and genotype centres.

    Parameters
    ----------
    {fitted}
    {key}

    Returns
    -------
    A table indexed by GC: ``n_donors``, ``n_cells``, and the means over its donors of the numeric columns of
    :func:`nam.get.donors`. The means of the genotype PCs are its centre, in their own units. After
    :func:`nam.tl.stability`, ``stable`` says whether the GC passes the test of :func:`nam.get.verdict`.

    Examples
    --------
    {small_fit}
    >>> int(nam.get.gcs(adata)["n_donors"].sum())
    20
    """
    cohort = fitted_donors(adata, key)
    donors = donor_results(adata, key, cohort)
    by_gc = donors.groupby("gc", observed=True)
    sizes = pd.DataFrame({"n_donors": by_gc.size(), "n_cells": by_gc["n_cells"].sum()})
    table = pd.concat([sizes, by_gc[[name for name in _AVERAGED if name in donors.columns]].mean()], axis=1)
    if "stability" in table.columns:
        # A GC of nearly all donors matches any clustering well, so the whole partition has to recur too.
        table["stable"] = (table["stability"] >= LEAST_STABILITY) & (_mean_ari(adata, key) >= LEAST_ARI)
    return with_variables(table, cohort.genotype_pcs.groupby(donors["gc"], observed=True).mean())


@shared_docs
def verdict(adata: AnnData, *, key: str = "nam") -> pd.Series:
    """Whether the GCs can be trusted, judged from the runs of :func:`nam.tl.stability`.

    A GC is stable if its ``stability`` in :func:`nam.get.gcs` is at least 0.75, and the runs agree with the
    whole fit at a mean adjusted Rand index (ARI) of at least 0.5.

    Parameters
    ----------
    {fitted}
    {key}

    Returns
    -------
    A series with these entries:

    ``verdict``
        ``"stable"``, ``"partly stable"`` or ``"unstable"`` if all, some or none of the GCs are stable;
        ``"one group"`` for a single, stable GC; or ``"not tested"`` before :func:`nam.tl.stability`.
    ``summary``
        The same in a sentence.
    ``n_gc``, ``n_stable``, ``mean_ari``
        The figures behind it.

    Examples
    --------
    {small_fit}
    >>> nam.get.verdict(adata)["verdict"]
    'not tested'
    >>> nam.tl.stability(adata, n_resamples=2)
    >>> sentence = nam.get.verdict(adata)["summary"]
    """
    table, is_tested = gcs(adata, key=key), has_result(adata, key, "stability")
    n_stable, mean_ari = (int(table["stable"].sum()), _mean_ari(adata, key)) if is_tested else (0, np.nan)
    phrase, summary = _judge(len(table), n_stable, mean_ari)
    figures = {"n_gc": len(table), "n_stable": n_stable, "mean_ari": mean_ari}
    return pd.Series({"verdict": phrase, "summary": summary, **figures}, name=key)


def _mean_ari(adata: AnnData, key: str) -> float:
    return float(stability(adata, key=key)["ari"].mean())


def _judge(n_gc: int, n_stable: int, mean_ari: float) -> tuple[str, str]:
    if np.isnan(mean_ari):
        return "not tested", "Run `nam.tl.stability` to learn whether the GCs recur."
    if mean_ari < LEAST_ARI:
        return "unstable", f"The GCs may be noise: other runs group the donors otherwise (mean ARI {mean_ari:.2f})."
    if n_stable < n_gc:
        phrase = "partly stable" if n_stable else "unstable"
        return phrase, f"Other runs do not reproduce {n_gc - n_stable} of the {n_gc} GCs, which may be noise."
    if n_gc == 1:
        return "one group", "The donors form one group, and stay together in other runs."
    return "stable", f"All {n_gc} GCs recur in other searches and resampled cohorts (mean ARI {mean_ari:.2f})."
