"""Cohorts in PC space."""

import math
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import check_choice, check_count, check_positive, make_rng

from ._mixtures import DISTRIBUTIONS, Clusters, normal_wishart_clusters, separated_clusters

Distribution = Literal["normal", "t", "skew-t"]

_TYPE_SEPARATION, _GC_SEPARATION = 8.0, 4.0
_LARGEST_TO_SMALLEST_TYPE = 25


class _Defaults(NamedTuple):
    n_donors: int
    cells_per_donor: int
    n_gc: int
    n_oc: int
    kappa: float
    cell_distribution: Distribution


_SCENARIOS = {
    "lifelike": _Defaults(200, 500, 6, 14, 50.0, "skew-t"),
    "paper": _Defaults(100, 100, 4, 3, math.inf, "normal"),
}


class _Population(NamedTuple):
    gc_weights: np.ndarray
    oc_weights: np.ndarray
    genotypes: Clusters
    cell_types: Clusters


def simulate(
    scenario: Literal["lifelike", "paper"] = "lifelike",
    *,
    n_donors: int | None = None,
    cells_per_donor: int | None = None,
    n_gc: int | None = None,
    n_oc: int | None = None,
    n_pcs: int = 5,
    n_genotype_pcs: int = 5,
    kappa: float | None = None,
    cell_distribution: Distribution | None = None,
    donor_distribution: Distribution = "normal",
    rare_fraction: float | None = None,
    rng: int | np.random.Generator | None = 0,
) -> tuple[AnnData, pd.DataFrame]:
    """Simulate the PCs of a cohort with known clusters of donors (GCs) and of cells (OCs).

    Parameters
    ----------
    scenario
        ``"lifelike"``: 200 donors of about 500 cells in 6 GCs, with 14 skewed, heavy-tailed cell types of
        very unequal size, and `kappa` 50. Types lie at least 8 of their scale units apart, and GCs 4.
        ``"paper"``: the paper's simulation of 100 donors with 100 cells each, 4 GCs and 3 Gaussian
        types. Its clusters come from a normal-Wishart distribution and may overlap.
    n_donors, cells_per_donor, n_gc, n_oc
        The sizes, if not the scenario's.
    n_pcs, n_genotype_pcs
        The dimensions of cells and donors.
    kappa
        A donor's proportions are Dirichlet with this concentration around its GC's.
        With ``float("inf")`` they equal its GC's.
    cell_distribution, donor_distribution
        The shape of the clusters. The t and skew-t have 5 degrees of freedom, or the paper's 3.
    rare_fraction
        Make the last cell type this rare in every GC.
    rng
        Seed or generator.

    Returns
    -------
    adata : anndata.AnnData
        Cells without genes: ``obsm["X_pca"]``, and ``"donor"``, ``"true_gc"`` and ``"true_oc"`` in ``obs``.
    genotype_pcs : pandas.DataFrame
        Indexed by donor.

    Examples
    --------
    >>> adata, genotype_pcs = nam.datasets.simulate(n_donors=12, cells_per_donor=30, n_gc=2, n_oc=3)
    >>> list(adata.obs.columns), genotype_pcs.shape
    (['donor', 'true_gc', 'true_oc'], (12, 5))
    """
    check_choice("scenario", scenario, _SCENARIOS)
    given = _Defaults(n_donors, cells_per_donor, n_gc, n_oc, kappa, cell_distribution)._asdict()  # type: ignore[arg-type]
    options = _SCENARIOS[scenario]._replace(**{name: value for name, value in given.items() if value is not None})
    for name in ("n_donors", "cells_per_donor", "n_gc", "n_oc"):
        check_count(name, getattr(options, name))
    check_count("n_pcs", n_pcs)
    check_count("n_genotype_pcs", n_genotype_pcs)
    check_choice("cell_distribution", options.cell_distribution, DISTRIBUTIONS)
    check_choice("donor_distribution", donor_distribution, DISTRIBUTIONS)
    if options.kappa != math.inf:
        check_positive("kappa", options.kappa)
    if rare_fraction is not None and not (0 < rare_fraction < 1 and options.n_oc > 1):
        msg = f"`rare_fraction` must lie between 0 and 1 and needs two cell types or more, not {rare_fraction!r}."
        raise ValueError(msg)

    rng = make_rng(rng)
    make_population = _lifelike_population if scenario == "lifelike" else _paper_population
    population = make_population(options.n_gc, options.n_oc, n_genotype_pcs, n_pcs, rng)
    gcs = rng.choice(options.n_gc, options.n_donors, p=population.gc_weights)
    weights = population.oc_weights[gcs]
    if rare_fraction is not None:
        weights[:, :-1] *= (1 - rare_fraction) / weights[:, :-1].sum(1, keepdims=True)
        weights[:, -1] = rare_fraction
    if options.kappa != math.inf:
        weights = np.stack([rng.dirichlet(options.kappa * row) for row in weights])
    sizes = _unequal_sizes(options, rng) if scenario == "lifelike" else options.cells_per_donor
    donors, ocs = np.divmod(np.repeat(np.arange(weights.size), rng.multinomial(sizes, weights).ravel()), options.n_oc)

    names = pd.Index(
        [f"D{donor:0{len(str(options.n_donors - 1))}d}" for donor in range(options.n_donors)], name="donor"
    )
    obs = {
        "donor": pd.Categorical.from_codes(donors, names.rename(None)),
        "true_gc": pd.Categorical.from_codes(gcs[donors], [f"G{gc}" for gc in range(options.n_gc)]),
        "true_oc": pd.Categorical.from_codes(ocs, [f"T{oc}" for oc in range(options.n_oc)]),
    }
    adata = AnnData(
        obs=pd.DataFrame(obs, index=pd.RangeIndex(len(ocs)).astype(str)),
        obsm={"X_pca": population.cell_types.draw(ocs, options.cell_distribution, rng)},
    )
    genotypes = population.genotypes.draw(gcs, donor_distribution, rng).astype(np.float64)
    return adata, pd.DataFrame(genotypes, names, [f"PC{pc + 1}" for pc in range(n_genotype_pcs)])


def _paper_population(n_gc: int, n_oc: int, q: int, p: int, rng: np.random.Generator) -> _Population:
    alpha, beta = rng.gamma(25, size=2)
    return _Population(
        rng.dirichlet(np.full(n_gc, alpha / n_gc)),
        rng.dirichlet(np.full(n_oc, beta / n_oc), n_gc),
        normal_wishart_clusters(n_gc, q, rng),
        normal_wishart_clusters(n_oc, p, rng),
    )


def _lifelike_population(n_gc: int, n_oc: int, q: int, p: int, rng: np.random.Generator) -> _Population:
    abundances = np.geomspace(_LARGEST_TO_SMALLEST_TYPE, 1, n_oc) * rng.lognormal(0, 0.7, (n_gc, n_oc))
    return _Population(
        rng.dirichlet(np.full(n_gc, 10.0)),
        abundances / abundances.sum(1, keepdims=True),
        separated_clusters(n_gc, q, _GC_SEPARATION, rng),
        separated_clusters(n_oc, p, _TYPE_SEPARATION, rng),
    )


def _unequal_sizes(options: _Defaults, rng: np.random.Generator) -> np.ndarray:
    """Sizes that vary by a quarter, as in OneK1K, and add up to the total asked for."""
    shares = rng.dirichlet(np.full(options.n_donors, 16.0))
    return 1 + rng.multinomial(options.n_donors * (options.cells_per_donor - 1), shares)
