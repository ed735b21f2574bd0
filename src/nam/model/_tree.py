"""The atom tree: which atoms overlap enough to be one cluster of cells."""

import numpy as np

_THRESHOLD = 0.5
_USUAL_DIMENSIONS = 5
# Unclipped, two rare types would join over a few shared cells, and a dominant type's atoms never would.
_SHARE_RANGE = 0.15, 0.45
_STRAY_CELLS, _STRAY_SHARE = 10, 1e-3


def tempering(n_dims: int) -> float:
    """The power of the densities in the overlap. Each further dimension parts one type's atoms more."""
    return min(_USUAL_DIMENSIONS / n_dims, 1.0)


def adopt_strays(overlap: np.ndarray, log_densities: np.ndarray) -> np.ndarray:
    """Let each atom of a few outlying cells share them with the likeliest other atom, rather than be an OC.

    `log_densities` has, for each atom's mean, its weighted log density under every atom.
    """
    sizes, overlap = overlap.sum(1), overlap.copy()
    stray = sizes < min(_STRAY_CELLS, _STRAY_SHARE * sizes.sum())
    for atom in np.flatnonzero(stray):
        host = np.where(stray, -np.inf, log_densities[atom]).argmax()
        shared = overlap[atom, atom] / 2
        overlap[np.ix_([atom, host], [atom, host])] += [[-shared, shared], [shared, 0]]
    return overlap


def build_tree(overlap: np.ndarray) -> np.ndarray:
    """Join the pair with the highest affinity until one group is left.

    Returns a row for each join: the two groups, and the highest resolution at which they are joined.
    As in SciPy, join i makes group `n_atoms + i`.
    """
    n_atoms = len(overlap)
    shared, names = overlap.copy(), list(range(n_atoms))
    tree = np.empty((n_atoms - 1, 3))
    for join in range(n_atoms - 1):
        affinities = _affinities(shared)
        np.fill_diagonal(affinities, -1)
        first, second = sorted(divmod(int(affinities.argmax()), len(shared)))
        tree[join] = names[first], names[second], affinities[first, second] / _THRESHOLD
        shared[first] += shared[second]
        shared[:, first] += shared[:, second]
        shared = np.delete(np.delete(shared, second, axis=0), second, axis=1)
        names[first] = n_atoms + join
        del names[second]
    # A join cannot come at a higher resolution than those that it builds on.
    tree[:, 2] = np.minimum.accumulate(tree[:, 2])
    return tree


def _affinities(shared: np.ndarray) -> np.ndarray:
    """How much of the smaller group the larger one claims, over the larger one's share of all cells."""
    sizes = shared.sum(1) + 1e-12
    claimed = shared / np.minimum.outer(sizes, sizes)
    return claimed / np.clip(np.maximum.outer(sizes, sizes) / sizes.sum(), *_SHARE_RANGE)


def cut_tree(tree: np.ndarray, *, resolution: float | None = None, n_groups: int | None = None) -> np.ndarray:
    """Each atom's group, at a resolution or for a number of groups. With neither, nothing is joined."""
    n_atoms = len(tree) + 1
    n_joins = 0 if n_groups is None else n_atoms - n_groups
    if resolution is not None:
        n_joins = int((tree[:, 2] >= resolution).sum())
    groups = np.arange(n_atoms)
    for join, pair in enumerate(tree[:n_joins, :2]):
        groups[np.isin(groups, pair)] = n_atoms + join
    return np.unique(groups, return_inverse=True)[1]
