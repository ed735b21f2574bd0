import numpy as np
from cohorts import small_cohort

import nam


def test_centres_are_in_the_users_units(fitted_cohort):
    table, gc = nam.get.gcs(fitted_cohort), nam.get.donors(fitted_cohort)["gc"]
    np.testing.assert_allclose(table.loc["1", ["PC1", "PC2"]], small_cohort()[1][(gc == "1").to_numpy()].mean())
    assert table[["n_donors", "n_cells"]].sum().tolist() == [30, 1800]


def test_intervals_cover_the_true_proportions(fitted_cohort):
    rng, truth, covered = np.random.default_rng(0), np.array([0.6, 0.3, 0.1]), []
    obs = fitted_cohort.obs
    for _ in range(150):
        limits = rng.dirichlet(15 * truth, 30).cumsum(1)[obs["donor"].cat.codes]
        obs["nam_oc"] = obs["nam_oc"].array.from_codes(
            (rng.random((len(obs), 1)) > limits[:, :2]).sum(1), ["0", "1", "2"]
        )
        table = nam.get.gc_composition(fitted_cohort, coverage=0.9)
        covered += list((table["lower"] < np.tile(truth, 2)) & (np.tile(truth, 2) < table["upper"]))
    assert 0.85 < np.mean(covered) < 0.94
