"""Welch's t-test, stratified by donor."""

import numpy as np
import pandas as pd
from scipy import special, stats

from ._moments import Moments

COLUMNS = {
    "rank": int,
    **dict.fromkeys(["score", "log2fc", "pval", "pval_adj", "mean", "fraction"], float),
    "n_donors": int,
}


class MarkerTest:
    """Comparisons of each OC with the rest, or with each other OC, summed over the donors added so far.

    A donor with n1 and n2 cells on the two sides contributes its difference of means with weight
    1 / (1 / n1 + 1 / n2). Each gene is tested without the donor that contributes most to it, unless
    `drop_best` is false.
    """

    def __init__(self, n_ocs: int, n_genes: int, *, versus: str, min_cells: int, drop_best: bool) -> None:
        self.versus, self.min_cells, self.drop_best = versus, min_cells, drop_best
        shape = (n_ocs, 1 if versus == "rest" else n_ocs)
        self.n_donors = np.zeros(n_ocs, dtype=int)
        self.n_blocks = np.zeros(shape, dtype=int)
        self.weight = np.zeros(shape)
        # The weighted difference, its variance, and the denominator of Satterthwaite's degrees of freedom.
        # The best donor's are held apart, since subtracting them later could cancel the others' away.
        self.others = np.zeros((3, *shape, n_genes))
        self.best = np.zeros_like(self.others)
        self.pooled = Moments(np.zeros((n_ocs, 1)), *np.zeros((3, n_ocs, n_genes)))

    def add(self, ocs: np.ndarray, own: Moments) -> None:
        """Add one donor, whose groups are the OCs at the positions `ocs`."""
        for pooled, sums in zip(self.pooled, own, strict=True):
            pooled[ocs] += sums
        other = own.rest() if self.versus == "rest" else own
        same = np.eye(len(ocs), dtype=bool)
        large = np.outer(own.n >= self.min_cells, other.n >= self.min_cells)
        a, b = np.nonzero(large & (same if self.versus == "rest" else ~same))
        at = (ocs[a], np.zeros_like(b) if self.versus == "rest" else ocs[b])

        weight = 1 / (1 / own.n[a] + 1 / other.n[b])
        var_a, var_b = weight**2 * own.mean_variance[a], weight**2 * other.mean_variance[b]
        spread = var_a**2 / (own.n[a] - 1) + var_b**2 / (other.n[b] - 1)
        terms = np.stack([weight * (own.mean[a] - other.mean[b]), var_a + var_b, spread])
        best = self.best[:, *at]
        better = (terms[0] > best[0]) | (self.n_blocks[at] == 0)[:, None]
        self.others[:, *at] += np.where(better, best, terms)
        self.best[:, *at] = np.where(better, terms, best)
        self.weight[at] += weight[:, 0]
        self.n_blocks[at] += 1
        self.n_donors[ocs[np.unique(a)]] += 1

    @property
    def testable(self) -> np.ndarray:
        """Whether each comparison has the donors it needs."""
        return self.n_blocks > self.drop_best

    def table(self, oc: int) -> pd.DataFrame:
        """The genes that some cell expresses, as markers of `oc`: best first, indexed by position."""
        genes = np.flatnonzero(self.pooled.detected.any(axis=0))
        used = self.testable[oc]
        others, best = (terms[:, oc, used][..., genes] for terms in (self.others, self.best))
        difference, variance, spread = others if self.drop_best else others + best
        score = difference / np.sqrt(variance)
        pvals = special.stdtr(variance**2 / spread, -score)
        log2fc = (others[0] + best[0]) / self.weight[oc, used, None] / np.log(2)

        # Scores break the ties among p-values that underflow.
        by_strength = np.lexsort((-score, pvals), axis=0)
        decisive = by_strength[0 if self.versus == "any" else -1], np.arange(len(genes))
        pval, top = pvals[decisive], np.zeros(len(genes))
        if self.versus == "any":
            places = np.arange(1, len(pvals) + 1)[:, None]
            pval = (np.sort(pvals, axis=0) * len(pvals) / places).min(axis=0)  # Simes
            top = np.lexsort((-score, pvals), axis=1).argsort(axis=1).min(axis=0)
        columns = {
            "score": score[decisive],
            "log2fc": log2fc[decisive],
            "pval": pval,
            "pval_adj": stats.false_discovery_control(pval),
            "mean": self.pooled.total[oc, genes] / self.pooled.n[oc],
            "fraction": self.pooled.detected[oc, genes] / self.pooled.n[oc],
            "n_donors": self.n_donors[oc],
        }
        table = pd.DataFrame(columns, index=genes).iloc[np.lexsort((-score[decisive], pval, top))]
        table.insert(0, "rank", np.arange(1, len(genes) + 1))
        return table
