"""Find leading eigenvectors while reading the data as few times as possible."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from nam._utils import logger, warn

_MAX_PASSES = 60
_TOLERANCE = 1e-3
# Products are taken in float32, so errors cannot fall below this fraction of the largest eigenvalue.
_FLOOR = 1e-6


def fix_signs(vectors: np.ndarray) -> np.ndarray:
    """Make the largest entry of each column positive. Of entries that tie within rounding error, the first counts."""
    sizes = np.abs(vectors)
    largest = np.argmax(sizes >= (1 - 1e-4) * sizes.max(axis=0), axis=0)
    return vectors * np.where(vectors[largest, np.arange(vectors.shape[1])] < 0, -1, 1)


def leading_eigenvectors(
    multiply: Callable[[np.ndarray], np.ndarray], size: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of a positive semi-definite operator, and their vectors, by block Lanczos.

    ARPACK asks for one vector at a time, which would read a matrix on disk hundreds of times.
    """
    width = min(size, max(32, 16 * -(-(count + 8) // 16)))
    basis = np.empty((size, min(size, _MAX_PASSES * width)), order="F")
    reduced = np.zeros((basis.shape[1],) * 2)
    block, stop = np.linalg.qr(rng.standard_normal((size, width)))[0], 0
    for n_passes in range(1, _MAX_PASSES + 1):
        start, stop = stop, stop + block.shape[1]
        basis[:, start:stop] = block
        known, image = basis[:, :stop], multiply(block)
        reduced[:stop, start:stop] = known.T @ image
        values, weights = eigh(reduced[:stop, :stop], lower=False, subset_by_index=(stop - count, stop - 1))
        remainder = image - known @ reduced[:stop, start:stop]
        residuals = np.linalg.norm(remainder @ weights[start:], axis=0)
        if stop == size or np.all(residuals <= _TOLERANCE * values + _FLOOR * values[-1]):
            logger.info("The PCA converged in %d passes", n_passes)
            break
        # The noise supplies new directions where the data has too low a rank to fill a block.
        block = remainder + 1e-9 * values[-1] / np.sqrt(size) * rng.standard_normal(remainder.shape)
        block = block[:, : size - stop]
        for _ in range(2):
            block = np.linalg.qr(block - known @ (known.T @ block))[0]
    else:
        warn(f"The last PCs have not converged in {_MAX_PASSES} passes. Ask for fewer.")
    return np.maximum(values[::-1], 0), fix_signs(known @ weights[:, ::-1])
