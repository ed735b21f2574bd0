"""How far the GCs can be trusted."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.metrics import adjusted_rand_score

from nam._store import (
    atom_probabilities,
    cell_labels,
    check_writable,
    donor_arrays,
    is_prediction,
    learnt,
    write_record,
)
from nam._utils import check_count, logger, make_rng
from nam._utils.threads import single_threaded_blas
from nam.get._donors import donor_index, genotype_pcs
from nam.model import Prior
from nam.model.cells.scaling import Scaling
from nam.model.inference.donor_level import DonorLevel
from nam.model.registry import Specification
from nam.model.search.resample import resampled_gcs


def stability(
    adata: AnnData,
    *,
    n_resamples: int = 20,
    donor_fraction: float = 0.8,
    rng: int | np.random.Generator | None = 0,
    key: str = "nam",
    copy: bool = False,
) -> AnnData | None:
    """Measure how often donors cluster together in other searches and in resampled cohorts.

    A donor's probability of its GC is near 1 even where the GCs are noise, as they can be with a few dozen
    donors. This shows it. The runs are the fit's other searches, and fresh searches for GCs on a random part
    of the donors, each with a bootstrap sample of its cells. The atoms stay as fitted. As a rule of thumb, a
    GC with a ``stability`` below 0.75 in :func:`nam.get.gcs` should not be interpreted.

    Parameters
    ----------
    adata
        A fitted object, with all of its cells.
    n_resamples
        The number of resampled cohorts.
    donor_fraction
        The part of the donors in each. With 1, only the cells are resampled.
    rng
        Seed or generator.
    key
        The key of the fit.
    copy
        Return a copy instead of changing `adata`.

    Returns
    -------
    A copy if `copy`, otherwise None. Sets ``uns[key]["stability"]``, which :func:`nam.get.stability` reads, and
    so adds the column ``stability`` to :func:`nam.get.donors` and :func:`nam.get.gcs`.
    """
    check_writable(adata, key, copy=copy)
    check_count("n_resamples", n_resamples)
    if not 0 < donor_fraction <= 1:
        msg = f"`donor_fraction` must be above 0 and at most 1, not {donor_fraction!r}."
        raise ValueError(msg)
    stored, names = donor_arrays(adata, key), donor_index(adata, key)
    cells = cell_labels(adata, key)["donor"].cat
    sizes = dict(zip(cells.categories, np.bincount(cells.codes), strict=True))
    if is_prediction(adata, key) or sizes != dict(zip(names, stored["n_cells"], strict=True)):
        msg = (
            "Stability needs the cohort that was fitted, not a subset or a prediction. Run `nam.tl.fit` on this object."
        )
        raise ValueError(msg)
    donors = names.get_indexer(cells.categories)[cells.codes]
    order = np.argsort(donors, kind="stable")
    model = learnt(adata, key)
    level = _donor_level(model, genotype_pcs(adata, key).to_numpy())
    cohort = level, atom_probabilities(adata, key)[order], donors[order]
    with single_threaded_blas():
        resamples = [resampled_gcs(*cohort, donor_fraction, own) for own in make_rng(rng).spawn(n_resamples)]

    others = stored["gc_by_search"][:, ~model["searches"]["best"].to_numpy()]
    runs = np.column_stack([others, *(labels for labels, _ in resamples)]).astype(np.int32)
    gcs = stored["gc_probabilities"].argmax(1)
    table = pd.DataFrame(
        {
            "kind": ["search"] * others.shape[1] + ["resample"] * n_resamples,
            "n_gc": [len(np.unique(labels[labels >= 0])) for labels in runs.T],
            "ari": [adjusted_rand_score(gcs[labels >= 0], labels[labels >= 0]) for labels in runs.T],
            "elbo_gain": [np.nan] * others.shape[1] + [gain for _, gain in resamples],
        }
    )
    logger.info("The GCs recur with a mean ARI of %.2f over %d runs", table["ari"].mean(), len(table))
    params = {"n_resamples": n_resamples, "donor_fraction": donor_fraction}
    return write_record(
        adata, key, "stability", params, copy=copy, table=table, labels=pd.DataFrame(runs).add_prefix("run")
    )


def _donor_level(model: dict[str, Any], genotypes: np.ndarray) -> DonorLevel:
    options = {field.name: model["params"][field.name] for field in fields(Specification)}
    # A fit that does not record the choice had a fixed prior.
    options["prior"] = Prior(**{"learn_donor_prior": False} | options["prior"])
    specification = Specification(**options)
    scaling = Scaling(**model["standardization"]["donors"])
    level = specification.donor_level(scaling.apply(genotypes), scaling)
    return replace(level, max_kappa=model["posterior"]["max_kappa"])
