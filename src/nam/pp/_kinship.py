"""Find relatives and duplicates with the KING-robust kinship (Manichaikul et al. 2010).

It compares two donors without using allele frequencies, so shared ancestry does not look like kinship.
"""

import heapq
from collections import defaultdict

import numpy as np
import pandas as pd
from anndata import AnnData
from numba import njit
from scipy.special import ndtri

from nam._utils import examples
from nam._utils.compiling import CACHE

from ._ld import Pruner, usual_max_r2
from ._variants import iter_variant_blocks, spread_sample, standardize

NO_PAIRS = pd.DataFrame({"first": np.empty(0, int), "second": np.empty(0, int), "kinship": np.empty(0)})

# Kinship is 1/2 for duplicates, 1/4 for parent and child, 1/8 for half-siblings and 1/16 for cousins.
# These limits lie halfway between, on a log scale.
_DUPLICATE, _FIRST_DEGREE, _RELATED = 2**-1.5, 2**-2.5, 2**-3.5
# Kinship that a donor has with more than this many others is put down to ancestry.
_MOST_RELATIVES = 8
_N_SAMPLED, _FEWEST_VARIANTS, _LD_WINDOW = 20_000, 100, 50
# The genome is cut into this many parts. Their disagreement measures the noise of a kinship.
_N_PARTS = 8
# The accepted chance of calling any pair of a cohort related when none is.
_FALSE_ALARM = 1e-4


def related_pairs(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray, chromosomes: np.ndarray
) -> pd.DataFrame:
    """The row numbers (`first`, `second`) and `kinship` of the pairs of relatives, closest first.

    With few variants, only the pairs that also stand out from the noise are found.
    """
    rows = np.flatnonzero(donors)
    found = [np.empty((3, 0))]
    calls = _independent_calls(genotypes, donors, variants, chromosomes)
    if len(calls) >= _FEWEST_VARIANTS:
        parts = [_pack(part) for part in np.array_split(calls, _N_PARTS)]
        whole, threshold = np.concatenate(parts, axis=2), max(_RELATED, _noise_ceiling(parts))
        for donor in range(1, len(rows)):
            kinship = _kinship(whole, np.full(donor, donor), np.arange(donor))
            if len(close := np.flatnonzero(kinship > threshold)):
                # Relatives are alike all along the genome, and not only in one region such as the MHC.
                by_part = [_kinship(part, np.full(len(close), donor), close) for part in parts]
                close = close[np.median(by_part, axis=0) > threshold / 2]
                found.append(np.array([close, np.full(len(close), donor), kinship[close]]))
        found = [_above_background(np.hstack(found), whole)]
    pairs = pd.DataFrame(np.hstack(found).T, columns=["first", "second", "kinship"])
    pairs[["first", "second"]] = rows[pairs[["first", "second"]].to_numpy(dtype=int)]
    return pairs.sort_values("kinship", ascending=False, kind="stable")


def has_duplicates(pairs: pd.DataFrame) -> bool:
    """Whether any pair has one genome."""
    return bool((pairs["kinship"] > _DUPLICATE).any())


def set_aside(pairs: pd.DataFrame, call_rates: np.ndarray) -> list[int]:
    """Few donors without whom no pair is left. Those with most relatives go first, then those with fewer calls."""
    relatives = defaultdict(set)
    for first, second in zip(pairs["first"], pairs["second"], strict=True):
        relatives[first].add(second)
        relatives[second].add(first)
    queue = [(-len(others), call_rates[donor], -donor) for donor, others in relatives.items()]
    heapq.heapify(queue)
    removed = []
    while queue:
        count, rate, negated = heapq.heappop(queue)
        others = relatives[-negated]
        if len(others) == -count:
            removed.append(-negated)
            for other in others:
                relatives[other].discard(-negated)
        elif others:  # some of its relatives have gone since it was queued
            heapq.heappush(queue, (-len(others), rate, negated))
    return removed


def describe_pairs(pairs: pd.DataFrame, names: pd.Index) -> str:
    """The start of the warning about relatives."""
    listed = [
        f"{names[first]} and {names[second]} ({kinship:.2f})"
        for first, second, kinship in pairs[:11].itertuples(index=False)
    ]
    text = f"{len(pairs)} pairs of donors are related, with this kinship: {examples(listed, 10)}."
    if n_duplicates := (pairs["kinship"] > _DUPLICATE).sum():
        text += f" The first {n_duplicates} are duplicates: samples of one person, or identical twins."
    return text


def _independent_calls(
    genotypes: AnnData, donors: np.ndarray, variants: np.ndarray, chromosomes: np.ndarray
) -> np.ndarray:
    """Variants x donors: a pruned sample of hard calls, with -1 for a missing call or an uncertain dosage."""
    n_donors = int(donors.sum())
    prune = Pruner(usual_max_r2(n_donors, _LD_WINDOW), _LD_WINDOW, n_donors)
    kept = [np.empty((0, n_donors), dtype=np.int8)]
    for numbers, block in iter_variant_blocks(genotypes, donors, spread_sample(variants, _N_SAMPLED)):
        rounded = np.rint(block)
        certain = np.abs(block - rounded) <= 0.2
        # Poorly imputed dosages lie near the mean in every donor, which would make all donors alike.
        usable = certain.sum(axis=1) >= 0.7 * (n_donors - np.isnan(block).sum(axis=1))
        usable &= np.mean(rounded == 1, axis=1) <= 0.5 + 2 / np.sqrt(n_donors)
        usable &= ~np.isnan(standardize(block))
        if usable.any():
            usable[usable] = prune(block[usable], chromosomes[numbers[usable]])
            kept.append(np.where(certain[usable], rounded[usable], -1).astype(np.int8))
    return np.vstack(kept)


def _pack(calls: np.ndarray) -> np.ndarray:
    """Donors x 3 x words: a bit for each variant, set where the donor has 0, 1 or 2 alleles."""
    padded = np.full((calls.shape[1], -(-len(calls) // 64) * 64), -1, dtype=np.int8)
    padded[:, : len(calls)] = calls.T
    return np.stack([np.packbits(padded == count, axis=1).view(np.uint64) for count in range(3)], axis=1)


def _noise_ceiling(parts: list[np.ndarray]) -> float:
    """The kinship that no pair of unrelated donors should reach by chance."""
    n_donors = len(parts[0])
    first = np.arange(2000) % n_donors
    second = (first + 1 + np.arange(2000) * 7919 % (n_donors - 1)) % n_donors
    by_part = np.array([_kinship(part, first, second) for part in parts])
    standard_error = np.sqrt(np.median(by_part.var(axis=0, ddof=1)) / len(parts))
    return float(-ndtri(_FALSE_ALARM / (n_donors * (n_donors - 1) / 2)) * standard_error)


def _above_background(pairs: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Drop the distant pairs (columns of first, second, kinship) that are hardly closer than many others.

    People whose two parents come from distant populations are unusually heterozygous, and all look a little related.
    """
    if len(bits) <= 2 * _MOST_RELATIVES:
        return pairs
    members, background = pairs[:2].astype(int), np.zeros(len(bits))
    for donor in np.unique(members[:, pairs[2] < _FIRST_DEGREE]):
        kinship = _kinship(bits, np.full(len(bits), donor), np.arange(len(bits)))
        background[donor] = np.sort(kinship)[-2 - _MOST_RELATIVES]  # the last is the donor itself
    return pairs[:, (pairs[2] >= _FIRST_DEGREE) | (pairs[2] - background[members].min(axis=0) > _RELATED / 2)]


@njit(nogil=True, cache=CACHE)
def _count_bits(word: np.uint64) -> np.int64:
    # LLVM turns this loop into one instruction.
    count = np.int64(0)
    while word:
        word &= word - np.uint64(1)
        count += 1
    return count


@njit(nogil=True, cache=CACHE)
def _kinship(bits: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The kinship of each pair of donors, over the variants that both have calls for; at least -1."""
    kinship = np.empty(len(first))
    for pair in range(len(first)):
        a, b = bits[first[pair]], bits[second[pair]]
        only_a = only_b = both = opposite = np.int64(0)  # the first three count heterozygous calls
        for word in range(bits.shape[2]):
            only_a += _count_bits(a[1, word] & (b[0, word] | b[2, word]))
            only_b += _count_bits(b[1, word] & (a[0, word] | a[2, word]))
            both += _count_bits(a[1, word] & b[1, word])
            opposite += _count_bits((a[0, word] & b[2, word]) | (a[2, word] & b[0, word]))
        fewer = both + min(only_a, only_b)
        kinship[pair] = max(0.5 - (only_a + only_b + 4 * opposite) / (4 * fewer), -1.0) if fewer else -1.0
    return kinship
