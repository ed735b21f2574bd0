import os
from pathlib import Path

import matplotlib as mpl
import pytest
from cohorts import small_cohort

import nam

mpl.use("agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of the public data sets that docs/credits.md lists."""
    if not os.environ.get("NAM_TEST_DATA"):
        pytest.skip("needs real data: set NAM_TEST_DATA to the folder that docs/credits.md describes")
    folder = Path(os.environ["NAM_TEST_DATA"])
    if not folder.is_dir():
        pytest.skip(f"needs real data, but NAM_TEST_DATA={folder} is not a folder")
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
