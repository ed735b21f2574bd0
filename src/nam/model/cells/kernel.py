"""The compiled pass over cells: features, a product, a softmax and a second product, block by block.

The kernels are serial and release the GIL. They work at the precision of `coefficients`, in base-2
logarithms, and accumulate in float64. `values` is dimensions x cells, and the cells of the i-th
donor are `bounds[i]:bounds[i + 1]`.
"""

import math

import numpy as np
from numba import njit

from nam.model.special import COMPILE, exp2, log

BLOCK = 256
SMALLEST_PROBABILITY = 1e-3

_LOG_2 = math.log(2)
# The four arrays of a `Scaling`, and then the family's `product_pairs`.
FeatureRecipe = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@njit(**COMPILE)
def _fill_features(values: np.ndarray, start: int, size: int, recipe: FeatureRecipe, out: np.ndarray) -> None:
    columns, centre, scale, reach, pairs = recipe
    if size < BLOCK:
        out.fill(0)
    for i in range(size):
        out[0, i] = 1
    for a, column in enumerate(columns):
        source, target = values[column, start : start + size], out[1 + a]
        shift, factor, limit = centre[a], 1 / scale[a], reach[a]
        for i in range(size):
            target[i] = min(max(source[i] - shift, -limit), limit) * factor
    for pair in range(len(pairs)):
        first, second, target = out[1 + pairs[pair, 0]], out[1 + pairs[pair, 1]], out[1 + len(columns) + pair]
        for i in range(BLOCK):
            target[i] = first[i] * second[i]


@njit(**COMPILE)
def _add_weights(logits: np.ndarray, start: int, size: int, bounds: np.ndarray, weights: np.ndarray) -> None:
    donor = np.searchsorted(bounds, start, side="right") - 1
    while bounds[donor] < start + size:
        # Unsigned indices spare the check for negative ones, which would stop vectorisation.
        first, last = (np.uint64(max(bounds[donor] - start, 0)), np.uint64(min(bounds[donor + 1] - start, size)))
        for atom in range(len(logits)):
            weight = weights[donor, atom]
            for i in range(first, last):
                logits[atom, i] += weight
        donor += 1


@njit(**COMPILE)
def _add_counts(resp: np.ndarray, start: int, size: int, bounds: np.ndarray, counts: np.ndarray) -> None:
    donor = np.searchsorted(bounds, start, side="right") - 1
    while bounds[donor] < start + size:
        first, last = (np.uint64(max(bounds[donor] - start, 0)), np.uint64(min(bounds[donor + 1] - start, size)))
        for atom in range(len(resp)):
            total = resp.dtype.type(0)
            for i in range(first, last):
                total += resp[atom, i]
            counts[donor, atom] += total
        donor += 1


@njit(**COMPILE)
def _softmax(logits: np.ndarray, size: int) -> float:
    """Turn each column into probabilities, zero from `size` on, and return their entropy."""
    top = logits[0].copy()
    total, weighted = np.zeros_like(top), np.zeros_like(top)
    for atom in range(1, len(logits)):
        for i in range(BLOCK):
            top[i] = logits[atom, i] if logits[atom, i] > top[i] else top[i]
    for atom in range(len(logits)):
        for i in range(BLOCK):
            gap = logits[atom, i] - top[i]
            odds = exp2(gap)
            logits[atom, i] = odds
            total[i] += odds
            weighted[i] += odds * gap
    entropy = 0.0
    for i in range(size):
        entropy += log(np.float64(total[i])) - _LOG_2 * weighted[i] / total[i]
    for i in range(BLOCK):
        total[i] = (i < size) / total[i]
    for atom in range(len(logits)):
        for i in range(BLOCK):
            logits[atom, i] *= total[i]
    return entropy


@njit(**COMPILE)
def _accumulate_into(total: np.ndarray, part: np.ndarray) -> None:
    for row in range(total.shape[0]):
        for column in range(total.shape[1]):
            total[row, column] += part[row, column]


@njit(**COMPILE)
def accumulate(
    values: np.ndarray,
    bounds: np.ndarray,
    recipe: FeatureRecipe,
    coefficients: np.ndarray,
    weights: np.ndarray,
    with_moments: bool,
    with_overlap: bool,
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """The atoms' moments, the donors' counts, the entropy and the overlap xi' xi."""
    n_atoms, n_features = coefficients.shape
    features = np.empty((n_features, BLOCK), coefficients.dtype)
    resp = np.empty((n_atoms, BLOCK), coefficients.dtype)
    block_moments = np.empty_like(coefficients)
    moments, counts = np.zeros(coefficients.shape), np.zeros(weights.shape)
    overlap = np.zeros((n_atoms, n_atoms) if with_overlap else (0, 0))
    entropy = 0.0
    for start in range(0, values.shape[1], BLOCK):
        size = min(BLOCK, values.shape[1] - start)
        _fill_features(values, start, size, recipe, features)
        np.dot(coefficients, features, resp)
        _add_weights(resp, start, size, bounds, weights)
        entropy += _softmax(resp, size)
        _add_counts(resp, start, size, bounds, counts)
        if with_moments:
            _accumulate_into(moments, np.dot(resp, features.T, block_moments))
        if with_overlap:
            _accumulate_into(overlap, np.dot(resp, resp.T))
    return moments, counts, entropy, overlap


@njit(**COMPILE)
def _compress(resp: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    smallest = resp.dtype.type(min(SMALLEST_PROBABILITY, 0.5 / len(resp)))
    lengths, total = np.zeros(BLOCK, np.int32), np.zeros(BLOCK, resp.dtype)
    for atom in range(len(resp)):
        for i in range(BLOCK):
            kept = resp[atom, i] >= smallest
            lengths[i] += kept
            total[i] += resp[atom, i] * kept
    cursor = np.empty(BLOCK, np.uint32)
    filled = 0
    for i in range(BLOCK):
        cursor[i] = filled
        filled += lengths[i]
    data, indices = np.empty(filled, np.float32), np.empty(filled, np.int32)
    for atom in range(len(resp)):
        for i in range(BLOCK):
            if resp[atom, i] >= smallest:
                data[cursor[i]], indices[cursor[i]] = resp[atom, i] / total[i], atom
                cursor[i] += 1
    return data, indices, lengths[:size]


@njit(**COMPILE)
def probabilities(
    values: np.ndarray, bounds: np.ndarray, recipe: FeatureRecipe, coefficients: np.ndarray, weights: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each block, the cells' non-negligible probabilities (summing to one), their atoms and their number."""
    n_atoms, n_features = coefficients.shape
    features = np.empty((n_features, BLOCK), coefficients.dtype)
    resp = np.empty((n_atoms, BLOCK), coefficients.dtype)
    blocks = []
    for start in range(0, values.shape[1], BLOCK):
        size = min(BLOCK, values.shape[1] - start)
        _fill_features(values, start, size, recipe, features)
        np.dot(coefficients, features, resp)
        _add_weights(resp, start, size, bounds, weights)
        _softmax(resp, size)
        blocks.append(_compress(resp, size))
    return blocks
