"""Clusters of points: where they lie, and draws from them."""

from typing import NamedTuple

import numpy as np
from scipy import stats

DISTRIBUTIONS = ("normal", "t", "skew-t")


class Clusters(NamedTuple):
    """Each cluster's location, scale matrix and slant, and the tails' degrees of freedom."""

    locations: np.ndarray
    scales: np.ndarray
    slants: np.ndarray
    dof: float

    def draw(self, labels: np.ndarray, distribution: str, rng: np.random.Generator) -> np.ndarray:
        """A point from the cluster of each label. The skew-t is Azzalini's."""
        points = np.empty((len(labels), self.locations.shape[1]), np.float32)
        for label, (location, scale, slant) in enumerate(zip(*self[:3], strict=True)):
            members = np.flatnonzero(labels == label)
            noise = rng.standard_normal((len(members), len(location))) @ np.linalg.cholesky(scale).T
            if distribution == "skew-t":
                kept = rng.standard_normal(len(members)) < noise @ (slant / np.sqrt(np.diag(scale)))
                noise *= np.where(kept, 1, -1)[:, None]
            if distribution != "normal":
                noise /= np.sqrt(rng.chisquare(self.dof, len(members)) / self.dof)[:, None]
            points[members] = location + noise
        return points


def normal_wishart_clusters(n_clusters: int, n_dims: int, rng: np.random.Generator) -> Clusters:
    """The paper's clusters, which may overlap."""
    precisions = stats.wishart(n_dims + 5, np.eye(n_dims)).rvs(n_clusters, random_state=rng)
    scales = np.linalg.inv(np.reshape(precisions, (n_clusters, n_dims, n_dims)))
    offsets = np.linalg.cholesky(scales / 0.05) @ rng.standard_normal((n_clusters, n_dims, 1))
    return Clusters(offsets[..., 0], scales, np.full((n_clusters, n_dims), 4.0), dof=3)


def separated_clusters(n_clusters: int, n_dims: int, separation: float, rng: np.random.Generator) -> Clusters:
    """Clusters of about unit spread and random shape, packed so that none is nearer than `separation`."""
    locations, spread = np.zeros((1, n_dims)), separation / 2
    while len(locations) < n_clusters:
        candidate = rng.normal(0, spread, n_dims)
        if np.linalg.norm(locations - candidate, axis=1).min() >= separation:
            locations = np.vstack([locations, candidate])
        else:
            spread *= 1.01
    rotations = np.linalg.qr(rng.standard_normal((n_clusters, n_dims, n_dims))).Q
    roots = rotations * rng.uniform(0.6, 1.4, (n_clusters, 1, n_dims))
    directions = rng.standard_normal((n_clusters, n_dims))
    slants = 4 * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return Clusters(rng.permutation(locations), roots @ roots.transpose(0, 2, 1), slants, dof=5)
