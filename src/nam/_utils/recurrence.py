"""How well a clustering of donors recurs in other runs. `runs` is donors x runs, with -1 where a run lacks a donor."""

import numpy as np

# Rules of thumb for a GC that may be interpreted: its own mean Jaccard index, and the mean ARI of all runs.
LEAST_STABILITY, LEAST_ARI = 0.75, 0.5


def donor_stability(runs: np.ndarray, gcs: np.ndarray) -> np.ndarray:
    """For each donor, the mean Jaccard index of its GC and the cluster that it has in a run."""
    totals = np.zeros(len(gcs))
    for labels in runs.T:
        present = labels >= 0
        own, other = gcs[present].astype(np.int64), labels[present]
        _, pair, sizes = np.unique(own * (other.max() + 1) + other, return_inverse=True, return_counts=True)
        totals[present] += sizes[pair] / (np.bincount(own)[own] + np.bincount(other)[other] - sizes[pair])
    n_runs = (runs >= 0).sum(1)
    return np.divide(totals, n_runs, out=np.full(len(gcs), np.nan), where=n_runs > 0)


def pair_shares(runs: np.ndarray) -> np.ndarray:
    """Donors x donors: the share of the runs with both donors that put them in one cluster."""
    present = (runs >= 0).astype(np.float32)
    members = np.hstack([labels[:, None] == np.arange(labels.max() + 1) for labels in runs.T]).astype(np.float32)
    together, both = members @ members.T, present @ present.T
    return np.divide(together, both, out=np.full_like(both, np.nan), where=both > 0)
