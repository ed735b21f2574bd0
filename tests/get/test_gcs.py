import numpy as np
from cohorts import small_cohort

import nam


def test_centres_are_in_the_users_units(fitted_cohort):
    table, gc = nam.get.gcs(fitted_cohort), nam.get.donors(fitted_cohort)["gc"]
    np.testing.assert_allclose(table.loc["1", ["PC1", "PC2"]], small_cohort()[1][(gc == "1").to_numpy()].mean())
    assert table[["n_donors", "n_cells"]].sum().tolist() == [30, 1800]
