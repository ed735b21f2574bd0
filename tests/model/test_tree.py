import numpy as np
import pytest
from scipy import stats
from scipy.cluster import hierarchy

import nam
from nam.model.clusters.atom_tree import adopt_strays, build_tree, cut_tree, has_gaussian_types, part_distinct


def overlap_of(sizes, **shared):
    """An overlap matrix with these row sums. `a0_1=5` makes atoms 0 and 1 share five cells."""
    overlap = np.zeros((len(sizes), len(sizes)))
    for name, cells in shared.items():
        overlap[*map(int, name[1:].split("_"))] = cells
    overlap += overlap.T
    return overlap + np.diag(sizes - overlap.sum(1))


def groups(overlap):
    return cut_tree(build_tree(overlap), resolution=1.0)


def test_overlapping_atoms_join_and_separate_ones_do_not():
    found = groups(overlap_of([300, 200, 300, 200], a0_1=50, a2_3=50, a1_2=2))
    assert found[0] == found[1] != found[2] == found[3]


def test_two_rare_types_do_not_join_over_a_few_cells():
    assert len(set(groups(overlap_of([10_000, 50, 30], a1_2=1)))) == 3


def test_a_dominant_type_keeps_its_tail():
    assert len(set(groups(overlap_of([9000, 1000], a0_1=300)))) == 1


def test_a_few_stray_cells_join_the_likeliest_atom_but_a_rare_type_does_not():
    log_densities = np.tile([-9.0, -5.0, -7.0, 0.0], (4, 1))
    found = groups(adopt_strays(overlap_of([50_000, 50_000, 30, 2]), log_densities))
    assert found[3] == found[1]
    assert len(set(found)) == 3


@pytest.mark.parametrize(
    ("overlap", "n_parameters", "expected"),
    [
        (overlap_of([3000, 3000, 3000], a0_1=800), 6, True),
        (overlap_of([3000, 3000, 3000], a0_1=800), 496, False),
        (overlap_of([900, 900, 900], a0_1=240), 6, False),
        (overlap_of([30_000, 30_000, 3000], a0_1=8000), 6, False),
        (overlap_of([3000] * 4, a0_1=800, a2_3=800), 6, False),
    ],
)
def test_only_a_large_type_in_one_atom_shows_that_types_are_gaussian(overlap, n_parameters, expected):
    assert has_gaussian_types(overlap, n_parameters) is expected


@pytest.mark.parametrize("seed", range(5))
def test_distinct_atoms_are_those_of_scipys_g_test(seed):
    rng = np.random.default_rng(seed)
    tables = rng.gamma(40, size=(3, 6)) * 3
    xi = rng.dirichlet(np.ones(6), 50)
    overlap = xi.T @ xi
    parted = part_distinct(overlap, tables)
    np.testing.assert_allclose(parted.sum(1), overlap.sum(1))
    for pair in zip(*np.triu_indices(6, 1), strict=True):
        test = stats.chi2_contingency(tables[:, pair], lambda_="log-likelihood")
        assert (parted[pair] < overlap[pair]) == (test.statistic > test.dof * np.log1p(tables[:, pair].sum()))


@pytest.mark.parametrize(("shares", "n_ocs"), [((0.3, 0.7), 3), ((0.5, 0.5), 2)])
def test_overlapping_gaussian_types_stay_apart_if_gcs_differ_in_them(shares, n_ocs):
    rng = np.random.default_rng(0)
    donors = np.arange(9000) % 60
    gcs = np.arange(60) % 2
    types = np.where(rng.random(9000) < 1 / 3, 2, rng.random(9000) < np.take(shares, gcs[donors]))
    cells = rng.normal(size=(9000, 2)) + np.array([[0, 0], [2.2, 0], [0, 9]])[types]
    result = nam.model.fit(cells, donors, rng.normal(size=(60, 2)) + 8 * gcs[:, None], n_init=1)
    assert (result.atom.max() + 1, result.oc.max() + 1) == (3, n_ocs)


@pytest.mark.parametrize("seed", range(5))
def test_cuts_match_scipy(seed):
    xi = np.random.default_rng(seed).dirichlet(np.full(9, 0.05), 300)
    tree = build_tree(xi.T @ xi)
    linkage = np.column_stack([tree[:, :2], np.arange(1.0, 9), np.full(8, 2)])
    assert (np.diff(tree[:, 2]) <= 0).all()
    for n_groups in range(1, 10):
        assert hierarchy.is_isomorphic(
            cut_tree(tree, n_groups=n_groups), hierarchy.fcluster(linkage, 9.5 - n_groups, "distance")
        )
    assert len(set(cut_tree(tree))) == 9
