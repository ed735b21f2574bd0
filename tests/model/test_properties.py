import numpy as np
import pytest
from scipy import stats

import nam

CONCENTRATIONS = pytest.mark.parametrize(("alpha", "beta"), [(0.5, 2.0), (3.0, 0.4)])
N_DRAWS = 40_000


def assert_mean(draws, expected):
    assert abs(np.mean(draws) - expected) < 4 * stats.sem(np.asarray(draws, float))


@CONCENTRATIONS
@pytest.mark.parametrize(("donor_mass", "cell_mass"), [(0.6, 0.3), (1.0, 0.5)])
def test_moments_against_explicit_random_measures(alpha, beta, donor_mass, cell_mass):
    rng, n_sticks = np.random.default_rng(0), 45

    def weights(concentration):
        sticks = rng.beta(1, concentration, (N_DRAWS, n_sticks))
        return sticks * np.cumprod(np.hstack([np.ones((N_DRAWS, 1)), 1 - sticks[:, :-1]]), axis=1)

    limits, atoms_inside = weights(alpha).cumsum(1), rng.random((N_DRAWS, n_sticks)) < cell_mass
    gcs = [(rng.random((N_DRAWS, 1)) > limits).sum(1) for _ in range(2)]
    first, other = ((rng.random(N_DRAWS) < donor_mass) * (weights(beta) * atoms_inside).sum(1) for _ in range(2))
    second = np.where(gcs[0] == gcs[1], first, other)

    mean, variance, correlation = nam.model.prior_moments(alpha, beta, donor_mass, cell_mass)
    assert_mean(first, mean)
    assert_mean((first - mean) ** 2, variance)
    assert_mean((first - mean) * (second - mean) / variance, correlation)


@CONCENTRATIONS
def test_coclustering_against_the_sampler(alpha, beta):
    gcs, atoms = nam.model.sample_prior(alpha, beta, n_donors=2, cells_per_donor=2, n_draws=N_DRAWS)
    same_gc, same_atom = gcs[:, 0] == gcs[:, 1], atoms[:, 0, 0] == atoms[:, 1, 0]
    for draws, expected in zip(
        [same_gc, same_atom, same_gc & same_atom], nam.model.prior_coclustering(alpha, beta), strict=True
    ):
        assert_mean(draws, expected)
    assert_mean(atoms[:, 0, 0] == atoms[:, 0, 1], 1 / (1 + beta))


@CONCENTRATIONS
def test_truncation_error_bounds_the_chance_of_reaching_the_last_stick(alpha, beta):
    for n_donors, per_donor, max_gc, max_oc in [(1, 1, 4, 3), (5, 4, 16, 14)]:
        gcs, atoms = nam.model.sample_prior(alpha, beta, n_donors=n_donors, cells_per_donor=per_donor, n_draws=N_DRAWS)
        reached = (gcs >= max_gc - 1).any(1) | (atoms >= max_oc - 1).any((1, 2))
        error = nam.model.truncation_error(
            alpha, beta, n_donors=n_donors, n_cells=n_donors * per_donor, max_gc=max_gc, max_oc=max_oc
        )
        if n_donors == 1:
            assert_mean(reached, error / 4)
        else:
            assert error / 12 < reached.mean() < error / 4


@CONCENTRATIONS
def test_truncation_levels_are_just_enough(alpha, beta):
    size = {"n_donors": 961, "n_cells": 930_000}
    max_gc, max_oc = nam.model.truncation_levels(alpha, beta, **size, error=0.01)
    assert nam.model.truncation_error(alpha, beta, **size, max_gc=max_gc, max_oc=max_oc) <= 0.01
    assert nam.model.truncation_error(alpha, beta, **size, max_gc=max_gc - 1, max_oc=1000) > 0.005
    assert nam.model.truncation_error(alpha, beta, **size, max_gc=1000, max_oc=max_oc - 1) > 0.005


def test_bad_input():
    with pytest.raises(ValueError, match="`alpha`"):
        nam.model.prior_coclustering(0, 1)
    with pytest.raises(ValueError, match="probabilities"):
        nam.model.prior_moments(1, 1, 2, 0.5)
