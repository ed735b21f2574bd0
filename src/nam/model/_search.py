"""From nothing to an optimum: atoms on pooled cells first, then both levels together."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ._atom_search import AtomSearch, Effort
from ._cavi import Problem, State
from ._cells import MemoryCells
from ._climb import settle
from ._donor_search import DonorSearch
from ._donors import DonorLevel
from ._normal_wishart import NormalWishart, features
from ._proposals import kmeans

SAMPLE_SIZE = 30_000
_FIRST_ATOMS = 24
_POOLED = Effort(single_tries=2, patience=8, max_rounds=15, max_moves=60)
_ON_FEW_CELLS = Effort(single_tries=2, patience=12, max_rounds=30, max_moves=30)
_ON_MANY_CELLS = Effort(single_tries=1, patience=4, max_rounds=10, max_moves=3)
# While the clusters still change, settling all the way is wasted.
_LOOSER = 10


@dataclass(frozen=True)
class Search:
    """One independent search. `report` hears of each state that it reaches on all the cells."""

    problem: Problem
    tol: float
    rng: np.random.Generator
    pool: Executor | None
    report: Callable[[State], None]

    @property
    def _few_cells(self) -> bool:
        return self.problem.cells.n_cells <= SAMPLE_SIZE

    def explore(self) -> State:
        """Find atoms and GCs. Moves on more than a sample of the cells are left to `refine`."""
        level = self.problem.donor_level
        moments = self._pooled_atoms()
        coefficients = self.problem.atom_prior.coefficients(moments)
        statistics = self.problem.cells.statistics(coefficients, np.log(moments[:, 0] + 1e-3))
        donors = level.start(statistics.counts, np.ones((len(statistics.counts), 1)))
        # Pooled weights hide the donors' differences, which a few rounds bring out.
        state, _ = settle(self.problem.rounds_after(self.problem.state(statistics, donors)), 0, 3)
        self.report(state)
        state = self._regroup(state, DonorSearch.restart)
        return self._alternate(state) if self._few_cells else state

    def refine(self, state: State, max_iter: int) -> tuple[State, bool]:
        """Finish the best search, ending in float64. Also says whether it converged."""
        if not self._few_cells:
            state = self._alternate(state)
        rounds = self._reported(self.problem.rounds_after(state))
        state, converged = settle(rounds, self.tol * self.problem.cells.n_cells, max_iter)
        return next(self._reported(replace(self.problem, exact=True).rounds_after(state))), converged

    def _alternate(self, state: State) -> State:
        for _ in range(3 if self._few_cells else 1):
            before = _shape(state)
            state = self._regroup(self._atom_search().improve(state), DonorSearch.improve)
            if _shape(state) == before:
                break
        return state

    def _regroup(self, state: State, method: Callable) -> State:
        search = DonorSearch(self.problem.donor_level, state.cells.counts, self.rng)
        state = state.with_donors(method(search, state.donors))
        self.report(state)
        return self._atom_search().polish(self._reported(self.problem.rounds_after(state)), state)

    def _atom_search(self) -> AtomSearch:
        effort = _ON_FEW_CELLS if self._few_cells else _ON_MANY_CELLS
        tolerance = self.tol * self.problem.cells.n_cells * (1 if self._few_cells else _LOOSER)
        return AtomSearch(self.problem, effort, tolerance, self.rng, self.report)

    def _reported(self, rounds: Iterator[State]) -> Iterator[State]:
        for state in rounds:
            self.report(state)
            yield state

    def _pooled_atoms(self) -> np.ndarray:
        """The moments of a mixture fitted to a sample of the cells, as if they had one donor."""
        rows = self.problem.cells.sample(SAMPLE_SIZE, int(self.rng.integers(2**62)))
        cells = MemoryCells(rows, np.zeros(len(rows), np.intp), 1, self.pool)
        cells.extent = np.abs(rows).max()
        nested = self.problem.donor_level
        level = DonorLevel(
            np.ones((1, 1)), NormalWishart(np.zeros(0), 1, 1, 1), nested.gc_prior, nested.atom_prior, False
        )
        problem = Problem(cells, self.problem.atom_prior, level, exact=False)

        n_atoms = min(_FIRST_ATOMS, level.atom_prior.n_components, 1 + len(rows) // (4 * rows.shape[1] + 20))
        moments = _cluster_moments(rows, kmeans(rows, n_atoms, self.rng))
        counts = moments[None, :, 0].copy()
        rounds = problem.rounds(moments, counts, level.start(counts, np.ones((1, 1))))
        search = AtomSearch(problem, _POOLED, _LOOSER * self.tol * len(rows), self.rng, lambda _: None)
        return search.improve(search.polish(rounds, next(rounds))).cells.moments


def _cluster_moments(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    members = sparse.csc_array((np.ones(len(rows)), labels, np.arange(len(rows) + 1)))
    return sum(
        members[:, start : start + 1024] @ features(rows[start : start + 1024])
        for start in range(0, len(rows), 1024)
    )


def _shape(state: State) -> tuple[int, int]:
    return state.donors.omega.expected_log.shape
