"""An upper limit on kappa, from how much whole cell types vary between donors.

Atoms that tile one cell type keep nearly the same ratios in every donor. The kappa that maximises the
bound then understates how much the types vary, and a large cohort spends extra GCs on the difference.
Sums of Dirichlet weights are Dirichlet with the same kappa, so joined atoms estimate it without that bias.
"""

from dataclasses import replace

import numpy as np
from scipy.special import lambertw

from nam.model.clusters.atom_tree import build_tree, cut_tree
from nam.model.inference.rounds import Problem

from .gc_moves import DonorSearch

# In nats, well below what a new GC's parameters cost. With no slack, small cohorts lose true GCs.
_BUDGET = 10.0


def limit_kappa(problem: Problem, moments: np.ndarray, rng: np.random.Generator) -> Problem:
    """The problem with kappa limited, if any of a first set of atoms with these moments join."""
    level = problem.donor_level
    if not level.overdispersed:
        return problem
    coefficients, log_weights = problem.coefficients(moments), np.log(moments[:, 0] + 1e-3)
    statistics = problem.cells.statistics(coefficients, log_weights, moments=False, overlap=True)
    groups = cut_tree(build_tree(statistics.overlap), resolution=1.0)
    if not 1 < groups.max() + 1 < len(groups):
        return problem
    counts = statistics.counts @ np.eye(groups.max() + 1)[groups]
    counts = np.ascontiguousarray(counts[:, np.argsort(-counts.sum(0), kind="stable")])
    search = DonorSearch(level, counts, rng)
    by_types = search.restart(search.single_gc())
    limit = by_types.kappa * _tolerable_excess(by_types.rho.sum(0).max())
    return replace(problem, donor_level=replace(level, max_kappa=min(limit, level.max_kappa)))


def _tolerable_excess(n_donors: float) -> float:
    """The r > 1 at which a GC of this size gains `_BUDGET` by splitting along one direction.

    If donors vary r times as much as the model allows, the gain is at most n (r - 1 - log r) / 2.
    """
    return float(-lambertw(-np.exp(-1 - 2 * _BUDGET / n_donors), k=-1).real)
