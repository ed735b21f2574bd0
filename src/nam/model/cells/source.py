"""Sources of cells. The rest of the model asks them for statistics and never learns where the cells are."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .batch import Batch, Draw, Rows, Statistics, canonical_order
from .scaling import Scaling, fences, learn_scaling

T = TypeVar("T")

_LOG2_E = 1 / math.log(2)
_ROWS_FOR_FENCES = 20_000
_SMALLEST_BATCH, _LARGEST_BATCH = 1 << 12, 1 << 18


def batch_size(n_cells: int, n_batches: int) -> int:
    """Rows for about `n_batches` equal batches. The workers play no part, so they change no result."""
    # A power of two shares out evenly among the usual numbers of threads.
    most = 1 << max((n_cells // _SMALLEST_BATCH).bit_length() - 1, 0)
    count = max(min(n_batches, most), -(-n_cells // _LARGEST_BATCH))
    return -(-n_cells // count)


class Cells(ABC):
    """Cells with their donors, in batches. A subclass says how to map a function over the batches."""

    def __init__(self, sizes: np.ndarray, n_columns: int, batch_donors: Sequence[np.ndarray]) -> None:
        self.sizes = sizes
        self.n_cells = int(sizes.sum())
        self.batch_donors = batch_donors
        self.scaling = Scaling.identity(n_columns)
        self.extent = math.inf

    @abstractmethod
    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """`function(batch, *its_arguments)` for each batch, in the batches' order."""

    def learn_scaling(self, *, standardize: bool) -> None:
        """Set `scaling`, and `extent`, the largest scaled value."""
        limits = fences(self._sample(_ROWS_FOR_FENCES, seed=0))
        parts = self.map(Batch.spread, self._for_all(limits))
        self.scaling = learn_scaling(parts, standardize=standardize)
        extremes = np.array([extreme for part in parts for extreme in (part.lowest, part.highest)])
        self.extent = np.abs(self.scaling.apply(extremes)).max(initial=0)

    def sample(self, size: int, seed: int) -> np.ndarray:
        """About `size` scaled cells from all donors."""
        return self.scaling.apply(self._sample(size, seed))

    def statistics(
        self, coefficients: np.ndarray, log_weights: np.ndarray, *, moments: bool = True, overlap: bool = False
    ) -> Statistics:
        """One pass, at the precision of `coefficients`, reduced in a fixed order."""
        parts = self.map(Batch.statistics, self._for_kernel(coefficients, log_weights, moments, overlap))
        counts = np.zeros((len(self.sizes), len(coefficients)))
        for donors, part in zip(self.batch_donors, parts, strict=True):
            counts[donors] += part.counts
        all_moments, _, entropies, overlaps = zip(*parts, strict=True)
        return Statistics(np.sum(all_moments, axis=0), counts, sum(entropies), np.sum(overlaps, axis=0))

    def probabilities(self, coefficients: np.ndarray, log_weights: np.ndarray) -> sparse.csr_array:
        """Cells x atoms, in the input's order."""
        blocks, positions = zip(
            *self.map(Batch.probabilities, self._for_kernel(coefficients, log_weights)), strict=True
        )
        stacked = sparse.vstack(blocks, format="csr")
        del blocks
        order = np.empty(self.n_cells, np.intp)
        order[np.concatenate(positions)] = np.arange(self.n_cells)
        return stacked[order]

    def survey(
        self, coefficients: np.ndarray, log_weights: np.ndarray, rates: np.ndarray, seed: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pair entropies of the atoms; scaled cells drawn from each atom at its rate; and their atoms."""
        parts = self.map(Batch.survey, self._for_kernel(coefficients, log_weights, rates, seed))
        entropies, draws = zip(*parts, strict=True)
        draw = _join(draws)
        return np.sum(entropies, axis=0), self.scaling.apply(draw.rows), draw.strata

    def _sample(self, size: int, seed: int) -> np.ndarray:
        return _join(self.map(Batch.sample, self._for_all(size / self.n_cells, seed))).rows

    def _for_all(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments] * len(self.batch_donors)

    def _for_kernel(self, coefficients: np.ndarray, log_weights: np.ndarray, *rest: Any) -> list[tuple[Any, ...]]:
        weights = np.broadcast_to(log_weights, (len(self.sizes), len(coefficients))) * _LOG2_E
        weights = weights.astype(coefficients.dtype, order="C")
        coefficients = np.ascontiguousarray(coefficients * _LOG2_E)
        return [(weights[donors], self.scaling, coefficients, *rest) for donors in self.batch_donors]


class MemoryCells(Cells):
    """Cells in this process, passed over by a pool of threads."""

    def __init__(self, rows: Rows, donors: np.ndarray, n_donors: int, pool: Executor | None) -> None:
        order, keys = canonical_order(rows, donors, n_donors)
        size = batch_size(len(order), 32)
        parts = [slice(start, start + size) for start in range(0, len(order), size)]
        self.pool = pool
        self._map = pool.map if pool is not None and len(parts) > 1 else map
        self.batches = list(self._map(lambda part: Batch.gather(rows, donors, order[part], keys[part]), parts))
        super().__init__(np.bincount(donors), rows.shape[1], [batch.donors for batch in self.batches])

    def map(self, function: Callable[..., T], arguments: Sequence[tuple[Any, ...]]) -> list[T]:
        """Run on the pool."""
        return list(self._map(lambda batch, its: function(batch, *its), self.batches, arguments))


def _join(draws: Sequence[Draw]) -> Draw:
    """One draw, in an order that does not depend on how the cells were batched."""
    rows, strata, keys = map(np.concatenate, zip(*draws, strict=True))
    order = np.argsort(strata + keys)
    return Draw(rows[order], strata[order], keys[order])
