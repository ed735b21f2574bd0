"""The choice among partitions: how many GCs there are, and whether there is more than one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nam.model.search.settings import SETTINGS

from .cohort import GENOTYPE, Cohort, GenotypePrior
from .one_group import balanced_partitions, null_distance, required_distance
from .partitions import Partition, PartitionSearch
from .profiles import Profiles


class Choice(NamedTuple):
    """The best partition into two or more groups, and whether it beat a single group."""

    partition: Partition
    accepted: bool

    @property
    def labels(self) -> np.ndarray:
        """Each donor's GC."""
        return self.partition.labels * self.accepted


def find_groups(
    profiles: Profiles, genotype_prior: GenotypePrior, max_groups: int, rng: np.random.Generator
) -> tuple[Cohort, Choice, np.ndarray]:
    """Search each view alone, then all together. Also returns donors x views: the clear groups of each view."""
    cohort = Cohort(profiles, genotype_prior)
    view_labels = np.zeros((len(cohort.weights), len(cohort.values)), np.intp)
    for position, view in enumerate(cohort.numbers if len(cohort.numbers) > 1 else ()):
        if not cohort.is_categorical(view):
            found = _best(cohort, [position], max_groups, rng, quick=True)
            view_labels[:, view] = found.labels * _is_clear(found, cohort.weights.sum(), leniency=2)
    # Where the views show different groups, the GCs are their combinations.
    starts = [*view_labels.T, np.unique(view_labels, axis=0, return_inverse=True)[1].ravel()]
    choice = choose(cohort, max_groups, rng, starts)
    if choice.accepted and profiles.shift_design.size:
        # The first estimate of a covariate's effect includes whatever share of each GC its levels happen to hold.
        cohort = Cohort(profiles, genotype_prior, choice.labels)
        choice = choice._replace(partition=_best(cohort, range(len(cohort.views)), max_groups, rng, [choice.labels]))
    if len(cohort.numbers) == 1:
        view_labels[:, cohort.numbers[0]] = choice.labels
    return cohort, choice, view_labels


def choose(
    cohort: Cohort, max_groups: int, rng: np.random.Generator, starts: Sequence[np.ndarray] = (), *, quick: bool = False
) -> Choice:
    """The groups that all views show together. A `quick` choice tries fewer starts and fewer structureless cohorts."""
    found = _best(cohort, range(len(cohort.views)), max_groups, rng, starts, quick=quick)
    n_donors = cohort.weights.sum()
    if found.n_groups == 1 or _is_clear(found, n_donors):
        return Choice(found, found.n_groups > 1)
    sizes = sorted({found.n_groups, 2}, reverse=True)
    balanced = balanced_partitions(cohort, cohort.views, sizes, rng)
    # A cut through a skewed cloud can beat a Gaussian one, but falls well short of a single group.
    if all(size not in balanced or balanced[size].score < -np.dot(SETTINGS.shortfall, (1, n_donors)) for size in sizes):
        return Choice(found, accepted=False)
    if null_distance(cohort, balanced, sizes, rng, quick=quick) <= required_distance(n_donors):
        return Choice(found, accepted=False)
    # The best two groups can be a few outliers and the rest, which is not what passed the test.
    is_lopsided = (
        found.n_groups == 2 and np.bincount(found.labels, cohort.weights).min() < SETTINGS.least_share * n_donors / 2
    )
    return Choice(balanced[2] if is_lopsided else found, accepted=True)


def _is_clear(found: Partition, n_donors: float, leniency: float = 1) -> bool:
    return found.score * leniency > (found.n_groups - 1) * SETTINGS.clear_evidence + SETTINGS.clear_per_donor * n_donors


def _best(
    cohort: Cohort,
    views: Sequence[int],
    max_groups: int,
    rng: np.random.Generator,
    starts: Sequence[np.ndarray] = (),
    *,
    quick: bool = False,
) -> Partition:
    """The best partition with two groups or more if there is one."""
    search = PartitionSearch([cohort.views[view] for view in views], cohort.weights, max_groups, rng, quick=quick)
    by_size = search.run(starts)
    several = [found for size, found in by_size.items() if size > 1]
    if not several:
        return by_size[1]
    # Real cells differ between donors at every scale, so their finer groups are judged against their clearest.
    others = [cohort.numbers[view] >= GENOTYPE for view in views]
    per_group = max((found.score - found.evidence[others].sum()) / found.n_groups for found in several)
    cost = np.clip(per_group - SETTINGS.group_allowance, 0, SETTINGS.most_group_cost * cohort.weights.sum())
    return max(several, key=lambda found: found.score - cost * found.n_groups)
