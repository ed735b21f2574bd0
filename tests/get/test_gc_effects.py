import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from donor_helpers import fitted, labelled, planted, with_traits
from scipy import sparse

import nam

CASES = np.arange(40) % 2


def effects(adata, gc="1"):
    return nam.get.gc_effects(adata).set_index(["gc", "kind", "oc"]).loc[gc]


@pytest.fixture
def adata():
    """Cases have half of T0 and more of T1, and their T2 has moved by one standard deviation."""
    shift = np.zeros((40, 4, 4))
    shift[:, 2, :2] = np.outer(CASES, [0.6, 0.8])
    return labelled(planted(40, abundance=np.outer(CASES, np.log([0.5, 1.5, 1, 1])), shift=shift), CASES)


def test_planted_differences_are_found_at_their_size(adata):
    table, truth = effects(adata), [-1, np.log2(1.5), 0, 0, 0, 0, 1, 0]
    np.testing.assert_allclose(table["effect"], truth, atol=0.25)
    assert ((table["lower"] > 0) | (table["upper"] < 0)).tolist() == [own != 0 for own in truth]
    np.testing.assert_allclose(effects(adata, "0")["effect"], table["effect"] * np.repeat([-1, 1], 4), atol=1e-6)
    assert (table["n_donors"] == 20).all()


def test_null_intervals_hold_zero_even_if_one_gc_has_far_fewer_cells():
    options = {"abundance": np.linspace(0, -4, 25), "n_types": 25, "n_cells": np.where(CASES, 100, 500), "spread": 0.4}
    table = pd.concat([effects(labelled(planted(40, **options, rng=seed), CASES)) for seed in range(8)]).sort_index()
    holds = ((table["lower"] <= 0) & (table["upper"] >= 0)).groupby("kind", observed=True).mean()
    assert holds.between(0.92, 0.995).all()
    assert abs(table.loc["abundance", "effect"].mean()) < 0.12
    assert table.loc["state", "effect"].median() < 0.05


def test_covariates_are_taken_out():
    batch = (np.arange(40) % 10 < 2) ^ (CASES > 0)
    shift = 2.0 * batch[:, None, None] * np.eye(4)[0]
    adata = planted(40, abundance=np.outer(CASES, [2.5, 0, 0, 0]) + np.outer(batch, [0, 0.6, -0.6, 0]), shift=shift)
    naive = effects(labelled(adata.copy(), CASES))
    with pytest.warns(UserWarning, match="confounded"):
        fitted(with_traits(adata, batch=batch), covariates="batch")
    adata.obs["nam_gc"] = pd.Categorical(CASES.astype(str))[adata.obs["donor"].cat.codes]
    table = effects(adata[adata.obs["donor"] != "D0000"])
    assert naive.loc["state", "effect"].min() > 0.9
    assert table.loc["state", "effect"].max() < 0.5
    for found, gap in [(naive, 1.1), (table, 0)]:
        assert found.loc["abundance", "effect"].diff(-1)["T1"] == pytest.approx(gap, abs=0.4)


def test_a_repeated_sample_adds_no_confidence(adata):
    again = adata.copy()
    again.obs["donor"] = again.obs["donor"].cat.rename_categories(lambda name: f"{name} again")
    both = ad.concat([adata, again], index_unique="-", uns_merge="first")
    both.obs["person"] = both.obs["donor"].str[:5]
    once, as_donors = effects(adata), effects(both)
    both.uns["nam"]["params"]["person_key"] = "person"
    np.testing.assert_allclose(effects(both), once, atol=0.02)
    assert (as_donors["upper"] - as_donors["lower"]).sum() < 0.8 * (once["upper"] - once["lower"]).sum()


@pytest.mark.parametrize(
    "store",
    [
        sparse.csr_matrix,
        lambda pcs: da.from_array(pcs, (3000, 2)),
        lambda pcs: 1e6 + pcs * [1, 1e3, 1e-3, 5],
        lambda pcs: np.column_stack([pcs, np.full(len(pcs), 0.1)]),
    ],
    ids=["sparse", "dask", "other units", "constant column"],
)
def test_states_do_not_depend_on_how_the_pcs_are_held(adata, store):
    expected = effects(adata)
    adata.obsm["X_pca"], adata.uns["nam"]["params"]["n_pcs"] = store(adata.obsm["X_pca"]), 5
    np.testing.assert_allclose(effects(adata), expected, atol=1e-5)


def test_backed_cells(adata, tmp_path):
    expected, adata.uns["nam"]["params"]["use_rep"] = effects(adata), "X"
    ad.AnnData(adata.obsm["X_pca"], adata.obs, uns=adata.uns).write_h5ad(tmp_path / "cells.h5ad")
    np.testing.assert_allclose(effects(ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")), expected, atol=1e-8)


def test_an_oc_that_a_gc_lacks_has_an_abundance_but_no_state(adata):
    table = effects(adata[(adata.obs["type"] != "T3") | (adata.obs["nam_gc"] == "0")])
    assert -20 < table.loc[("abundance", "T3"), "lower"] < table.loc[("abundance", "T3"), "upper"] < -4
    assert table.loc[("state", "T3")].isna().tolist() == [True, True, True, False]


def test_one_gc_lost_pcs_and_bad_input(adata):
    assert nam.get.gc_effects(adata[adata.obs["nam_gc"] == "0"]).shape == (0, 7)
    with pytest.raises(ValueError, match="`coverage`"):
        nam.get.gc_effects(adata, coverage=95)
    adata.obsm["X_pca"][3, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        nam.get.gc_effects(adata)
    del adata.obsm["X_pca"]
    with pytest.warns(UserWarning, match="lost 'X_pca'"):
        assert set(nam.get.gc_effects(adata)["kind"]) == {"abundance"}
