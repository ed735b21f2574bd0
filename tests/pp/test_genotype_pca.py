import anndata as ad
import numpy as np
import pytest
from genotype_support import make_calls, run, write_bed
from numpy.testing import assert_allclose
from scipy import sparse

import nam
from nam.pp import _variants


def plink_pcs(prefix, folder, *modifiers):
    run("plink2", "--bfile", prefix, "--pca", 5, *modifiers, "--out", folder / "plink")
    return nam.io.read_genotype_pcs(folder / "plink.eigenvec")


def test_real_pcs_are_plinks(real_data, tmp_path):
    pcs = nam.pp.genotype_pca(real_data / "1kg.bed")
    assert (pcs.corrwith(plink_pcs(real_data / "1kg", tmp_path)).abs() >= 0.999).all()


@pytest.mark.parametrize("storage", ["dense", "sparse", "lazy", "backed"])
def test_missing_calls_take_the_mean_as_in_plink(storage, tmp_path, monkeypatch):
    monkeypatch.setattr(_variants, "_BLOCK_VALUES", 1)
    if storage == "lazy":
        pytest.importorskip("dask.array")
    bed = write_bed(tmp_path / "a.bed", make_calls(n_variants=700, missing=0.1))
    genotypes = nam.io.read_genotypes(bed, lazy=storage == "lazy")
    if storage == "sparse":
        genotypes.X = sparse.csr_matrix(genotypes.X)
    if storage == "backed":
        genotypes.write_h5ad(tmp_path / "a.h5ad")
        genotypes = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    pcs, expected = nam.pp.genotype_pca(genotypes), plink_pcs(tmp_path / "a", tmp_path, "meanimpute")
    assert_allclose(pcs, expected * np.sign((pcs * expected).sum()), atol=1e-4)
    assert_allclose(pcs.attrs["eigenvalues"], np.loadtxt(tmp_path / "plink.eigenval"), rtol=1e-4)
    assert np.isnan(genotypes.X[:].toarray() if storage == "sparse" else np.asarray(genotypes.X)).any()


@pytest.mark.parametrize("seed", range(5))
def test_order_allele_coding_and_useless_variants_change_nothing(seed):
    rng, calls = np.random.default_rng(seed), make_calls(seed=seed)
    order = rng.permutation(len(calls))
    useless = np.tile(np.float32([0, 1, 2, np.nan]), (len(calls), 1))
    sex = np.tile(2 * rng.integers(2, size=(len(calls), 1)), 200)
    changed = ad.AnnData(np.hstack([np.where(rng.random(400) < 0.5, calls, 2 - calls), useless, sex])[order])
    changed.var["chrom"] = ["chr1"] * 404 + ["chrX", "23"] * 100
    expected = nam.pp.genotype_pca(ad.AnnData(calls), 3).to_numpy()[order]
    assert_allclose(nam.pp.genotype_pca(changed, 3), expected, atol=1e-4)
    with_sex = nam.pp.genotype_pca(changed, 3, autosomes_only=False)
    assert abs(np.corrcoef(with_sex["PC1"], sex[order, 0])[0, 1]) > 0.95


@pytest.mark.parametrize("window", [2, 50, 300])
def test_pruning_is_the_plain_greedy_rule(window, monkeypatch):
    monkeypatch.setattr(_variants, "_BLOCK_VALUES", 62 * 300)
    calls = make_calls(n_variants=200, missing=0)[:, np.sort(np.random.default_rng(0).integers(200, size=700))]
    chrom, r2, kept = np.arange(700) // 450 + 1, np.corrcoef(calls.T) ** 2, []
    for i in range(700):
        if not any(i - j <= window and chrom[i] == chrom[j] and r2[i, j] > 0.2 for j in kept):
            kept.append(i)
    genotypes = ad.AnnData(calls)
    genotypes.var["chrom"] = chrom
    pruned = nam.pp.genotype_pca(genotypes, max_r2=0.2, ld_window=window)
    assert pruned.attrs["n_variants"] == len(kept)
    assert_allclose(pruned, nam.pp.genotype_pca(genotypes[:, kept]), atol=1e-4)


@pytest.mark.parametrize(
    ("calls", "cause"),
    [
        (make_calls(n_donors=5), "5 donors have at most 4"),
        (np.nan_to_num(make_calls(), nan=-9), "Mark missing calls with NaN"),
        (np.zeros((10, 50)), "Only 0 variants vary"),
    ],
)
def test_bad_input(calls, cause):
    with pytest.raises(ValueError, match=cause):
        nam.pp.genotype_pca(ad.AnnData(calls))
