import anndata as ad
import numpy as np
import pytest
from cohorts import labels, small_cohort

import nam


def test_a_view_gets_the_result_and_its_parent_does_not(fitted_cohort):
    view = fitted_cohort[:900]
    nam.tl.agreement(view, "true_oc")
    assert nam.get.agreement(view)["n_cells"].item() == 900
    assert "agreement" not in fitted_cohort.uns["nam"]


def test_a_backed_view_needs_a_copy(fitted_cohort, tmp_path):
    ad.AnnData(np.ones((1800, 2)), obs=fitted_cohort.obs, uns=fitted_cohort.uns).write_h5ad(tmp_path / "fit.h5ad")
    backed = ad.read_h5ad(tmp_path / "fit.h5ad", backed="r")
    with pytest.raises(ValueError, match="copy=True"):
        nam.tl.agreement(backed[:900], "true_oc")
    assert nam.get.agreement(nam.tl.agreement(backed[:900], "true_oc", copy=True))["n_cells"].item() == 900
    backed.file.close()


def test_a_column_of_the_users_own_is_kept(fitted_cohort):
    fitted_cohort.obs["nam_name"] = "mine"
    nam.tl.recut(fitted_cohort, n_oc=2)
    assert (fitted_cohort.obs["nam_name"] == "mine").all()


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_a_lazy_object_is_refitted_and_saved(fitted_cohort, tmp_path):
    fitted_cohort.obs["nam_name"], fitted_cohort.uns["nam"]["annotation"] = "old", {"params": {"source": "gene_sets"}}
    fitted_cohort.uns["pcs"] = small_cohort()[1].iloc[::-1]
    fitted_cohort.write_zarr(tmp_path / "old.zarr")
    lazy = ad.experimental.read_lazy(tmp_path / "old.zarr")
    nam.tl.fit(lazy, "donor", "pcs", n_init=2)
    del lazy.uns["pcs"]
    lazy.obs, lazy.var = lazy.obs.to_memory(), lazy.var.to_memory()
    lazy.write_zarr(tmp_path / "new.zarr")
    saved = ad.read_zarr(tmp_path / "new.zarr")
    assert "nam_name" not in saved.obs
    assert labels(saved) == labels(fitted_cohort)
    assert nam.get.donors(saved)["PC1"].equals(nam.get.donors(fitted_cohort)["PC1"])
