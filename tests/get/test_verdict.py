import numpy as np
import pytest
from donor_helpers import fitted, planted

import nam


def judged(adata, n_gc=None):
    fitted(adata)
    if n_gc:
        nam.tl.recut(adata, n_gc=n_gc)
    nam.tl.stability(adata, n_resamples=3)
    return nam.get.verdict(adata)


@pytest.mark.parametrize("n_gc", [None, 2])
@pytest.mark.parametrize(
    ("positions", "expected"),
    [
        (np.arange(60) % 2 * 4, "distinct groups"),
        (np.random.default_rng(0).normal(size=60), "continuum"),
        (np.zeros(60), "no structure"),
    ],
    ids=["groups", "gradient", "null"],
)
def test_groups_a_gradient_and_noise_are_told_apart(positions, expected, n_gc):
    verdict = judged(planted(60, abundance=np.outer(positions, np.linspace(-0.6, 0.6, 8)), n_types=8), n_gc)
    assert verdict["verdict"] == expected
    assert "only" not in verdict["summary"]
    assert "batch" not in verdict["summary"] or n_gc


def test_groups_of_cell_state_alone_may_be_batches():
    verdict = judged(planted(30, shift=2.0 * (np.arange(30) % 2)[:, None, None]))
    assert verdict["verdict"] == "distinct groups"
    assert "cell state alone" in verdict["summary"]


def test_few_donors_are_too_few_to_tell():
    assert "only 6 donors, there are too few to tell" in judged(planted(6))["summary"]


def test_distinct_groups_must_recur_and_beat_one_group(fitted_cohort):
    def verdict():
        return nam.get.verdict(fitted_cohort)["verdict"], nam.get.gcs(fitted_cohort)["stable"].tolist()

    assert nam.get.verdict(fitted_cohort)["verdict"] == "not tested"
    nam.tl.stability(fitted_cohort, n_resamples=2)
    assert verdict() == ("distinct groups", [True, True])
    record, scattered = fitted_cohort.uns["nam"]["stability"], (nam.get.donors(fitted_cohort)["gc"] == "1").to_numpy()
    tests = record["params"]
    record["params"] = tests | {"null_distance": 0.0, "gradient": 2.0}
    assert verdict() == ("continuum", [True, True])
    record["params"] = {"n_resamples": 2}
    assert verdict() == ("not tested", [True, True])
    assert "Only recurrence is known" in nam.get.verdict(fitted_cohort)["summary"]
    record["params"] = tests | {"gradient": 1.0}
    record["labels"].iloc[scattered] = np.arange(5, 5 + scattered.sum(), dtype=np.int32)[:, None].repeat(2, axis=1)
    assert verdict() == ("no structure", [True, False])
    record["table"]["ari"] = 0.1
    assert verdict() == ("no structure", [False, False])
    assert "0.10" in nam.get.verdict(fitted_cohort)["summary"]
