"""The paper's propositions about the prior at fixed concentrations, and draws from it."""

import math
from typing import NamedTuple

import numpy as np

from nam._utils import check_count, check_positive, make_rng


class Moments(NamedTuple):
    """Of the mass that a donor's random measure gives to a set."""

    mean: float
    variance: float
    correlation: float


class Coclustering(NamedTuple):
    """Probabilities for two donors and one cell of each."""

    gc: float
    atom: float
    both: float


def prior_moments(alpha: float, beta: float, donor_mass: float, cell_mass: float) -> Moments:
    """The prior mean and variance of a donor's measure of a set, and its correlation between two donors.

    Parameters
    ----------
    alpha, beta
        The concentrations of the GC weights and of the atom weights.
    donor_mass, cell_mass
        The set is a product of a set of donor parameters and a set of cell parameters. These are their
        probabilities under the two base measures. A `donor_mass` of 1 gives CAM.

    Returns
    -------
    A named tuple of ``mean``, ``variance`` and ``correlation``. The last is NaN if the variance is zero.
    """
    _check_concentrations(alpha, beta)
    if not (0 <= donor_mass <= 1 and 0 <= cell_mass <= 1):
        msg = f"`donor_mass` and `cell_mass` are probabilities, from 0 to 1, not {donor_mass!r} and {cell_mass!r}."
        raise ValueError(msg)
    mean = donor_mass * cell_mass
    variance = mean * ((1 - cell_mass) / (1 + beta) + cell_mass * (1 - donor_mass))
    across_gcs = donor_mass * mean * (1 - cell_mass) / (1 + 2 * beta)
    return Moments(mean, variance, (1 + alpha * across_gcs / variance) / (1 + alpha) if variance else math.nan)


def prior_coclustering(alpha: float, beta: float) -> Coclustering:
    """The prior probabilities that two donors share a GC, that a cell of each shares an atom, and of both.

    The paper states ``atom`` as the probability that the pairs (donor, cell) coincide. That event needs a
    shared GC too, and its probability is ``both``.

    Parameters
    ----------
    alpha, beta
        The concentrations of the GC weights and of the atom weights.

    Returns
    -------
    A named tuple of ``gc``, ``atom`` and ``both``.
    """
    _check_concentrations(alpha, beta)
    gc = 1 / (1 + alpha)
    both = gc / (1 + beta)
    return Coclustering(gc, both + (1 - gc) / (1 + 2 * beta), both)


def truncation_error(
    alpha: float, beta: float, *, n_donors: int, n_cells: int, max_gc: int = 50, max_oc: int = 50
) -> float:
    """A bound on the L1 distance between the data's distributions with and without truncation.

    Parameters
    ----------
    alpha, beta
        The concentrations of the GC weights and of the atom weights.
    n_donors, n_cells
        The size of the whole cohort.
    max_gc, max_oc
        The truncation, as in :func:`nam.tl.fit`.

    Returns
    -------
    The paper's bound, from 0 to 4. It says nothing above 2.
    """
    _check_concentrations(alpha, beta)
    for name, count in {"n_donors": n_donors, "n_cells": n_cells, "max_gc": max_gc, "max_oc": max_oc}.items():
        check_count(name, count)
    if 1 in (max_gc, max_oc):
        return 4.0
    levels = (alpha, max_gc, n_donors), (beta, max_oc, n_cells)
    return -4 * math.expm1(sum(n * math.log1p(-((c / (1 + c)) ** (level - 1))) for c, level, n in levels))


def truncation_levels(
    alpha: float, beta: float, *, n_donors: int, n_cells: int, error: float = 0.01
) -> tuple[int, int]:
    """The truncation that keeps :func:`truncation_error` within `error`, giving each level half of it.

    Parameters
    ----------
    alpha, beta
        The concentrations of the GC weights and of the atom weights.
    n_donors, n_cells
        The size of the whole cohort.
    error
        The bound to meet, below 4.

    Returns
    -------
    ``max_gc`` and ``max_oc``.
    """
    _check_concentrations(alpha, beta)
    check_count("n_donors", n_donors)
    check_count("n_cells", n_cells)
    if not 0 < error < 4:
        msg = f"`error` must lie between 0 and 4, not {error!r}."
        raise ValueError(msg)

    def level(concentration: float, n_draws: int) -> int:
        tail = -math.expm1(math.log1p(-error / 4) / (2 * n_draws))
        return 1 + math.ceil(-math.log(tail) / math.log1p(1 / concentration))

    return level(alpha, n_donors), level(beta, n_cells)


def sample_prior(
    alpha: float,
    beta: float,
    *,
    n_donors: int,
    cells_per_donor: int,
    n_draws: int = 1,
    rng: int | np.random.Generator | None = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the clusters of whole cohorts from the prior, without truncation.

    Parameters
    ----------
    alpha, beta
        The concentrations of the GC weights and of the atom weights.
    n_donors, cells_per_donor
        The size of each cohort.
    n_draws
        The number of independent cohorts.
    rng
        Seed or generator.

    Returns
    -------
    gcs : numpy.ndarray
        Draws x donors: the position of each donor's GC among the sticks, from 0.
    atoms : numpy.ndarray
        Draws x donors x cells: the same for each cell's atom.
    """
    _check_concentrations(alpha, beta)
    for name, count in {"n_donors": n_donors, "cells_per_donor": cells_per_donor, "n_draws": n_draws}.items():
        check_count(name, count)
    rng, draws = make_rng(rng), np.repeat(np.arange(n_draws), n_donors)
    gcs = _choose_sticks(draws, alpha, rng)
    mixtures = np.unique(gcs * n_draws + draws, return_inverse=True)[1]
    atoms = _choose_sticks(np.repeat(mixtures, cells_per_donor), beta, rng)
    return gcs.reshape(n_draws, n_donors), atoms.reshape(n_draws, n_donors, cells_per_donor)


def _choose_sticks(mixtures: np.ndarray, concentration: float, rng: np.random.Generator) -> np.ndarray:
    """Each item walks along the sticks of its mixture, and stops at each with that stick's probability."""
    positions, walking = np.zeros(len(mixtures), np.int64), np.arange(len(mixtures))
    while len(walking):
        active, own = np.unique(mixtures[walking], return_inverse=True)
        walking = walking[rng.random(len(walking)) >= rng.beta(1, concentration, len(active))[own]]
        positions[walking] += 1
    return positions


def _check_concentrations(alpha: float, beta: float) -> None:
    check_positive("alpha", alpha)
    check_positive("beta", beta)
