"""Marker genes of each OC."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import get_matrix
from nam._store import check_writable, split_cells, write_record
from nam._utils import check_choice, check_count, examples, logger, warn
from nam._utils.gene_names import gene_names
from nam._utils.selection import Labels, choose, present

from ._marker_test import COLUMNS, MarkerTest
from ._moments import donor_moments


def markers(
    adata: AnnData,
    *,
    donors: Labels | None = None,
    versus: Literal["rest", "any", "all"] = "rest",
    min_cells: int = 3,
    layer: str | None = None,
    gene_symbols: str | None = None,
    n_jobs: int | None = None,
    key: str = "nam",
    copy: bool = False,
) -> AnnData | None:
    """Find the genes that are raised in each OC.

    Cells are compared only with cells of the same donor, by a one-sided Welch's t-test on log expression
    that is stratified by donor. Each gene is tested without the donor that favours it most, so one donor
    cannot make a marker. The OCs were learnt from these cells: the p-values rank genes and do not
    confirm them.

    Parameters
    ----------
    adata
        The annotated data matrix, after :func:`nam.tl.fit`. Counts are scaled to 10,000 a cell and logged
        on the fly; logged values are used as they are. May be dense, sparse, backed or Dask.
    donors
        Also find markers within each of these donors alone.
    versus
        Compare an OC with the ``"rest"`` of the cells together; or with each other OC in turn, and favour
        genes that set it apart from ``"any"`` of them or from ``"all"`` of them.
    min_cells
        A donor takes part in a comparison if it has this many cells on both sides.
    layer
        A layer to use in place of `adata.X`.
    gene_symbols
        A column of `adata.var` with the names that tables and plots show.
    n_jobs
        The number of threads. By default every core.
    key
        The `key_added` of the fit.
    copy
        Return a changed copy instead of changing `adata`.

    Returns
    -------
    anndata.AnnData or None
        The copy if `copy=True`. Sets `uns[key]["markers"]`, which :func:`nam.get.markers` reads, and drops
        the enrichment and the annotation of earlier markers.
    """
    check_writable(adata, key, copy=copy)
    check_choice("versus", versus, ("rest", "any", "all"))
    check_count("min_cells", min_cells, 2)
    get_matrix(adata, layer)
    names = gene_names(adata, gene_symbols)
    samples, codes = split_cells(adata, key)
    ocs, cohort_donors = samples["oc"].cat.categories, present(samples["donor"])
    chosen = [] if donors is None else choose("donors", donors, cohort_donors)

    def new_test(*, drop_best: bool) -> MarkerTest:
        return MarkerTest(len(ocs), len(names), versus=versus, min_cells=min_cells, drop_best=drop_best)

    cohort, within = new_test(drop_best=len(cohort_donors) > 1), {}
    for donor, positions, moments in donor_moments(adata, layer, samples, codes, n_jobs):
        cohort.add(positions, moments)
        if donor in chosen:
            alone = new_test(drop_best=False)
            alone.add(positions, moments)
            within[donor] = _tabulate(alone, ocs, names)

    tables = {"table": _tabulate(cohort, ocs, names), "skipped": _skipped(samples, cohort, min_cells)}
    if chosen:
        table = pd.concat([within[donor] for donor in chosen], ignore_index=True)
        labels = np.repeat(chosen, [len(within[donor]) for donor in chosen])
        table.insert(0, "donor", pd.Categorical(labels, categories=chosen))
        tables["donor_table"] = table
    tested = present(tables["table"]["oc"])
    if not tested and not any(map(len, within.values())):
        msg = (
            f"No OC can be tested: that takes expressed genes, and two donors with {min_cells} cells "
            "both inside and outside the OC. Lower `min_cells`, name `donors` to test alone, or raise the "
            "`resolution` if there is only one OC."
        )
        raise ValueError(msg)
    if untested := [oc for oc in present(samples["oc"]) if oc not in tested]:
        warn(
            f"OCs {examples(untested)} have no markers: fewer than two donors have {min_cells} cells both "
            "inside and outside them. See `nam.get.markers(adata, skipped=True)`."
        )
    logger.info("Markers: skipped %d of %d pairs of donor and OC.", len(tables["skipped"]), len(samples))

    params: dict[str, object] = {"donors": chosen, "versus": versus, "min_cells": min_cells}
    params |= {"layer": layer, "gene_symbols": gene_symbols}
    return write_record(adata, key, "markers", params, copy=copy, **tables)


def _tabulate(test: MarkerTest, ocs: pd.Index, names: pd.Series) -> pd.DataFrame:
    """The tables of the testable OCs, one below the other."""
    tested = np.flatnonzero(test.testable.any(axis=1) & test.pooled.detected.any())
    parts = [test.table(int(oc)) for oc in tested]
    table = pd.concat(parts) if parts else pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
    genes = table.index.to_numpy(int)
    table.insert(0, "oc", pd.Categorical.from_codes(np.repeat(tested, [len(part) for part in parts]), ocs))
    table.insert(1, "gene", pd.Categorical(names)[genes])
    table.insert(2, "var_name", pd.Categorical.from_codes(genes, names.index))
    return table


def _skipped(samples: pd.DataFrame, cohort: MarkerTest, min_cells: int) -> pd.DataFrame:
    """The samples that took no part in the cohort's test of their OC, and why."""
    size = samples["n_cells"]
    comparable = size if cohort.versus == "rest" else size.where(size >= min_cells, 0)
    outside = comparable.groupby(samples["donor"], observed=True).transform("sum") - comparable
    reasons = {
        "too few cells": size < min_cells,
        "too few cells to compare with": outside < min_cells,
        "too few donors": ~cohort.testable[samples["oc"].cat.codes].any(axis=1),
    }
    table = samples.drop(columns="gc").assign(reason=np.select(list(reasons.values()), list(reasons), ""))
    return table[table["reason"] != ""]
