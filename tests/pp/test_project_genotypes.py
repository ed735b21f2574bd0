import json
import pickle

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from genotype_support import child_of, make_genotypes
from numpy.testing import assert_allclose

import nam
from nam.pp import project_genotypes

EVERYONE = make_genotypes(260, fst=0.02)


@pytest.fixture(scope="module")
def pcs():
    return nam.pp.genotype_pca(EVERYONE[:60], 3)


@pytest.fixture
def new():
    return EVERYONE[60:].copy()


def test_new_donors_are_not_shrunk(pcs, new):
    projected = project_genotypes(new, pcs)
    assert pcs.attrs["loadings"].as_dict()["shrinkage"][0] < 0.7
    assert_allclose(projected["PC1"][::2].mean(), pcs["PC1"][::2].mean(), rtol=0.1)
    assert_allclose(projected.std(), pcs.std(), rtol=0.35)  # PC2 and PC3 are noise, and shrink tenfold


def test_reference_donors_and_their_children_are_not_inflated(pcs):
    own = EVERYONE[:60].copy()
    with pytest.warns(UserWarning, match="have 3000 of the"):
        assert_allclose(project_genotypes(own[:, :3000], pcs), pcs, atol=0.05)
    own.obs_names = "again_" + own.obs_names
    assert_allclose(project_genotypes(own, pcs), pcs, atol=1e-5)
    own.X[:] = [child_of(own.X[row], EVERYONE.X[row + 60], row) for row in range(60)]
    assert (project_genotypes(own, pcs).abs().max() < 1.5 * pcs.abs().max()).all()


@pytest.mark.parametrize("change", ["names", "build", "swap", "strand", "strand_and_swap"])
def test_variants_match_however_they_are_written(change, pcs, new):
    expected, half = project_genotypes(new, pcs), np.arange(new.n_vars) % 2 == 0
    if change == "names":
        new.var["chrom"] = "chr" + new.var["chrom"].astype(str)
        new.var_names = "other_" + new.var_names
    if change == "build":
        new.var["pos"] += 17
    if "strand" in change:
        new.var.loc[half, ["ref", "alt"]] = ["T", "C"]
    if "swap" in change:
        new.var.loc[half, ["ref", "alt"]] = new.var.loc[half, ["alt", "ref"]].to_numpy()
        new.X[:, half] = 2 - new.X[:, half]
    assert_allclose(project_genotypes(new[:, ::-1], pcs), expected, atol=1e-5)


def test_one_donor_whose_file_names_only_the_alleles_that_it_has(pcs, new):
    donor = new[:1].copy()
    donor.var.loc[donor.X[0] == 0, "alt"] = "0"
    assert_allclose(project_genotypes(donor, pcs), project_genotypes(new, pcs)[:1], atol=1e-5)


def test_missing_calls_do_not_pull_donors_to_zero(pcs, new):
    expected = project_genotypes(new, pcs)["PC1"][1:]
    new.X[:, ::3], new.X[0] = np.nan, np.nan
    with pytest.warns(UserWarning, match="left out: 'd60'"):
        projected = project_genotypes(new, pcs)["PC1"]
    assert projected @ expected / (expected @ expected) == pytest.approx(1, abs=0.08)


def test_loadings_survive_pandas_and_h5ad(pcs, new, tmp_path):
    expected = project_genotypes(new, pcs)
    reshaped = pickle.loads(pickle.dumps(pd.concat([pcs[30:], pcs[:20]])[["PC1", "PC2"]]))
    assert_allclose(project_genotypes(new, reshaped), expected[["PC1", "PC2"]])
    assert len(json.dumps(pcs.attrs)) < 1000  # as `to_parquet` does
    ad.AnnData(uns={"loadings": pcs.attrs["loadings"].as_dict()}).write_h5ad(tmp_path / "fit.h5ad")
    assert_allclose(project_genotypes(new, ad.read_h5ad(tmp_path / "fit.h5ad").uns["loadings"]), expected)


def test_what_cannot_be_projected_is_refused(pcs, new):
    with pytest.raises(ValueError, match="no loadings"):
        project_genotypes(new, pd.DataFrame(pcs.to_dict()))
    with pytest.raises(ValueError, match="changed after the PCA"):
        project_genotypes(new, pcs.mul(10))
    new.X = 2 - new.X
    with pytest.raises(ValueError, match="count the other allele"):
        project_genotypes(new, pcs)
    new.var["alt"] = "T"
    with pytest.raises(ValueError, match="have 0 of the"):
        project_genotypes(new, pcs)
