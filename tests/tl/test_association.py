import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nam


def test_matches_scipy_on_donors(fitted_cohort):
    gc, rng = nam.get.donors(fitted_cohort)["gc"], np.random.default_rng(0)
    traits = pd.DataFrame(
        {"age": rng.normal(50, 10, 30) + 15 * (gc == "0"), "sex": rng.integers(2, size=30), "site": "one"}
    )
    traits.loc["D03", "age"] = np.nan
    nam.tl.association(fitted_cohort, traits.iloc[::-1])
    result = nam.get.association(fitted_cohort).set_index("trait")
    assert result["n_donors"].tolist() == [29, 30, 30]
    ages = [traits["age"][gc == label].dropna() for label in "01"]
    assert result.loc["age", "pval"] == pytest.approx(stats.kruskal(*ages).pvalue)
    table = pd.crosstab(traits["sex"], gc).to_numpy()
    assert result.loc["sex", "effect"] == pytest.approx(stats.contingency.association(table))
    null = stats.hypergeom(30, table[0].sum(), table[:, 0].sum())
    counts = np.arange(31)
    exact = null.pmf(counts)[np.abs(counts - null.mean()) >= abs(table[0, 0] - null.mean()) - 1e-9].sum()
    assert result.loc["sex", "pval"] == pytest.approx(exact, abs=0.02)
    assert result.loc["site"].isna()["pval_adj"]


def test_columns_of_obs(fitted_cohort):
    nam.tl.association(fitted_cohort, "true_gc", n_permutations=999)
    assert nam.get.association(fitted_cohort).loc[0, ["effect", "pval"]].tolist() == pytest.approx([1, 0.001])
    with pytest.raises(ValueError, match="'true_oc' varies"):
        nam.tl.association(fitted_cohort, "true_oc")
