"""The test of a partition against cohorts that have the same spread but no groups."""

from collections.abc import Sequence

import numpy as np

from nam.model.search.settings import SETTINGS

from .cohort import Cohort
from .partitions import Partition, PartitionSearch
from .views import View


def required_distance(n_donors: float) -> float:
    """The standard deviations by which a partition's score must exceed those of structureless cohorts."""
    usual = SETTINGS.null_distance * min(n_donors / SETTINGS.usual_donors, 1) ** 1.5
    return max(usual, SETTINGS.null_effect * n_donors**0.5)


def balanced_partitions(
    cohort: Cohort, views: Sequence[View], sizes: Sequence[int], rng: np.random.Generator
) -> dict[int, Partition]:
    """The best partitions of these sizes, with no tiny group. The cohort and its null get the same search."""
    return PartitionSearch(views, cohort.weights, max(sizes), rng, least_share=SETTINGS.least_share).run(sizes=sizes)


def null_distances(
    cohort: Cohort, partitions: Sequence[Partition], rng: np.random.Generator, *, quick: bool = False
) -> np.ndarray:
    """By how many standard deviations each partition's score exceeds that of as many groups in structureless cohorts.

    Drawing stops once the outcome is clear, or after the first draws if `quick`.
    """
    (step, most), required = SETTINGS.null_draws, required_distance(cohort.weights.sum())
    sizes, observed = [found.n_groups for found in partitions], np.array([found.score for found in partitions])
    scores: list[list[float]] = []
    while True:
        for _ in range(step):
            best = balanced_partitions(cohort, cohort.views_of(_without_groups(cohort, rng)), sizes, rng)
            scores.append([best[size].score if size in best else np.nan for size in sizes])
        # A number of groups that no structureless cohort reached counts as no better than one group.
        table = np.ma.masked_invalid(scores)
        distances = (observed - table.mean(0).filled(0)) / np.maximum(table.std(0).filled(1), 0.5)
        doubt = 2.5 * np.sqrt((1 + required**2 / 2) / len(scores))
        if quick or len(scores) >= most or abs(distances.max() - required) > doubt:
            return distances


def _without_groups(cohort: Cohort, rng: np.random.Generator) -> list[np.ndarray]:
    """The coordinates after a random rotation among the donors, which keeps every covariance and no cluster.

    This is a rotation test (Langsrud 2005), exact for one Gaussian. People and their repeat samples are rotated
    apart, so a person's samples stay as alike as they are. Categories are shuffled instead.
    """
    values, people = list(cohort.values), np.unique(cohort.profiles.people, return_inverse=True)[1]
    numeric = [view for view in cohort.numbers if not cohort.is_categorical(view)]
    for view in set(cohort.numbers) - set(numeric):
        values[view] = rng.permutation(values[view])
    if not numeric:
        return values
    joined = np.hstack([values[view] for view in numeric])
    centre = np.nanmean(joined, axis=0)
    centred, noise = np.nan_to_num(joined - centre), rng.standard_normal(joined.shape)

    def by_person(rows: np.ndarray) -> np.ndarray:
        sums = np.zeros((people.max() + 1, rows.shape[1]))
        np.add.at(sums, people, rows)
        return (sums / np.bincount(people)[:, None])[people]

    between, noise_between = by_person(centred), by_person(noise)
    rotated = _rotated(between, noise_between - noise_between.mean(0)) + _rotated(
        centred - between, noise - noise_between
    )
    rotated = np.where(np.isnan(joined), np.nan, rotated + centre)
    for view, part in zip(
        numeric, np.split(rotated, np.cumsum([values[view].shape[1] for view in numeric])[:-1], axis=1), strict=True
    ):
        values[view] = part
    return values


def _rotated(rows: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Rows with the same scatter matrix, spanned by the columns of `noise`."""
    if not rows.any():
        return rows
    _, roots, axes = np.linalg.svd(rows, full_matrices=False)
    rank = int((roots > 1e-9 * roots[0]).sum())
    basis, triangle = np.linalg.qr(noise[:, :rank])
    return (basis * np.sign(triangle.diagonal()) * roots[:rank]) @ axes[:rank]
