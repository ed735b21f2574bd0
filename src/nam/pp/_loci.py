"""Find a genotype PC that describes one stretch of the genome, and not ancestry."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, rel_entr

# A locus is at most this long or, whatever its length, has at most this part of the variants.
_LONGEST, _MOST_VARIANTS = 15_000_000, 0.05
# Its variants weigh at least this many times as much as the others.
_ENRICHMENT = 4


@dataclass(frozen=True)
class Locus:
    """The `variants` (positions among those of the PCA) that make up `share` of the PC numbered `component`."""

    component: int
    variants: np.ndarray
    share: float


def dominant_loci(
    weights: np.ndarray, signal: np.ndarray, chromosomes: np.ndarray, positions: np.ndarray | None
) -> list[Locus]:
    """For each PC, the locus that holds most of its signal, if there is one.

    `weights` are variants x PCs. With many more variants than donors, most of a PC's squared weights are
    noise that is spread evenly; `signal` is the part of them that is not.
    """
    order = np.lexsort((chromosomes,) if positions is None else (positions, chromosomes))
    places = None if positions is None else positions[order]
    loci = []
    for component, own in enumerate(weights.T):
        cumulative = np.r_[0, np.cumsum(np.square(own[order], dtype=np.float64))]
        if cumulative[-1] > 0 and (
            found := _densest_stretch(cumulative / cumulative[-1], signal[component], chromosomes[order], places)
        ):
            loci.append(Locus(component, order[found[0]], found[1]))
    return loci


def _densest_stretch(
    cumulative: np.ndarray, signal: float, chromosomes: np.ndarray, positions: np.ndarray | None
) -> tuple[slice, float] | None:
    n_variants = len(chromosomes)
    best, best_contrast = None, 0.0
    for width in np.unique(np.geomspace(1, max(1, 0.9 * n_variants), 40).astype(int)):
        starts = np.arange(0, n_variants - width + 1, max(1, width // 16))
        ends, expected = starts + width - 1, width / n_variants
        allowed = chromosomes[starts] == chromosomes[ends]
        if expected > _MOST_VARIANTS:
            allowed &= positions is not None and positions[ends] - positions[starts] <= _LONGEST
        shares = np.where(allowed, cumulative[ends + 1] - cumulative[starts], 0)
        start, share = starts[shares.argmax()], float(shares.max())
        is_dominant = share - expected >= signal / 2
        is_enriched = share * (1 - expected) >= _ENRICHMENT * (1 - share) * expected
        if is_dominant and is_enriched and chdtrc(width, share * n_variants) < 1e-6 / n_variants:
            contrast = rel_entr(share, expected) + rel_entr(max(1 - share, 0), 1 - expected)
            if contrast > best_contrast:
                best, best_contrast = (slice(start, start + width), share), contrast
    return best
