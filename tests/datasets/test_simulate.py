import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nam
from nam.datasets._mixtures import Clusters


def test_the_papers_scenario():
    adata, genotype_pcs = nam.datasets.simulate("paper", n_pcs=2, n_genotype_pcs=3)
    assert (adata.obsm["X_pca"].shape, genotype_pcs.shape) == ((10_000, 2), (100, 3))
    assert set(adata.obs["donor"].value_counts()) == {100}
    assert adata.obs[["true_gc", "true_oc"]].nunique().tolist() == [4, 3]
    np.testing.assert_array_equal(nam.datasets.simulate("paper", n_pcs=2, n_genotype_pcs=3)[1], genotype_pcs)


def test_lifelike_donors_vary_as_kappa_says():
    adata, _ = nam.datasets.simulate(n_donors=1000, cells_per_donor=200, n_gc=1, kappa=20, rare_fraction=0.01)
    counts = pd.crosstab(adata.obs["donor"], adata.obs["true_oc"])
    sizes = counts.sum(axis=1)
    shares = counts.div(sizes, axis=0)
    assert (adata.n_obs, sizes.std() > 30) == (200_000, True)
    assert shares["T13"].mean() == pytest.approx(0.01, rel=0.2)
    inflation = shares.var().sum() / (shares.mean() * (1 - shares.mean())).sum()
    assert inflation == pytest.approx(((sizes + 20) / (21 * sizes)).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [("normal", stats.norm(1, 2)), ("t", stats.t(3, 1, 2)), ("skew-t", stats.skewnorm(4, 1, 2))],
)
def test_shapes_match_scipy(distribution, reference):
    clusters = Clusters(
        np.ones((1, 1)), np.full((1, 1, 1), 4.0), np.full((1, 1), 4.0), 3 if distribution == "t" else 1e6
    )
    points = clusters.draw(np.zeros(5000, int), distribution, np.random.default_rng(0))
    assert stats.kstest(points[:, 0], reference.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "options",
    [{"scenario": "real"}, {"n_donors": 0}, {"kappa": -1}, {"rare_fraction": 2}, {"cell_distribution": "cauchy"}],
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}`"):
        nam.datasets.simulate(**options)
