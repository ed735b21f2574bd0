import anndata as ad
import numpy as np
import pandas as pd
import pytest
from counts_support import STORAGES, make_counts, stored_as, to_dense
from genotype_support import make_calls, write_bed
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import nam
from nam import pp

TSS = pd.DataFrame({"chrom": "chr1", "tss": 6000 * np.arange(120)}, index=[f"g{i}" for i in range(120)])
OPTIONS = {"tss": TSS, "score_key": "score", "donor_deviations": 2, "min_rate": 0.1, "n_top_genes": 90, "n_comps": 5}


@pytest.fixture
def bed(tmp_path):
    return write_bed(tmp_path / "a.bed", make_calls(30, missing=0.05))


@pytest.mark.parametrize("storage", STORAGES)
def test_recipe_is_its_steps_in_order(storage, bed, tmp_path):
    expected, genotypes = make_counts(), nam.io.read_genotypes(bed)
    given = stored_as(expected, storage, tmp_path)
    adata, pcs = pp.recipe(given, "donor", genotypes, **OPTIONS)
    assert_array_equal(to_dense(given.X), expected.X)
    assert genotypes.shape == (30, 400)
    assert not given.uns

    pp.filter_cells_by_score(expected, "score")
    pp.filter_cells_by_counts(expected)
    pp.filter_donors(expected, "donor", n_deviations=2)
    pp.filter_genes_by_rate(expected, min_rate=0.1)
    genotypes = genotypes[genotypes.obs_names.isin(expected.obs["donor"])].copy()
    pp.filter_snps(genotypes)
    pp.filter_genes_by_mean(expected, n_top_genes=90)
    pp.filter_genes_by_snps(expected, genotypes, TSS)
    pp.pca(expected, 5)
    assert_array_equal(to_dense(adata.X), expected.X)
    assert_allclose(adata.obsm["X_pca"], expected.obsm["X_pca"], atol=1e-3)
    pd.testing.assert_frame_equal(pcs, pp.genotype_pca(genotypes), atol=1e-5)

    table = adata.uns["nam_qc"]
    left = {"cells": adata.n_obs, "donors": len(pcs), "genes": adata.n_vars, "SNPs": genotypes.n_vars}
    assert table.groupby("unit")["after"].last().to_dict() == left
    assert (table.groupby("step")["removed"].sum().drop("match_donors") > 0).all()


def test_result_can_be_saved(bed, tmp_path):
    adata, _ = pp.recipe(make_counts(), "donor", bed, **OPTIONS)
    adata.write_h5ad(tmp_path / "saved.h5ad")
    assert ad.read_h5ad(tmp_path / "saved.h5ad").uns["nam_qc"].to_dict() == adata.uns["nam_qc"].to_dict()


def test_donors_without_genotypes(tmp_path):
    with pytest.warns(UserWarning, match="1 donors have no genotypes.*'d19'"):
        adata, pcs = pp.recipe(make_counts(), "donor", write_bed(tmp_path / "a.bed", make_calls(19)))
    assert set(adata.obs["donor"]) == set(pcs.index)
    renamed = write_bed(tmp_path / "b.bed", make_calls(20), donors=[f"0_d{j}" for j in range(20)])
    with pytest.raises(ValueError, match=r"No donor has genotypes.*'0_d0'"):
        pp.recipe(make_counts(), "donor", renamed)


@pytest.mark.filterwarnings("ignore:.*zarr v[23]", "ignore:.*[Cc]onsolidated metadata", "ignore:.*autoshard")
def test_lazy_zarr_store_on_a_cluster(bed, tmp_path):
    distributed = pytest.importorskip("distributed")
    counts = stored_as(make_counts(), "csr", tmp_path)
    counts.write_zarr(tmp_path / "counts.zarr")
    expected, expected_pcs = pp.recipe(counts, "donor", bed, **OPTIONS)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        lazy, genotypes = (ad.experimental.read_lazy(tmp_path / "counts.zarr"), nam.io.read_genotypes(bed, lazy=True))
        adata, pcs = pp.recipe(lazy, "donor", genotypes, **OPTIONS)
    assert hasattr(adata.X, "dask")
    assert_allclose(adata.obsm["X_pca"], expected.obsm["X_pca"], atol=1e-3)
    assert_allclose(pcs, expected_pcs, atol=1e-5)


@pytest.mark.filterwarnings("ignore:All .* are in use")
def test_real_cohort_goes_through_the_recipe_to_a_fit(real_data):
    counts = ad.read_h5ad(real_data / "onek1k_961.h5ad")
    adata, pcs = pp.recipe(counts, "donor", real_data / "onek1k_961.bed", tss=real_data / "tss_GRCh37.tsv.gz")
    assert set(pcs.index) == set(adata.obs["donor"])
    assert len(pcs) > 900
    adata = adata[::20].copy()
    nam.tl.fit(adata, "donor", pcs, max_gc=5, max_oc=5)
    assert np.isfinite(adata.uns["nam"]["elbo"])


def test_real_counts_reach_their_cell_types(real_data):
    counts = ad.read_h5ad(real_data / "onek1k_40.h5ad")
    del counts.obsm["X_pca"]
    adata, _ = pp.recipe(counts, "donor")
    nam.tl.fit(adata, "donor", real_data / "onek1k_40_donors.csv")
    assert adjusted_rand_score(adata.obs["cell_type"], adata.obs["nam_oc"]) >= 0.95
