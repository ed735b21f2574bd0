import numpy as np
from cohorts import small_cohort

import nam


def test_centres_are_in_the_users_units(fitted_cohort):
    table, gc = nam.get.gcs(fitted_cohort), nam.get.donors(fitted_cohort)["gc"]
    np.testing.assert_allclose(table.loc["1", ["PC1", "PC2"]], small_cohort()[1][(gc == "1").to_numpy()].mean())
    assert table[["n_donors", "n_cells"]].sum().tolist() == [30, 1800]


def test_the_verdict_follows_the_runs(fitted_cohort):
    def judged():
        return nam.get.verdict(fitted_cohort)["verdict"], nam.get.gcs(fitted_cohort)["stable"].tolist()

    assert nam.get.verdict(fitted_cohort)["verdict"] == "not tested"
    nam.tl.stability(fitted_cohort, n_resamples=2)
    assert judged() == ("stable", [True, True])
    record, scattered = fitted_cohort.uns["nam"]["stability"], (nam.get.donors(fitted_cohort)["gc"] == "1").to_numpy()
    record["labels"].iloc[scattered] = np.arange(5, 5 + scattered.sum(), dtype=np.int32)[:, None].repeat(3, axis=1)
    assert judged() == ("partly stable", [True, False])
    record["table"]["ari"] = 0.1
    assert judged() == ("unstable", [False, False])
    assert "0.10" in nam.get.verdict(fitted_cohort)["summary"]
