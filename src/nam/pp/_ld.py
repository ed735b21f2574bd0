"""Prune variants in linkage disequilibrium while they stream past."""

import numpy as np
from scipy.special import betainccinv

_STEP = 256


def usual_max_r2(n_donors: int, window: int) -> float:
    """0.2, or more where donors are so few that chance alone would prune over 5% of unlinked variants."""
    by_chance = betainccinv(0.5, max(n_donors - 2, 1) / 2, 0.05 / window)
    return float(np.clip(by_chance, 0.2, 0.95))


class Pruner:
    """Drops a variant whose r² with a kept one, up to `window` back on its chromosome, is too high."""

    def __init__(self, max_r2: float, window: int, n_donors: int) -> None:
        self.max_r2, self.window = max_r2, window
        self.recent = np.empty((0, n_donors), dtype=np.float32)
        self.places = np.empty(0, dtype=np.int64)
        self.n_seen = 0

    def __call__(self, centred: np.ndarray, chromosomes: np.ndarray) -> np.ndarray:
        """Which of the next variants (rows, each with mean zero) to keep."""
        unit = centred / np.linalg.norm(centred, axis=1, keepdims=True)
        # The chromosome's number goes into the high bits, so that no window spans two chromosomes.
        places = self.n_seen + np.arange(len(unit)) + (chromosomes.astype(np.int64) << 40)
        self.n_seen += len(unit)
        parts = [self._step(unit[i : i + _STEP], places[i : i + _STEP]) for i in range(0, len(unit), _STEP)]
        return np.concatenate(parts)

    def _step(self, unit: np.ndarray, places: np.ndarray) -> np.ndarray:
        n_old = len(self.recent)
        candidates, all_places = np.vstack([self.recent, unit]), np.r_[self.places, places]
        linked = np.square(unit @ candidates.T) > self.max_r2
        linked &= np.abs(places[:, None] - all_places) <= self.window
        kept = np.arange(len(candidates)) < n_old
        for index, links in enumerate(linked):
            kept[n_old + index] = not (links & kept).any()
        self.recent, self.places = candidates[kept][-self.window :], all_places[kept][-self.window :]
        return kept[n_old:]
