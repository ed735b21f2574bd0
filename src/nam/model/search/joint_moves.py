"""Moves of GCs that the cells follow.

Where atoms overlap, a donor's counts lean towards the weights of its GC. That hides the differences within a GC and
inflates those between GCs, so a move can lose at fixed counts and yet win once the cells have answered it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from nam.model.inference.rounds import Problem, State

from .climb import Effort, overtake, settle
from .gc_moves import DonorSearch

_SPLITS_PER_MERGE = 3


def regroup_with_cells(
    problem: Problem,
    state: State,
    effort: Effort,
    rng: np.random.Generator,
    polish: Callable[[Iterator[State], State], State],
) -> State:
    """Split and merge GCs while that raises the bound."""
    for _ in range(effort.max_moves):
        search = DonorSearch(problem.donor_level, state.cells.counts, rng)
        # Rounds alone raise the bound too, and a move must not get the credit for that.
        unmoved, _ = settle(problem.rounds_after(state), 0, effort.patience)
        for donors in search.near_misses(state.donors, _SPLITS_PER_MERGE * effort.single_tries, effort.single_tries):
            rounds = problem.rounds_after(state.with_donors(donors))
            if (better := overtake(rounds, unmoved.elbo + search.tolerance, effort.patience)) is not None:
                state = polish(rounds, better)
                break
        else:
            return unmoved
    return state
