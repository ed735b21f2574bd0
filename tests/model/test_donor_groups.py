"""The default donor level, on tables of counts."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import softmax
from sklearn.metrics import adjusted_rand_score

import nam
from nam.model.donors.profiles import Profiles
from nam.model.donors.states import with_cells
from nam.model.donors.views import Categories, _gain_from_skew, _parameter_cost


def table(rng, gcs, n_types=10, distance=3.0):
    """Counts whose log shares vary with unequal, correlated noise around each GC's mean."""
    mixing = rng.normal(size=(n_types, n_types)) * rng.uniform(0.03, 0.2, n_types)
    logs = rng.normal(0, distance / 3, (gcs.max() + 1, n_types))[gcs] + rng.normal(size=(len(gcs), n_types)) @ mixing
    return rng.multinomial(rng.integers(300, 3000, len(gcs)), softmax(logs, 1))


def test_groups_are_found_in_any_order_of_the_rows():
    rng, gcs = np.random.default_rng(0), np.repeat([0, 1, 2], [25, 15, 10])
    counts, order = table(rng, gcs), rng.permutation(50)
    result = nam.model.fit_counts(counts)
    assert adjusted_rand_score(gcs, result.gc) == 1
    np.testing.assert_array_equal(nam.model.fit_counts(counts[order]).gc, result.gc[order])


@pytest.mark.parametrize("kind", ["dirichlet", "sparse", "log-normal"])
def test_cohorts_without_groups_get_one_gc(kind):
    n_gcs = []
    for seed, n_donors in enumerate([20, 40, 80, 160, 400] * 2):
        rng = np.random.default_rng(seed)
        if kind == "log-normal":
            counts = table(rng, np.zeros(n_donors, int))
        else:
            shapes = (40 if kind == "dirichlet" else 8) * rng.dirichlet(np.full(10, 2.0))
            counts = rng.multinomial(1000, rng.dirichlet(shapes, n_donors))
        n_gcs.append(nam.model.fit_counts(counts).gc.max() + 1)
    assert n_gcs.count(1) >= 9


def test_a_rare_type_that_donors_lack_by_chance_makes_no_gc():
    tables = (
        rng.multinomial(500, rng.dirichlet([8, 4, 3, 2, 1.5, 0.4], 100)) for rng in map(np.random.default_rng, range(5))
    )
    assert [nam.model.fit_counts(counts).gc.max() for counts in tables].count(0) >= 4


def test_small_clear_groups_are_found_with_any_seed():
    gcs = np.arange(10) // 2
    counts = table(np.random.default_rng(3), gcs, distance=6)
    assert [adjusted_rand_score(gcs, nam.model.fit_counts(counts, rng=seed).gc) for seed in range(3)] == [1, 1, 1]


def test_genotypes_of_noise_do_not_drown_clear_compositions():
    rng, gcs = np.random.default_rng(1), np.arange(60) % 2
    assert adjusted_rand_score(gcs, nam.model.fit_counts(table(rng, gcs), rng.normal(size=(60, 10))).gc) == 1


def test_tight_ancestries_do_not_drown_unrelated_groups_of_composition():
    rng, by_cells, ancestries = np.random.default_rng(0), np.arange(120) % 2, np.arange(120) // 30
    genotypes = rng.normal(0, 20, (4, 6))[ancestries] + rng.normal(size=(120, 6))
    counts = table(rng, by_cells, distance=0.9)
    assert adjusted_rand_score(by_cells, nam.model.fit_counts(counts).gc) > 0.9
    assert adjusted_rand_score(2 * ancestries + by_cells, nam.model.fit_counts(counts, genotypes).gc) > 0.9
    assert nam.model.fit_counts(counts, genotypes, max_gc=5).gc.max() < 5


def test_a_few_outliers_do_not_hide_groups_that_overlap():
    scores = []
    for seed in range(4):
        rng, gcs = np.random.default_rng(seed), np.arange(200) % 2
        logs = rng.normal(0, 0.25, (200, 8)) + 0.3 * np.outer(gcs, np.repeat([1, -1], 4))
        logs[:4, :2] += [3, -3]
        scores.append(adjusted_rand_score(gcs, nam.model.fit_counts(rng.multinomial(5000, softmax(logs, 1))).gc))
    assert min(scores) > 0.6


@pytest.mark.parametrize("donor_shift", [0, 0.15])
def test_a_state_shift_in_one_of_many_types_is_found(donor_shift):
    rng, gcs, donors = np.random.default_rng(0), np.arange(40) % 2, np.repeat(np.arange(40), 480)
    types = rng.integers(8, size=len(donors))
    cells = rng.normal(0, 3, (8, 10))[types] + rng.normal(size=(len(donors), 10))
    cells += rng.normal(0, donor_shift, (40, 10))[donors] + rng.normal(0, donor_shift / 2, (40, 8, 10))[donors, types]
    assert nam.model.fit(cells, donors, n_init=1).gc.max() == 0
    cells[:, 0] += gcs[donors] * (types == 0)
    assert adjusted_rand_score(gcs, nam.model.fit(cells, donors, n_init=1).gc) >= 0.9


def test_a_shift_moves_a_state_in_full_and_a_few_stray_cells_hardly():
    means, variances = np.array([[0.0, 0], [12, 0]]), np.array([[1.0, 1], [9, 9]])
    shifted = SimpleNamespace(
        moments=np.array([[2980.0], [20]]),
        atoms=SimpleNamespace(linear=means / variances, diagonal=1 / variances),
        expected_shifts=lambda design: np.zeros((len(design), 2, 2)),
    )
    # The donors are plain, shifted by 1, and with a tenth of strays that would move a plain mean by 1.2.
    counts, shifts = np.array([[200.0, 0], [200, 0], [180, 20]]), np.array([[0, 0], [1, 0], [0, 0]])
    moments = counts[..., None] * np.dstack([np.ones((3, 2)), means + shifts[:, None]])
    states = with_cells(Profiles.of(counts), moments, shifted, np.empty((3, 0)), np.zeros(2, int), 1.0).states
    np.testing.assert_allclose(states[:, 0], shifts, atol=0.05)


@pytest.mark.parametrize("shape", [stats.lognorm(0.6), stats.laplace_asymmetric(2), stats.t(3)])
def test_gain_from_skew_agrees_with_scipy(shape):
    values = stats.zscore(shape.rvs(400, random_state=0))

    def loss(log_scales, mode, power):
        left, right = np.exp(log_scales)
        standard = (values - mode) / np.where(values < mode, left, right)
        return -(stats.gennorm.logpdf(standard, power) + np.log(2 / (left + right))).sum()

    fits = (
        optimize.minimize(loss, [0, 0], args=(mode, power))
        for mode in np.linspace(-0.8, 0.8, 10)
        for power in (2, 1, 0.5)
    )
    expected = -min(fit.fun for fit in fits) - stats.norm.logpdf(values).sum() - 2 * _parameter_cost(400)
    assert _gain_from_skew(values[:, None], np.ones(400)) == pytest.approx([expected], abs=0.01)


def test_repeat_samples_make_no_gcs():
    rng, people = np.random.default_rng(2), np.arange(144) % 24
    counts = table(rng, people)
    assert nam.model.fit_counts(counts).gc.max() > 1
    assert nam.model.fit_counts(counts, people=people).gc.max() == 0


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([[0.3, 0.7], [0.5, 0.5]], "proportions"),
        ([[3, 7], [0, 0]], "no cells"),
        ([[3, np.nan], [5, 5]], "negative or missing"),
        ([["a", 3], ["b", 5]], "numbers alone"),
        ([3, 7], "donors x cell types"),
    ],
)
def test_bad_tables(counts, message):
    with pytest.raises(ValueError, match=message):
        nam.model.fit_counts(counts)


def test_evidence_of_categories_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    values, gcs = np.array([0, 0, 0, 1, np.nan, 2, 2, 1, 2, 0]), np.repeat([0, 1], 5)
    frequencies = stats.dirichlet.rvs([0.5] * 3, 400_000, random_state=rng)

    def log_marginal(own):
        return np.log(frequencies[:, own[~np.isnan(own)].astype(int)].prod(1).mean())

    expected = log_marginal(values[:5]) + log_marginal(values[5:]) - log_marginal(values)
    found = Categories(values[:, None], np.ones(10)).judge(np.eye(2)[gcs]).evidence
    assert found == pytest.approx(expected, abs=0.02)
