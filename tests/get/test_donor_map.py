import numpy as np
import pytest
from cohorts import small_cohort
from sklearn.metrics import pairwise_distances, silhouette_score

import nam


@pytest.mark.parametrize("options", [{"labels_key": "true_oc"}, {"overdispersion": False, "n_init": 1}])
def test_donors_of_one_true_group_lie_together(options):
    adata, genotype_pcs = small_cohort()
    adata.obs["donor"] = adata.obs["donor"].cat.reorder_categories(np.roll(adata.obs["donor"].cat.categories, 7))
    nam.tl.fit(adata, "donor", genotype_pcs, **options)
    points, distances = nam.get.donor_embedding(adata), nam.get.donor_distances(adata)
    truth = adata.obs.groupby("donor", observed=True)["true_gc"].first()[points.index]
    assert silhouette_score(distances, truth, metric="precomputed") > 0.4
    np.testing.assert_allclose(distances, pairwise_distances(points), atol=1e-6)
    assert points.var().is_monotonic_decreasing
    assert nam.get.donor_embedding(adata[:100]).equals(points)


def test_the_table_is_a_copy(fitted_cohort):
    points = nam.get.donor_embedding(fitted_cohort)
    points.iloc[:] = 0
    assert nam.get.donor_embedding(fitted_cohort).any(axis=None)
