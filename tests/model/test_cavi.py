import json
from itertools import islice

import numpy as np
import pytest
from engine_helpers import make_problem, make_state, random_cohort
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, softmax

from nam.model.families.normal_wishart import features

EVERY_MODEL = pytest.mark.parametrize("model", ["nam", "cam", "fisan"])
BOTH_DISPERSIONS = pytest.mark.parametrize("overdispersion", [False, True])


def test_authors_fit_is_a_fixed_point(real_data):
    stored = {
        name: np.asarray(value)
        for name, value in json.loads((real_data / "authors_fixed_point.json").read_text()).items()
    }
    cells, xi, rho = stored["y"], stored["xi"], stored["rho"]
    donors = np.unique(stored["donor"], return_inverse=True)[1]
    problem = make_problem(cells, donors, stored["x"], overdispersion=False, max_gc=10, max_oc=8)
    state = make_state(problem, cells, donors, xi, rho)
    assert state.elbo == pytest.approx(-1995.2634, abs=1e-4)
    np.testing.assert_allclose(state.donors.rho, rho, atol=1e-7)
    assert state.donors.omega.concentration == pytest.approx(np.divide(*stored["beta"]), rel=1e-4)
    np.testing.assert_allclose(problem.atom_prior.posterior(state.statistics.moments).scale, stored["D_y"], atol=1e-7)

    logits = features(problem.cells.scaling.apply(cells)) @ problem.coefficients(state.statistics.moments).T
    np.testing.assert_allclose(
        softmax(logits + state.donors.cell_log_weights(state.statistics.counts)[donors], 1), xi, atol=1e-7
    )
    following = next(problem.rounds_after(state))
    assert following.elbo == pytest.approx(-1995.2634, abs=1e-4)
    np.testing.assert_allclose(following.statistics.counts, state.statistics.counts, atol=1e-6)


@EVERY_MODEL
@BOTH_DISPERSIONS
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), n_gc=st.integers(1, 6), n_atoms=st.integers(1, 7), p=st.integers(1, 4))
def test_plain_rounds_never_lower_the_bound(model, overdispersion, seed, n_gc, n_atoms, p):
    rng = np.random.default_rng(seed)
    cells, donors, genotypes = random_cohort(rng, p=p)
    problem = make_problem(cells, donors, genotypes, model=model, overdispersion=overdispersion)
    xi, rho = rng.dirichlet(np.full(n_atoms, 0.3), len(cells)), rng.dirichlet(np.ones(n_gc), len(genotypes))
    state = make_state(problem, cells, donors, xi, rho)
    for _ in range(25):
        # Only the first of the rounds is plain, with no guard that could hide a fall.
        following = next(problem.rounds_after(state))
        assert following.elbo >= state.elbo - 1e-6
        state = following


def test_momentum_converges_faster_to_the_same_optimum():
    rng = np.random.default_rng(0)
    donors, side = np.arange(4000) % 4, rng.random(4000) < 0.5
    cells = rng.normal(size=(4000, 1)) + 2.2 * side[:, None]
    problem = make_problem(cells, donors, np.zeros((4, 0)), model="cam", overdispersion=False)
    plain = start = make_state(problem, cells, donors, np.eye(2)[(cells[:, 0] > 3).astype(int)], np.ones((4, 1)))
    *_, fast = islice(problem.rounds_after(start), 60)
    bounds = [(plain := next(problem.rounds_after(plain))).elbo for _ in range(1500)]
    assert fast.elbo > bounds[120]
    assert fast.elbo == pytest.approx(bounds[-1], abs=0.01)


def draw_sticks(rng, counts, shape, concentration, n_draws):
    """Draws of log weights, and of log p - log q of the sticks and their concentration."""
    counts = np.pad(counts, [(0, full - carried) for full, carried in zip(shape, counts.shape, strict=True)])
    q_sticks = stats.beta(1 + counts[:, :-1], concentration + counts[:, :0:-1].cumsum(1)[:, ::-1])
    gamma_shape = 0.1 + counts[:, :-1].size
    q_concentration = stats.gamma(gamma_shape, scale=concentration / gamma_shape)
    drawn = q_concentration.rvs(n_draws, random_state=rng)
    # Through the logarithms of gamma variables, since sticks can be too near 1 for a float.
    a, b = (stats.loggamma.rvs(arg, size=(n_draws, *arg.shape), random_state=rng) for arg in q_sticks.args)
    log_kept, log_passed = a - np.logaddexp(a, b), b - np.logaddexp(a, b)

    def log_beta(a, b):
        return (a - 1) * log_kept + (b - 1) * log_passed + gammaln(a + b) - gammaln(a) - gammaln(b)

    ratio = (log_beta(1, drawn[:, None, None]) - log_beta(*q_sticks.args)).sum((1, 2))
    ratio += stats.gamma.logpdf(drawn, 0.1, scale=10) - q_concentration.logpdf(drawn)
    end = np.zeros((*log_kept.shape[:2], 1))
    return np.concatenate([log_kept, end], 2) + np.concatenate([end, log_passed.cumsum(2)], 2), ratio


def draw_dirichlet(rng, counts, n_components, n_draws):
    shapes = 0.05 + np.pad(counts, ((0, 0), (0, n_components - counts.shape[1])))
    logs = stats.loggamma.rvs(shapes, size=(n_draws, *shapes.shape), random_state=rng)
    logs -= np.logaddexp.reduce(logs, axis=2, keepdims=True)

    def log_density(shapes):
        return (((shapes - 1) * logs - gammaln(shapes)).sum(-1) + gammaln(shapes.sum(-1))).sum(-1)

    return logs, log_density(np.full_like(shapes, 0.05)) - log_density(shapes)


def draw_gaussians(rng, points, labels, known, prior):
    """log p - log q of the components' parameters, plus the log density of the points, for each draw of labels."""
    total, n_dims = np.zeros(len(labels)), points.shape[1]
    for component in range(len(known.mean) if n_dims else 0):
        q_precision = stats.wishart(known.dof[component], known.scale[component])
        precisions = q_precision.rvs(len(labels), random_state=rng)
        roots, log_det = np.linalg.cholesky(precisions), np.linalg.slogdet(precisions)[1]
        noise = np.linalg.solve(roots.transpose(0, 2, 1), rng.normal(size=(len(labels), n_dims, 1)))
        means = known.mean[component] + noise.transpose(0, 2, 1) / np.sqrt(known.mean_precision[component])

        def log_normal(offsets, weight, roots=roots, log_det=log_det):
            squares = ((offsets @ roots) ** 2).sum(2)
            return 0.5 * (log_det[:, None] + n_dims * np.log(weight / (2 * np.pi)) - weight * squares)

        stacked = precisions.transpose(1, 2, 0)
        total += stats.wishart.logpdf(stacked, prior.dof, np.eye(n_dims)) - q_precision.logpdf(stacked)
        total += log_normal(means - prior.mean, prior.mean_precision)[:, 0]
        total -= log_normal(means - known.mean[component], known.mean_precision[component])[:, 0]
        total += (log_normal(points - means, 1) * (labels == component)).sum(1)
    return total


def draw_labels(rng, probabilities, n_draws):
    labels = (rng.random((n_draws, len(probabilities), 1)) > probabilities.cumsum(1)[:, :-1]).sum(2)
    return labels, -np.log(probabilities[np.arange(len(probabilities)), labels]).sum(1)


@EVERY_MODEL
@BOTH_DISPERSIONS
def test_bound_agrees_with_monte_carlo(model, overdispersion):
    rng, n_draws = np.random.default_rng(3), 3000
    cells, donors, genotypes = random_cohort(rng, n_donors=10)
    problem = make_problem(cells, donors, genotypes, model=model, overdispersion=overdispersion)
    rows, level = problem.cells.scaling.apply(cells), problem.donor_level
    xi = softmax(-8 * ((rows[:, None] - rows[[0, 40, 80]]) ** 2).sum(2), 1)
    previous_rho = rng.dirichlet(np.ones(2), 10)
    state = make_state(problem, cells, donors, xi, previous_rho)
    found = state.donors

    gcs, gc_entropy = draw_labels(rng, found.rho, n_draws)
    atoms, atom_entropy = draw_labels(rng, xi, n_draws)
    log_pi, pi_ratio = draw_sticks(rng, previous_rho.sum(0)[None], (1, 6), found.pi.concentration, n_draws)
    log_omega, omega_ratio = (
        draw_dirichlet(rng, found.tables, 7, n_draws)
        if model == "fisan"
        else draw_sticks(rng, found.tables, (6, 7), found.omega.concentration, n_draws)
    )
    draws = gc_entropy + atom_entropy + pi_ratio + omega_ratio + np.take_along_axis(log_pi[:, 0], gcs, 1).sum(1)
    draws += draw_gaussians(
        rng, rows, atoms, problem.atom_prior.posterior(state.statistics.moments), problem.atom_prior
    )
    variables = level.features[:, 1 : 1 + len(level.genotype_prior.mean)]
    draws += draw_gaussians(rng, variables, gcs, found.genotype_factors, level.genotype_prior)
    counts = np.einsum("ij,dil->djl", np.eye(10)[donors], np.eye(3)[atoms])
    own_log_omega = log_omega[np.arange(n_draws)[:, None], gcs, :3]

    def with_own_weights(counts, log_weights):
        shapes = found.kappa * np.exp(log_weights)
        terms = np.where(counts < 1, counts * np.log(shapes), gammaln(shapes + counts) - gammaln(shapes))
        return (terms.sum(2) + gammaln(found.kappa) - gammaln(found.kappa + counts.sum(2))).sum(1)

    if overdispersion:
        # The bound takes two of the expectations inside a convex function, and so lies a little lower.
        exact = draws + with_own_weights(counts, own_log_omega)
        draws += with_own_weights(state.statistics.counts[None], found.omega.expected_log[gcs])
        assert 0 < exact.mean() - draws.mean() < 0.01 * abs(state.elbo)
    else:
        draws += (counts * own_log_omega).sum((1, 2))
    assert stats.sem(draws) < 0.2
    assert abs(draws.mean() - state.elbo) < 4 * stats.sem(draws)
