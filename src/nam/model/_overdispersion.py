"""How a donor's counts follow its GC's weights: exactly, or through w_j ~ Dirichlet(kappa * omega_k).

With A = kappa * exp(E log omega), a donor's expected count N of an atom adds
lnG(A + N) - lnG(A) to the bound. Below N = 1 we use the chord N log A instead. It is exact at the
whole numbers 0 and 1, so the bound still holds, and is tighter. It also makes the term convex in
log A everywhere, which the monotone updates need, and lets an atom return to a donor that lost it.

`counts` is donors x atoms, `rho` donors x GCs, and `log_omega` GCs x atoms. Infinite kappa is
the published model.
"""

import math

import numpy as np
from numba import njit

from ._special import COMPILE, digamma, log, log_gamma

_LOG_KAPPA_RANGE = math.log(1e-2), math.log(1e7)
_SMALLEST = 1e-200


def scores(counts: np.ndarray, log_omega: np.ndarray, kappa: float) -> np.ndarray:
    """Donors x GCs: the bound on the log probability of each donor's atoms in each GC."""
    if math.isinf(kappa):
        return counts @ log_omega.T
    return _scores(np.ascontiguousarray(counts.T), _shapes(log_omega, kappa), kappa).T


def table_counts(counts: np.ndarray, rho: np.ndarray, log_omega: np.ndarray, kappa: float) -> np.ndarray:
    """GCs x atoms: the bound's slope in log omega, which the weights' prior takes as counts."""
    if math.isinf(kappa):
        return rho.T @ counts
    return _table_counts(counts, rho, _shapes(log_omega, kappa))


def cell_log_weights(counts: np.ndarray, rho: np.ndarray, log_omega: np.ndarray, kappa: float) -> np.ndarray:
    """Donors x atoms: the bound's slope in the counts, less a constant of each donor."""
    if math.isinf(kappa):
        return rho @ log_omega
    return _cell_log_weights(counts, rho, _shapes(log_omega, kappa))


def effective_counts(counts: np.ndarray, kappa: float) -> np.ndarray:
    """Counts shrunk to the multinomial sample that would be as informative about the GC's weights."""
    if math.isinf(kappa):
        return counts
    return counts * ((1 + kappa) / (counts.sum(1, keepdims=True) + kappa))


def improve_kappa(counts: np.ndarray, rho: np.ndarray, log_omega: np.ndarray, kappa: float) -> float:
    """A Newton step in log kappa that never lowers the bound."""
    if math.isinf(kappa):
        return kappa
    sizes = counts.sum(1)

    def bound(log_kappa: float) -> float:
        return _bound(counts, rho, sizes, _shapes(log_omega, math.exp(log_kappa)), math.exp(log_kappa))

    here, width = math.log(kappa), 0.05
    tried = {point: bound(point) for point in (here - width, here, here + width)}
    below, level, above = tried.values()
    slope, curvature = (above - below) / (2 * width), (above - 2 * level + below) / width**2
    step = -slope / curvature if curvature < 0 else math.copysign(1.0, slope)
    target = here + min(max(step, -1.5), 1.5)
    tried[target] = bound(target)
    low, high = _LOG_KAPPA_RANGE
    return math.exp(
        max((point for point in tried if low <= point <= high or point == here), key=tried.__getitem__)
    )


def _shapes(log_omega: np.ndarray, kappa: float) -> np.ndarray:
    return np.maximum(kappa * np.exp(log_omega), _SMALLEST)


@njit(**COMPILE)
def _scores(counts_by_atom: np.ndarray, shapes: np.ndarray, kappa: float) -> np.ndarray:
    n_atoms, n_donors = counts_by_atom.shape
    shared = np.zeros(n_donors)
    for atom in range(n_atoms):
        for j in range(n_donors):
            shared[j] += counts_by_atom[atom, j]
    for j in range(n_donors):
        shared[j] = log_gamma(kappa) - log_gamma(kappa + shared[j])
    out = np.empty((len(shapes), n_donors))
    for k in range(len(shapes)):
        for j in range(n_donors):
            out[k, j] = shared[j]
        for atom in range(n_atoms):
            shape = shapes[k, atom]
            log_shape, offset = log(shape), log_gamma(shape)
            for j in range(n_donors):
                count = counts_by_atom[atom, j]
                curve = log_gamma(shape + count) - offset
                out[k, j] += curve if count > 1 else count * log_shape
    return out


@njit(**COMPILE)
def _table_counts(counts: np.ndarray, rho: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    out, offsets = np.zeros(shapes.shape), np.empty(shapes.shape[1])
    for k in range(len(shapes)):
        for atom in range(len(offsets)):
            offsets[atom] = digamma(shapes[k, atom])
        for j in range(len(counts)):
            share = rho[j, k]
            if share > 0:
                for atom in range(len(offsets)):
                    shape, count = shapes[k, atom], counts[j, atom]
                    curve = shape * (digamma(shape + count) - offsets[atom])
                    out[k, atom] += share * (curve if count > 1 else count)
    return out


@njit(**COMPILE)
def _cell_log_weights(counts: np.ndarray, rho: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    out, log_shapes = np.zeros(counts.shape), np.empty(shapes.shape[1])
    for k in range(len(shapes)):
        for atom in range(len(log_shapes)):
            log_shapes[atom] = log(shapes[k, atom])
        for j in range(len(counts)):
            share = rho[j, k]
            if share > 0:
                for atom in range(len(log_shapes)):
                    count = counts[j, atom]
                    curve, chord = digamma(shapes[k, atom] + count), log_shapes[atom]
                    out[j, atom] += share * (curve if count > 1 else chord)
    return out


@njit(**COMPILE)
def _bound(counts: np.ndarray, rho: np.ndarray, sizes: np.ndarray, shapes: np.ndarray, kappa: float) -> float:
    """The sum of rho * scores, which skips the pairs of a donor and a GC that have no share."""
    n_atoms = shapes.shape[1]
    log_shapes, offsets, totals = np.empty(n_atoms), np.empty(n_atoms), np.zeros(n_atoms)
    for k in range(len(shapes)):
        for atom in range(n_atoms):
            log_shapes[atom], offsets[atom] = log(shapes[k, atom]), log_gamma(shapes[k, atom])
        for j in range(len(counts)):
            share = rho[j, k]
            if share > 0:
                for atom in range(n_atoms):
                    count = counts[j, atom]
                    curve, chord = (
                        log_gamma(shapes[k, atom] + count) - offsets[atom],
                        count * log_shapes[atom],
                    )
                    totals[atom] += share * (curve if count > 1 else chord)
    total = totals.sum()
    for j in range(len(sizes)):
        total += log_gamma(kappa) - log_gamma(kappa + sizes[j])
    return total
