import numpy as np

import nam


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
