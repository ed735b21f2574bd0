import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import nam


def test_overall_and_by_donor_without_unannotated_cells(fitted_cohort):
    obs, rng = fitted_cohort.obs, np.random.default_rng(0)
    obs["noisy"] = obs["true_oc"].where(rng.random(len(obs)) < 0.8, "T0").where(rng.random(len(obs)) < 0.9)
    nam.tl.agreement(fitted_cohort, ["noisy", "true_oc"])
    known = obs.dropna()
    overall = nam.get.agreement(fitted_cohort).set_index("annotation").loc["noisy"]
    assert overall["n_cells"] == len(known) < len(obs)
    assert overall["ari"] == pytest.approx(adjusted_rand_score(known["noisy"], known["nam_oc"]))
    own = known[known["donor"] == "D07"]
    by_donor = nam.get.agreement(fitted_cohort, "donor").set_index(["annotation", "donor"])["ari"]
    assert by_donor["noisy", "D07"] == pytest.approx(adjusted_rand_score(own["noisy"], own["nam_oc"]))


def test_getter_says_what_to_run(fitted_cohort):
    with pytest.raises(KeyError, match=r"nam\.tl\.agreement"):
        nam.get.agreement(fitted_cohort)
