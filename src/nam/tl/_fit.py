"""The main call."""

from dataclasses import asdict
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

import nam
from nam._store import OBS_FIELDS, OBSM_FIELDS, check_writable, write_fit
from nam._utils import check_choice, check_count, logger, noted_warnings
from nam._utils.containers import unwrapped
from nam._utils.docs import shared_docs
from nam.model import Prior
from nam.model.registry import MODELS

from ._genotype_table import GenotypePCs, genotype_table, genotypes_in, pca_notes
from ._input_checks import (
    checked_donors,
    warn_of_cut_columns,
    warn_of_leftovers,
    warn_of_odd_variables,
    warn_of_repeated_people,
)
from ._join_donors import genotypes_for
from ._representation import representation, representation_key


@shared_docs
def fit(
    adata: AnnData,
    donor_key: str | None = None,
    genotype_pcs: GenotypePCs | None = None,
    *,
    model: Literal["nam", "cam", "fisan"] = "nam",
    use_rep: str | None = None,
    n_pcs: int | None = 5,
    n_genotype_pcs: int | None = 5,
    standardize: bool = True,
    max_gc: int = 50,
    max_oc: int = 50,
    overdispersion: bool = True,
    resolution: float | None = 1.0,
    prior: Prior | None = None,
    n_init: int = 3,
    max_iter: int = 500,
    tol: float = 1e-5,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    key_added: str = "nam",
    copy: bool = False,
) -> AnnData | None:
    """Cluster donors and their cells together with the Nested Atoms Model.

    Donors form group clusters (GCs) by their genotypes and their mix of cells. Cells form observational clusters
    (OCs), which are usually cell types. An OC is made of one or more atoms, the model's Gaussian components.
    ``overdispersion=False, resolution=None`` is the model exactly as the paper defines it.

    Parameters
    ----------
    adata
        Cells of many donors, with a PCA. It may be backed, or hold a Dask array. Of cellink's ``DonorData`` the
        cells are used, and of a ``MuData`` the only modality or the one called "rna" or "gex". The results go to
        that AnnData.
    donor_key
        The column of ``obs`` that names each cell's donor. ``"adt:donor"`` chooses another modality of a
        ``MuData``. Only a ``DonorData`` needs none.
    genotype_pcs
        The donors' variables: a DataFrame indexed by donor, a file for :func:`nam.io.read_genotype_pcs`, an
        AnnData of donors, a key of ``uns`` or ``obsm``, a list of ``obs`` columns, or an array in the order
        of the donor categories. If a table has columns named like ``PC1``, only those are used.
        By default the genotype PCs of a ``DonorData``.
    model
        ``"cam"`` and ``"fisan"`` cluster donors by their cells alone, and take no `genotype_pcs`.
    use_rep
        A key of ``obsm``, or ``"X"``. The default is scanpy's PCA.
    n_pcs, n_genotype_pcs
        Use at most this many leading columns; None takes all. The limit is 128.
    standardize
        Centre and scale every column, as the default prior expects.
    max_gc, max_oc
        The most GCs and the most atoms that the fit may use.
    overdispersion
        Let each donor's cell proportions vary around its GC's. Without it, real cohorts fill `max_gc`.
    resolution
        Overlapping atoms are joined into OCs, and higher values give more OCs. None joins nothing.
        :func:`nam.tl.recut` changes it without a refit.
    prior
        The hyperparameters. The default is the paper's, except that a fit with `overdispersion` learns how
        tight GCs are in each genotype PC.
    n_init
        The number of independent searches. The best is refined and kept.
    max_iter, tol
        The fit stops after `max_iter` rounds, or once a round raises the evidence lower bound (ELBO) by less than
        `tol` per cell.
    rng
        Seed or generator. A seed gives the same clusters for any order of the cells and any `n_jobs`.
    {n_jobs}
    progress
        Show a progress bar. The default is to show it on a terminal and in a notebook.
    key_added
        The key of the results, which replace any earlier ones under it.
    {copy}

    Returns
    -------
    A copy if `copy`, otherwise None. Either way these fields are set, shown for ``key_added="nam"``:

    ``obs["nam_gc"]``, ``obs["nam_oc"]``, ``obs["nam_atom"]``
        The labels as string categoricals. ``"0"`` has the most donors or cells.
    ``obs["nam_oc_prob"]``
        The probability of each cell's OC.
    ``obsm["nam_oc_probs"]``, ``obsm["nam_atom_probs"]``
        Sparse matrices of cells x OCs and cells x atoms.
    ``uns["nam"]``
        ``"params"``, the final ``"elbo"``, the ``"warnings"``, and the posterior and tables that :mod:`nam.get` reads.

    Examples
    --------
    {small_fit}
    >>> gc_of_donors = nam.get.donors(adata)["gc"]
    >>> len(gc_of_donors)
    20
    """
    with unwrapped(adata, donor_key, in_place=not copy) as cohort, noted_warnings() as warnings:
        adata, donor_key = cohort.cells, cohort.donor_key
        if genotype_pcs is None and model == "nam":
            genotype_pcs = genotypes_in(cohort.donors)
        check_writable(adata, key_added, copy=copy, fields=[*OBS_FIELDS, *OBSM_FIELDS])
        _check_options(model, genotype_pcs, n_pcs=n_pcs, n_genotype_pcs=n_genotype_pcs)
        if donor_key in [f"{key_added}_{name}" for name in (*OBS_FIELDS, "name")]:
            msg = f"The results would overwrite `obs[{donor_key!r}]`. Choose another `key_added`."
            raise ValueError(msg)
        donors = checked_donors(adata, donor_key)
        use_rep = representation_key(adata, use_rep)
        cells = representation(adata, use_rep, n_pcs)
        genotypes, n_ignored = _genotypes(adata, donor_key, donors, genotype_pcs, n_genotype_pcs)
        loadings, pca_warnings = pca_notes(adata, genotype_pcs, genotypes)

        if genotype_pcs is None:  # A label with genotypes is a donor, whatever it looks like.
            warn_of_leftovers(donors.categories, donor_key)
        warn_of_cut_columns(adata, use_rep, cells.shape[1])
        warn_of_odd_variables(genotypes)
        warn_of_repeated_people(genotypes)

        options: dict[str, Any] = {
            "model": model,
            "standardize": standardize,
            "max_gc": max_gc,
            "max_oc": max_oc,
            "overdispersion": overdispersion,
            "resolution": resolution,
            "n_init": n_init,
            "max_iter": max_iter,
            "tol": tol,
        }
        # The model gets the donors sorted by name, so that the order of the categories changes nothing.
        by_name = donors.categories.argsort()
        ranks = np.argsort(by_name)
        variables = genotypes.to_numpy()[by_name] if model == "nam" else None
        result = nam.model.fit(
            cells, ranks[donors.codes], variables, **options, prior=prior, rng=rng, n_jobs=n_jobs, progress=progress
        )

        params = options | {
            "donor_key": donor_key,
            "use_rep": use_rep,
            "n_pcs": cells.shape[1],
            "n_genotype_pcs": genotypes.shape[1],
            "prior": asdict(prior or Prior()),
            "rng": int(rng) if isinstance(rng, Integral) else None,
        }
        return write_fit(
            adata,
            key_added,
            result,
            params=params,
            donors=donors,
            rows=ranks,
            genotypes=genotypes,
            n_ignored_donors=n_ignored,
            genotype_loadings=loadings,
            warnings=[*pca_warnings, *warnings],
            copy=copy,
        )


def _check_options(model: str, genotype_pcs: object, **counts: int | None) -> None:
    check_choice("model", model, MODELS)
    for name, count in counts.items():
        if count is not None:
            check_count(name, count)
    if model == "nam" and genotype_pcs is None:
        msg = 'Pass the donors\' `genotype_pcs`, or use `model="cam"` to cluster donors by their cells alone.'
        raise ValueError(msg)
    if model != "nam" and genotype_pcs is not None:
        msg = f'`model={model!r}` takes no donor variables. Leave out `genotype_pcs`, or use `model="nam"`.'
        raise ValueError(msg)


def _genotypes(
    adata: AnnData, donor_key: str, donors: pd.Categorical, given: Any, n_pcs: int | None
) -> tuple[pd.DataFrame, int]:
    """The donors' genotype PCs, and the number of further donors in `given` that have no cells."""
    if given is None:
        return pd.DataFrame(index=donors.categories), 0
    table = genotype_table(adata, donor_key, donors, given, n_pcs)
    genotypes = genotypes_for(donors.categories, table)
    if n_ignored := len(table) - len(genotypes):
        logger.info("%d donors in `genotype_pcs` have no cells and are ignored", n_ignored)
    return genotypes, n_ignored
