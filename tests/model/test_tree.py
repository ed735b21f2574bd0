import numpy as np
import pytest
from scipy.cluster import hierarchy

from nam.model._tree import adopt_strays, build_tree, cut_tree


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


@pytest.mark.parametrize("seed", range(5))
def test_cuts_match_scipy(seed):
    xi = np.random.default_rng(seed).dirichlet(np.full(9, 0.05), 300)
    tree = build_tree(xi.T @ xi)
    linkage = np.column_stack([tree[:, :2], np.arange(8.0), np.full(8, 2)])
    assert (np.diff(tree[:, 2]) <= 0).all()
    for n_groups in range(1, 10):
        assert hierarchy.is_isomorphic(
            cut_tree(tree, n_groups=n_groups), hierarchy.fcluster(linkage, n_groups, "maxclust")
        )
    assert len(set(cut_tree(tree))) == 9
