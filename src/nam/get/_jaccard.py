"""How well each donor's cluster recurs in other clusterings."""

import numpy as np


def donor_stability(runs: np.ndarray, gcs: np.ndarray) -> np.ndarray:
    """The mean Jaccard index of each donor's GC and its cluster in a run. `runs` is donors x runs, -1 if absent."""
    totals = np.zeros(len(gcs))
    for labels in runs.T:
        present = labels >= 0
        own, other = gcs[present], labels[present]
        shared = np.zeros((own.max() + 1, other.max() + 1))
        np.add.at(shared, (own, other), 1)
        both = shared[own, other]
        totals[present] += both / (shared.sum(1)[own] + shared.sum(0)[other] - both)
    n_runs = (runs >= 0).sum(1)
    return np.divide(totals, n_runs, out=np.full(len(gcs), np.nan), where=n_runs > 0)
