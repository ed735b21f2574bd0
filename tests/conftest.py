import os
from pathlib import Path

import matplotlib as mpl
import pytest
from cohorts import small_cohort

import nam

mpl.use("agg")


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("NAM_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("real data not found: point NAM_TEST_DATA at its folder")
    return folder


@pytest.fixture(scope="session")
def _fitted_cohort():
    adata, genotype_pcs = small_cohort()
    nam.tl.fit(adata, "donor", genotype_pcs, n_init=2)
    return adata


@pytest.fixture
def fitted_cohort(_fitted_cohort):
    """`small_cohort()` after `nam.tl.fit(..., n_init=2)`."""
    return _fitted_cohort.copy()
