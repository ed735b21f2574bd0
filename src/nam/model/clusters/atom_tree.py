"""The atom tree: which atoms overlap enough to be one cluster of cells."""

import numpy as np
from scipy.special import xlogy

_THRESHOLD = 0.5
_USUAL_DIMENSIONS = 5
# Unclipped, two rare types would join over a few shared cells, and a dominant type's atoms never would.
_SHARE_RANGE = 0.15, 0.45
_STRAY_CELLS, _STRAY_SHARE = 10, 1e-3
# No real or heavy-tailed type of this size has been seen to fit in one atom.
_GAUSSIAN_SHARE, _GAUSSIAN_CELLS, _GAUSSIAN_CELLS_PER_PARAMETER = 0.2, 2000, 100
# The atoms of a nearly Gaussian type overlap so much that they join even then.
_DISTINCT_DISCOUNT = 0.6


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


def has_gaussian_types(overlap: np.ndarray, n_parameters: int) -> bool:
    """Whether a large cluster is a single atom, of `n_parameters` parameters."""
    sizes, groups = overlap.sum(1), cut_tree(build_tree(overlap), resolution=1.0)
    large = max(_GAUSSIAN_SHARE * sizes.sum(), _GAUSSIAN_CELLS, _GAUSSIAN_CELLS_PER_PARAMETER * n_parameters)
    return bool((sizes[np.bincount(groups)[groups] == 1] >= large).any())


def part_distinct(overlap: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """Discount the overlap of atoms whose ratio differs between GCs, by the BIC of the GCs x atoms `tables`."""

    def log_likelihood(counts: np.ndarray) -> np.ndarray:
        own, pairs = xlogy(counts, counts), counts[..., None] + counts[..., None, :]
        return own[..., None] + own[..., None, :] - xlogy(pairs, pairs)

    totals = tables.sum(0)
    gains = sum(map(log_likelihood, tables)) - log_likelihood(totals)
    distinct = gains > (len(tables) - 1) / 2 * np.log1p(totals[:, None] + totals)
    withheld = overlap * distinct * (1 - _DISTINCT_DISCOUNT)
    return overlap - withheld + np.diag(withheld.sum(1))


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
