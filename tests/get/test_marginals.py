import numpy as np
import pytest
from scipy import stats

from nam.pl._marginals import Marginal, cell_marginals, donor_marginals


def test_quantiles_invert_a_mixture_of_unlike_components():
    components = stats.t([3, 50, 500], [0, 1, 40], [2, 0.01, 1])
    mixture = Marginal("PC1", np.zeros(1), np.array([0.5, 0.3, 0.2]), components)
    levels = np.array([1e-5, 0.01, 0.3, 0.4, 0.6, 0.79, 0.9, 0.9999])
    reached = components.cdf(mixture.quantiles(levels)[:, None]) @ mixture.weights
    np.testing.assert_allclose(stats.norm.ppf(reached), stats.norm.ppf(levels), atol=0.02)


def test_donors_marginal_is_that_of_draws_from_the_posterior(fitted_cohort):
    fit, rng = fitted_cohort.uns["nam"], np.random.default_rng(0)
    factors, scaling = fit["posterior"]["genotypes"], fit["standardization"]["donors"]
    precisions = stats.wishart(factors["dof"][1], factors["scale"][1]).rvs(40_000, rng)
    deviations = np.sqrt(np.linalg.inv(precisions)[:, 1, 1])
    means = rng.normal(factors["mean"][1, 1], deviations / np.sqrt(factors["mean_precision"][1]))
    draws = rng.normal(means, deviations) * scaling["scale"][1] + scaling["centre"][1]
    components = donor_marginals(fitted_cohort, "nam")[1].components
    assert stats.kstest(draws, lambda x: components.cdf(x[:, None])[:, 1]).pvalue > 0.01
    assert draws.std() == pytest.approx(components.std()[1], rel=0.01)


def test_cells_are_weighted_as_the_chosen_rows_are(fitted_cohort):
    rows = np.flatnonzero(fitted_cohort.obs["nam_oc"] == "1")
    for marginal in cell_marginals(fitted_cohort, rows, "nam"):
        median = marginal.quantiles(np.array([0.5]))[0]
        assert median == pytest.approx(np.median(marginal.values), abs=0.2 * marginal.values.std())
