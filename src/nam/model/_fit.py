"""The engine on plain arrays."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from nam._utils import check_count, check_positive, logger, make_rng, warn
from nam.model.cells.opening import checked_variables, open_cells
from nam.model.cells.scaling import Scaling, fences, learn_scaling, spread
from nam.model.clusters.atom_tree import cut_tree
from nam.model.clusters.labels import CellLabels, by_size, largest_first
from nam.model.inference.posterior import Assignment, Posterior
from nam.model.inference.rounds import Problem, State
from nam.model.search.stages import run_searches

from .prior import Prior
from .registry import MODELS
from .specification import Specification


@dataclass(frozen=True)
class Details:
    """What `nam.tl` stores beyond the public fields. Its layout may change."""

    posterior: Posterior
    assignment: Assignment
    cell_scaling: Scaling
    donor_scaling: Scaling
    tree: np.ndarray
    ocs: CellLabels
    trace: np.ndarray
    best_search: int
    gc_by_search: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of :func:`nam.model.fit`. Clusters are numbered from 0, the largest."""

    groups: np.ndarray
    """The distinct group labels, sorted."""
    gc: np.ndarray
    """The cluster of each of `groups`."""
    gc_probabilities: np.ndarray
    """Groups x GCs."""
    oc: np.ndarray
    """The cluster of each observation."""
    atom: np.ndarray
    """The Gaussian component of each observation."""
    atom_probabilities: sparse.csr_array
    """Observations x atoms, without entries below 0.001."""
    elbo: float
    """The evidence lower bound, with every constant."""
    kappa: float
    """How closely groups follow their GC's proportions; infinite without overdispersion."""
    converged: bool
    """Whether the last rounds met `tol`."""
    _details: Details = field(repr=False)


def fit(
    observations: Any,
    groups: ArrayLike,
    group_variables: ArrayLike | None = None,
    *,
    model: Literal["nam", "cam", "fisan"] = "nam",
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
) -> Fit:
    """Cluster groups and their observations together, for nested data of any kind.

    Groups play the part of donors and observations that of cells. The keyword options are those of
    :func:`nam.tl.fit`.

    Parameters
    ----------
    observations
        Observations x variables: a NumPy, SciPy sparse or Dask array of at most 128 columns.
    groups
        The group label of each observation.
    group_variables
        A row for each group, in the order of ``np.unique(groups)``. Only ``model="nam"`` takes them.

    Returns
    -------
    The clusters of both levels, their probabilities and the bound.

    Examples
    --------
    >>> result = nam.model.fit(pupil_scores, school_of_pupil, school_variables)
    >>> dict(zip(result.groups, result.gc))
    """
    specification = Specification(
        model=model,
        standardize=standardize,
        max_gc=max_gc,
        max_oc=max_oc,
        overdispersion=overdispersion,
        prior=Prior() if prior is None else prior,
    )
    check_count("n_init", n_init)
    check_count("max_iter", max_iter)
    check_positive("tol", tol)
    if resolution is not None:
        check_positive("resolution", resolution)
    if MODELS[model].takes_genotypes == (group_variables is None):
        msg = 'model="nam" needs `group_variables`, and "cam" and "fisan" take none.'
        raise ValueError(msg)
    names, donors = _number_groups(groups)
    genotypes = checked_variables(group_variables, len(names))
    generators = make_rng(rng).spawn(n_init)

    with open_cells(observations, donors, n_jobs) as (cells, pool):
        donor_scaling = learn_scaling([spread(genotypes.T, fences(genotypes))], standardize=standardize)
        genotypes = donor_scaling.apply(genotypes)
        problem = specification.problem(cells, specification.donor_level(genotypes, donor_scaling))
        problem, states, best, converged, trace = run_searches(problem, generators, pool, tol, max_iter, progress)
        posterior = _posterior(problem, states[best])
        assignment = posterior.assign(cells, genotypes)
        posterior, assignment, atom = _renumber(posterior, assignment)
        tree = posterior.atom_tree(cells)

    ocs = largest_first(assignment.atom_probabilities, cut_tree(tree, resolution=resolution))
    gc = assignment.gc_probabilities.argmax(1)
    gc_by_search = np.stack(
        [gc if index == best else state.donors.rho.argmax(1) for index, state in enumerate(states)], 1
    )
    details = Details(posterior, assignment, cells.scaling, donor_scaling, tree, ocs, trace, best, gc_by_search)
    result = Fit(
        names,
        gc,
        assignment.gc_probabilities,
        ocs.labels,
        atom,
        assignment.atom_probabilities,
        states[best].elbo,
        posterior.kappa,
        converged,
        details,
    )
    _review(result, specification, joined=resolution is not None)
    return result


def _number_groups(groups: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    labels = np.asarray(groups)
    if labels.ndim != 1 or (labels != labels).any() or (labels.dtype == object and None in labels):
        msg = "`groups` must be one label for each observation, with none missing."
        raise ValueError(msg)
    names = np.unique(labels)
    return names, np.searchsorted(names, labels)


def _posterior(problem: Problem, state: State) -> Posterior:
    donors, sizes = state.donors, state.sizes + 1e-9
    return Posterior(
        atoms=problem.atom_prior.posterior(state.statistics.moments),
        genotypes=donors.genotype_factors,
        log_pi=donors.pi.expected_log[0],
        log_omega=donors.omega.expected_log,
        table_counts=donors.tables,
        atom_weights=sizes / sizes.sum(),
        gc_weights=donors.rho.mean(0),
        alpha=donors.pi.concentration,
        beta=donors.omega.concentration,
        kappa=donors.kappa,
        max_kappa=problem.donor_level.max_kappa,
    )


def _renumber(posterior: Posterior, assignment: Assignment) -> tuple[Posterior, Assignment, np.ndarray]:
    """Number GCs and atoms by their members, and label the cells with atoms."""
    resp, rho, counts, genotype_scores, cell_scores = assignment
    gcs = by_size(rho.argmax(1), rho.shape[1])
    labels, _, ranks = largest_first(resp, np.arange(resp.shape[1]))
    atoms = np.argsort(ranks)
    resp = sparse.csr_array((resp.data, ranks.astype(resp.indices.dtype)[resp.indices], resp.indptr), shape=resp.shape)
    resp.sort_indices()
    assignment = Assignment(resp, rho[:, gcs], counts[:, atoms], genotype_scores[:, gcs], cell_scores[:, gcs])
    return posterior.reordered(gcs, atoms), assignment, labels


def _review(result: Fit, specification: Specification, *, joined: bool) -> None:
    """Log a summary, and warn of what limits the result."""
    n_gc, n_atoms = result.gc.max() + 1, result.atom.max() + 1
    logger.info(
        "%d donors in %d GCs; %d cells in %d OCs made of %d atoms; kappa %.3g; ELBO %.1f",
        *(len(result.gc), n_gc, len(result.oc), result.oc.max() + 1, n_atoms, result.kappa, result.elbo),
    )
    if not result.converged:
        warn(
            "The fit did not converge, so labels near a cluster's edge may still change. Raise `max_iter` or `tol`.",
            ConvergenceWarning,
        )
    if n_gc == specification.max_gc > 1:
        advice = "" if specification.overdispersion else ", or set `overdispersion=True` if donors simply vary"
        warn(
            f"All {n_gc} GCs are in use, so `max_gc` set their number and distinct groups of donors may share "
            f"one. Raise `max_gc`{advice}."
        )
    if n_atoms == specification.max_oc > 1:
        effect = (
            "Large cell types take several atoms each, which their OCs join again, but a rare type may lack its own"
            if joined
            else "The limit set the number of OCs, and distinct cell types may share one"
        )
        warn(f"All {n_atoms} atoms are in use. {effect}. Raise `max_oc` to check.")
