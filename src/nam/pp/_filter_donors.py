"""Remove donors, with all their cells."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples, in_memory, warn
from nam._utils.ids import demultiplexing_leftovers, donor_labels

from ._call_rates import FEWEST_CALLS, failed_donors_message, relative_call_rates
from ._chromosomes import NOT_AUTOSOMES, variant_chromosomes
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

    Labels that demultiplexing leaves over, such as "doublet" and "unassigned", are removed first, with a warning.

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

    Examples
    --------
    >>> adata = ad.AnnData(np.ones((140, 1)))
    >>> adata.obs["donor"] = np.repeat(["a", "b", "c", "d", "e"], [9, 10, 10, 11, 100])
    >>> nam.pp.filter_donors(adata, "donor")
    >>> sorted(set(adata.obs["donor"]))
    ['a', 'b', 'c', 'd']
    """
    selection = Selection(adata)
    select_real_donors(selection, donor_key)
    select_by_size(selection, donor_key, n_deviations, deviation)
    return selection.finish(copy=copy)


def donors_of(selection: Selection, donor_key: str) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Each cell's donor number, the donor ids as text, and how many cells each has left."""
    donors = donor_labels(selection.adata, donor_key)
    return donors.codes, donors.categories, np.bincount(donors.codes[selection.rows], minlength=len(donors.categories))


def remaining_donors(selection: Selection, donor_key: str) -> pd.Index:
    """The ids of the donors that have cells left."""
    _, ids, sizes = donors_of(selection, donor_key)
    return ids[sizes > 0]


def select_by_size(selection: Selection, donor_key: str, n_deviations: float, deviation: str) -> None:
    codes, _, sizes = donors_of(selection, donor_key)
    low, high = usual_range(sizes[sizes > 0], n_deviations, deviation)
    rule = f"from {max(low, 1):g} to {high:g} cells"
    _keep(selection, codes, sizes, (sizes >= low) & (sizes <= high), "filter_donors", rule)


def select_real_donors(selection: Selection, donor_key: str, genotyped: Iterable[str] = ()) -> None:
    """Remove what demultiplexing left over. A label with genotypes is a donor, whatever it looks like."""
    codes, ids, sizes = donors_of(selection, donor_key)
    leftover = ids.isin(demultiplexing_leftovers(ids)) & ~ids.isin(genotyped)
    if leftover.any() and not leftover.all():
        warn(
            f"{examples(ids[leftover], 10)} in `obs[{donor_key!r}]` are left over from demultiplexing and are not "
            f"donors, so their {sizes[leftover].sum()} cells are removed. If they are donors, rename them."
        )
        _keep(selection, codes, sizes, ~leftover, "remove_leftovers", "a label that names one donor")


def select_called(selection: Selection, donor_key: str, genotypes: AnnData) -> list[str]:
    """Remove the donors whose genotyping failed, and return the warning about them, if any."""
    codes, ids, sizes = donors_of(selection, donor_key)
    autosomal = ~variant_chromosomes(in_memory(genotypes.var)).isin(NOT_AUTOSOMES)
    present = genotypes.obs_names.isin(ids[sizes > 0])
    rates = relative_call_rates(genotypes, present, autosomal if autosomal.any() else ~autosomal)
    failed = genotypes.obs_names[present & (rates < FEWEST_CALLS)]
    if failed.empty:
        return []
    warn(message := failed_donors_message(failed))
    _keep(selection, codes, sizes, ~ids.isin(failed), "filter_call_rate", "at least half the usual genotype calls")
    return [message]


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
