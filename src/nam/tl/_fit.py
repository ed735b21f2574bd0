"""The main call."""

from dataclasses import asdict
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

import nam
from nam._store import OBS_FIELDS, OBSM_FIELDS, check_writable, write_fit
from nam._utils import check_choice, check_count, examples, logger, warn
from nam._utils.ids import donor_labels
from nam._utils.pc_names import pc_columns
from nam.model import Prior
from nam.model.registry import MODELS

from ._genotype_table import GenotypePCs, genotype_table
from ._join_donors import genotypes_for
from ._representation import representation, representation_key


def fit(
    adata: AnnData,
    donor_key: str,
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
    """Cluster donors (GCs) and their cells (OCs) together with the Nested Atoms Model.

    ``overdispersion=False, resolution=None`` is the model as published.

    Parameters
    ----------
    adata
        Cells of many donors, with a PCA. It may be backed, or hold a Dask array.
    donor_key
        The column of ``obs`` that names each cell's donor.
    genotype_pcs
        The donors' variables: a DataFrame indexed by donor, a file for :func:`nam.io.read_genotype_pcs`, an
        AnnData of donors, a key of ``uns`` or ``obsm``, a list of ``obs`` columns, or an array in the order
        of the donor categories. If a table has columns named like ``PC1``, only those are used.
    model
        ``"cam"`` and ``"fisan"`` cluster donors by their cells alone, and take no `genotype_pcs`.
    use_rep
        A key of ``obsm``, or ``"X"``. The default is scanpy's PCA.
    n_pcs, n_genotype_pcs
        Use at most this many leading columns; None takes all. The limit is 128.
    standardize
        Centre and scale every column, as the default prior expects.
    max_gc, max_oc
        The truncation: the most GCs, and the most atoms (Gaussian components) that OCs are made of.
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
        The last rounds stop at `max_iter`, or once they raise the bound by less than `tol` per cell.
    rng
        Seed or generator. A seed gives the same clusters for any order of the cells and any `n_jobs`.
    n_jobs
        The number of threads; None uses every core.
    progress
        Show a progress bar. The default is to show it on a terminal and in a notebook.
    key_added
        The key of the results, which replace any earlier ones under it.
    copy
        Return a copy instead of changing `adata`.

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
        ``"params"``, the final ``"elbo"``, and the posterior and tables that :mod:`nam.get` reads.

    Examples
    --------
    >>> adata, genotype_pcs = nam.datasets.simulate()
    >>> nam.tl.fit(adata, "donor", genotype_pcs)
    >>> nam.get.donors(adata)
    """
    check_writable(adata, key_added, copy=copy, fields=[*OBS_FIELDS, *OBSM_FIELDS])
    _check_options(model, genotype_pcs, n_pcs=n_pcs, n_genotype_pcs=n_genotype_pcs)
    if donor_key in [f"{key_added}_{name}" for name in ("gc", "oc", "oc_prob", "atom", "name")]:
        msg = f"The results would overwrite `obs[{donor_key!r}]`. Choose another `key_added`."
        raise ValueError(msg)
    donors = donor_labels(adata, donor_key)
    use_rep = representation_key(adata, use_rep)
    cells = representation(adata, use_rep, n_pcs)
    table = pd.DataFrame(index=donors.categories)
    genotypes = table
    if genotype_pcs is not None:
        table = genotype_table(adata, donor_key, donors, genotype_pcs, n_genotype_pcs)
        genotypes = genotypes_for(donors.categories, table)
    if n_ignored := len(table) - len(genotypes):
        logger.info("%d donors in `genotype_pcs` have no cells and are ignored", n_ignored)

    _warn_of_odd_input(adata, use_rep, cells.shape[1], genotypes)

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
    # The engine numbers donors by name, so that the order of the categories changes nothing.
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
        genotype_loadings=None,
        warnings=[],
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


def _warn_of_odd_input(adata: AnnData, use_rep: str, n_pcs: int, genotypes: pd.DataFrame) -> None:
    if use_rep == "X" and adata.n_vars > n_pcs and not pc_columns(adata.var_names):
        warn(f"Only the first {n_pcs} of the {adata.n_vars} columns of `X` are used. Set `n_pcs=None` to use all.")
    n_values = genotypes.nunique()
    if len(discrete := n_values.index[n_values.between(2, min(3, len(genotypes) // 5))]):
        warn(
            f"The donor variables {examples(discrete)} take only a few values, which a Gaussian fits so well that "
            "they will decide the GCs alone. Leave them out, and test them with `nam.tl.association`."
        )
