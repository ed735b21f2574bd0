import numpy as np
import pandas as pd
import pytest
from genotype_support import child_of, make_genotypes, run, write_bed
from numpy.testing import assert_allclose

import nam


@pytest.fixture
def families():
    """d0 is the child of d2 and d4, and d1 is d3 again."""
    genotypes = make_genotypes(fst=0.1)
    genotypes.X[0], genotypes.X[1] = child_of(genotypes.X[2], genotypes.X[4]), genotypes.X[3]
    return genotypes


def test_kinship_is_plinks(families, tmp_path):
    families.X[np.random.default_rng(0).random(families.shape) < 0.03] = np.nan
    bed = write_bed(tmp_path / "a.bed", families.X)
    run(
        "plink2", "--bfile", tmp_path / "a", "--make-king-table", "--king-table-filter", 0.0884, "--out", tmp_path / "a"
    )
    expected = pd.read_csv(tmp_path / "a.kin0", sep="\t").set_index(["IID2", "IID1"])["KINSHIP"].to_dict()
    with pytest.warns(UserWarning, match=r"3 pairs.*'d1 and d3 \(0.50\)'.*first 1 are duplicates"):
        related = nam.pp.genotype_pca(bed).attrs["related"]
    assert {(first, second): kinship for first, second, kinship in related} == pytest.approx(expected, abs=0.003)


def test_pcs_are_those_of_the_unrelated_and_the_others_land_among_them(families):
    with pytest.warns(UserWarning, match="78 unrelated donors"):
        pcs = nam.pp.genotype_pca(families)
    assert pcs.attrs["projected"] == ["d0", "d3"]
    unrelated = nam.pp.genotype_pca(families[~families.obs_names.isin(["d0", "d3"])])
    assert_allclose(pcs.loc[unrelated.index], unrelated, atol=1e-5)
    assert_allclose(pcs.loc["d3"], pcs.loc["d1"], atol=1e-5)
    assert_allclose(pcs.loc["d0"], pcs.loc[["d2", "d4"]].mean(), atol=0.03)
    assert_allclose(nam.pp.project_genotypes(families, pcs), pcs, atol=1e-4)
    assert nam.pp.genotype_pca(families, relatives="ignore").loc["d3"].abs().max() > 0.5


def test_relatives_leave_the_pca_only_if_they_shape_it():
    genotypes = make_genotypes(fst=0.1)
    genotypes.X[0] = child_of(genotypes.X[2], genotypes.X[4])
    with pytest.warns(UserWarning, match="related"):
        projected = [nam.pp.genotype_pca(genotypes, n_comps).attrs["projected"] for n_comps in (1, 2)]
    assert projected == [[], ["d0"]]


@pytest.mark.parametrize("n_variants", [150, 600, 4000])
def test_ancestry_admixture_and_noise_are_not_kinship(n_variants):
    genotypes, rng = make_genotypes(240, n_variants, fst=0.2), np.random.default_rng(0)
    for row in range(0, 80, 2):  # children of parents who are not in the cohort
        genotypes.X[row] = child_of(genotypes.X[row], genotypes.X[row + 161], rng)
    assert nam.pp.genotype_pca(genotypes[:160]).attrs["related"] == []


def test_poorly_imputed_dosages_are_not_kinship():
    genotypes = make_genotypes()
    genotypes.X[:, ::2] = 0.9 + 0.1 * genotypes.X[:, ::2]
    assert nam.pp.genotype_pca(genotypes).attrs["related"] == []


def test_one_family_cannot_be_split():
    genotypes = make_genotypes(10)
    genotypes.X[2:] = [child_of(genotypes.X[0], genotypes.X[1], seed) for seed in range(8)]
    with pytest.warns(UserWarning, match="describe families"):
        assert len(nam.pp.genotype_pca(genotypes, relatives="project")) == 10
