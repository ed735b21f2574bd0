"""Remove donors, with all their cells."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples, warn
from nam._utils.ids import donor_labels

from ._selection import Selection, usual_range


def filter_donors(
    adata: AnnData,
    donor_key: str,
    *,
    n_deviations: float = 3,
    deviation: Literal["mean", "median"] = "mean",
    copy: bool = False,
) -> AnnData | None:
    """Remove the cells of donors whose number of cells is far from the median.

    Parameters
    ----------
    adata
        Cells x genes.
    donor_key
        The column of ``obs`` that names each cell's donor.
    n_deviations
        How many absolute deviations from the median are allowed, on either side.
    deviation
        The unit: the ``"mean"`` or the ``"median"`` of the absolute deviations, not rescaled.
    copy
        Return a filtered copy, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Otherwise `adata` is subset in place. The step is appended to
        ``uns["nam_qc"]``.
    """
    selection = Selection(adata)
    select_by_size(selection, donor_key, n_deviations, deviation)
    return selection.finish(copy=copy)


def donors_of(selection: Selection, donor_key: str) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Each cell's donor number, the donor ids as text, and how many cells each has left."""
    donors = donor_labels(selection.adata, donor_key)
    return donors.codes, donors.categories, np.bincount(donors.codes[selection.rows], minlength=len(donors.categories))


def select_by_size(selection: Selection, donor_key: str, n_deviations: float, deviation: str) -> None:
    codes, _, sizes = donors_of(selection, donor_key)
    low, high = usual_range(sizes[sizes > 0], n_deviations, deviation)
    rule = f"from {max(low, 1):g} to {high:g} cells"
    _keep(selection, codes, sizes, (sizes >= low) & (sizes <= high), "filter_donors", rule)


def select_genotyped(selection: Selection, donor_key: str, genotyped: pd.Index) -> None:
    codes, ids, sizes = donors_of(selection, donor_key)
    passed = ids.isin(genotyped)
    if not passed.any():
        msg = (
            f"No donor has genotypes: `adata.obs[{donor_key!r}]` has {examples(ids)} and the genotypes have "
            f"{examples(genotyped)}. Rename one side; look for a family id, a prefix or leading zeros."
        )
        raise ValueError(msg)
    if len(absent := ids[~passed & (sizes > 0)]):
        warn(f"{len(absent)} donors have no genotypes and are removed: {examples(absent)}.")
    _keep(selection, codes, sizes, passed, "match_donors", "genotypes")


def _keep(selection: Selection, codes: np.ndarray, sizes: np.ndarray, passed: np.ndarray, step: str, rule: str) -> None:
    selection.record(step, "donors", rule, int(np.sum(sizes > 0)), int(np.sum(sizes[passed] > 0)))
    selection.keep(passed[codes], step, "cells", "a donor that is kept")
