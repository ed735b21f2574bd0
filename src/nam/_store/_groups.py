"""Describe how labels group the cells, so that each group is found again after the labels change."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from ._checksums import checksums, matching


class Groups(NamedTuple):
    """The labels of one level at one time, and two ways to recognise them later.

    Checksums recognise a group that still has exactly the same cells. The fit's own clusters recognise it after
    subsetting too, provided that it is made of whole clusters.
    """

    names: np.ndarray
    checksums: np.ndarray
    """One for each name, or none if they are unknown."""
    of_clusters: np.ndarray
    """For each of the fit's clusters, the position of the name that most of its cells have, or -1."""
    is_mixed: np.ndarray
    """For each name, whether it shares one of the fit's clusters with another name."""


class Changes(NamedTuple):
    """What became of each earlier group."""

    successors: np.ndarray
    """The position of the present group that holds most of its cells, or -1 if none does."""
    is_merged: np.ndarray
    """Whether another earlier group has the same successor."""
    is_altered: np.ndarray
    """Whether it was split, exchanged cells with others, or cannot be traced."""
    has_new_groups: bool


def describe(adata: AnnData, labels: pd.Categorical, clusters: np.ndarray | None, n_clusters: int) -> Groups:
    """The groups of `labels`, whose categories all have cells. `clusters` is the fit's label of each cell, or -1."""
    n_names = len(labels.categories)
    of_clusters, is_mixed = np.full(n_clusters, -1), np.zeros(n_names, bool)
    if clusters is not None:
        known = (clusters >= 0) & (labels.codes >= 0)
        of_cells, pairs = pd.factorize(clusters[known].astype(np.int64) * n_names + labels.codes[known])
        cluster, name = np.divmod(pairs[np.argsort(-np.bincount(of_cells), kind="stable")], n_names)
        found, commonest = np.unique(cluster, return_index=True)
        of_clusters[found] = name[commonest]
        is_mixed[name[np.bincount(cluster)[cluster] > 1]] = True
    return Groups(labels.categories.to_numpy(object), checksums(adata, labels), of_clusters, is_mixed)


def compare(then: Groups, now: Groups) -> Changes:
    """Trace each group of `then` by its checksum, or else by the fit's clusters, or else by its name."""
    n_groups, has_checksums = len(then.names), len(then.checksums) > 0
    by_checksum = matching(then.checksums, now.checksums) if has_checksums else np.full(n_groups, -1)
    by_cluster, is_split, has_clusters = _by_cluster(then, now)
    by_name = pd.Index(now.names, dtype=object).get_indexer(then.names)
    by_name[np.isin(by_name, by_checksum)] = -1

    is_intact = by_checksum >= 0
    successors = np.select([is_intact, has_clusters], [by_checksum, by_cluster], by_name)
    has_new_groups = not np.isin(np.arange(len(now.names)), successors).all()
    # A name is trusted on a subset. If no cell was removed, another checksum means that cells were moved.
    doubts_names = has_new_groups or (has_checksums and then.checksums.sum() == now.checksums.sum())
    has_same_checksum = has_checksums and then.checksums == np.append(now.checksums, np.nan)[successors]
    is_altered = ~(is_intact | has_same_checksum) & np.where(has_clusters, is_split, doubts_names)
    is_merged = (successors >= 0) & pd.Index(successors).duplicated(keep=False)
    return Changes(successors, is_merged, is_altered, has_new_groups)


def _by_cluster(then: Groups, now: Groups) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each earlier group: its successor, whether it was split, and whether the clusters can tell."""
    positions = np.arange(len(then.names))
    successors = np.full(len(positions), -1)
    if len(then.of_clusters) != len(now.of_clusters) or (now.of_clusters < 0).all():
        return successors, np.zeros(len(positions), bool), np.zeros(len(positions), bool)
    both = (then.of_clusters >= 0) & (now.of_clusters >= 0)
    old, new = then.of_clusters[both], now.of_clusters[both]
    found, first = np.unique(old, return_index=True)
    successors[found] = new[first]
    is_split = np.isin(positions, old[(successors[old] != new) | now.is_mixed[new]])
    return successors, is_split, np.isin(positions, then.of_clusters) & ~then.is_mixed


def successor_names(then: Groups, now: Groups, changes: Changes) -> list[str]:
    """The present name of each earlier group. One without a successor keeps its name, unless that is taken."""
    taken = set(now.names)
    return [
        now.names[successor] if successor >= 0 else f"former {name}" if name in taken else name
        for name, successor in zip(then.names, changes.successors, strict=True)
    ]
