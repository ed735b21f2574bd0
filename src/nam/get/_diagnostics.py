"""How the fit went, and how far its clusters can be trusted."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._store import stored_fit, stored_result
from nam._utils import check_choice

from ._donors import donor_index


def searches(adata: AnnData, *, trace: bool = False, key: str = "nam") -> pd.DataFrame:
    """Where each independent search ended.

    Only the best search is refined, so on more than 30,000 cells the others end well below it.

    Parameters
    ----------
    adata
        A fitted object.
    trace
        Give a row for each ``iteration`` of each search: a round or an accepted move.
    key
        The key of the fit.

    Returns
    -------
    ``search``, ``elbo``, the occupied ``n_gc`` and ``n_atoms``, and whether it is the ``best``.
    """
    fit = stored_fit(adata, key)
    ends = fit["searches"].reset_index(drop=True)
    return fit["trace"].merge(ends[["search", "best"]]) if trace else ends


def stability(adata: AnnData, by: Literal["run", "pair"] = "run", *, key: str = "nam") -> pd.DataFrame:
    """The result of :func:`nam.tl.stability`. :func:`nam.get.gcs` and :func:`nam.get.donors` summarise it.

    Parameters
    ----------
    adata
        The object that holds the result.
    by
        A row for each run, or a square table of pairs of donors.
    key
        The key of the fit.

    Returns
    -------
    By run: its ``kind`` ("search" or "resample"), its ``n_gc``, its ``ari`` against the fit's GCs, and for
    resamples ``elbo_gain``, the bound's lead over a single GC. By pair: the share of runs that put the two
    donors in one GC, among the runs that had both.
    """
    check_choice("by", by, ("run", "pair"))
    record = stored_result(adata, key, "stability", made_by="stability")
    if by == "run":
        return record["table"].reset_index(drop=True)
    runs = record["labels"].to_numpy()
    present = (runs >= 0).astype(np.float32)
    members = np.hstack([labels[:, None] == np.arange(labels.max() + 1) for labels in runs.T]).astype(np.float32)
    together, both = members @ members.T, present @ present.T
    shares = np.divide(together, both, out=np.full_like(both, np.nan), where=both > 0)
    return pd.DataFrame(shares, donor_index(adata, key), donor_index(adata, key).rename("other"))


def agreement(adata: AnnData, by: Literal["cohort", "donor"] = "cohort", *, key: str = "nam") -> pd.DataFrame:
    """The result of :func:`nam.tl.agreement`.

    Parameters
    ----------
    adata
        The object that holds the result.
    by
        A row for each annotation, or for each annotation and donor.
    key
        The key of the fit.

    Returns
    -------
    ``annotation``, the annotated ``n_cells`` and the ``ari``; and ``donor``, or the donors' ``median_donor_ari``.
    """
    check_choice("by", by, ("cohort", "donor"))
    record = stored_result(adata, key, "agreement", made_by="agreement")
    return record["table" if by == "cohort" else "donor_table"].reset_index(drop=True)


def association(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The result of :func:`nam.tl.association`.

    Parameters
    ----------
    adata
        The object that holds the result.
    key
        The key of the fit.

    Returns
    -------
    A row for each ``trait``: the ``test``, the ``n_donors`` with a value, the ``statistic``, the ``effect`` from
    0 to 1 (Cramér's V or epsilon squared), ``pval``, and ``pval_adj`` by Benjamini-Hochberg.
    """
    return stored_result(adata, key, "association", made_by="association")["table"].reset_index(drop=True)
