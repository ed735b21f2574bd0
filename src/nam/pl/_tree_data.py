"""The atom tree with its present cut."""

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from nam._store import atom_tree, stored_fit

from ._plot_data import NothingToDrawError


class CutTree(NamedTuple):
    """The groups and resolution of each join, each atom's OC and share of the cells, and the cut."""

    pairs: np.ndarray
    heights: np.ndarray
    ocs: list[str]
    shares: np.ndarray
    resolution: float | None


def cut_tree(adata: AnnData, key: str) -> CutTree:
    """The tree. Its `resolution` is None if a number of OCs was asked for, or nothing was joined."""
    fit, tree = stored_fit(adata, key), atom_tree(adata, key)
    if not len(tree):
        msg = "This fit has a single atom, and so no tree. A fit with more PCs may find more."
        raise NothingToDrawError(msg)
    return CutTree(
        tree[:, :2].astype(int),
        tree[:, 2],
        [str(oc) for oc in fit["oc_of_atoms"]],
        fit["posterior"]["atom_weights"],
        fit["params"].get("resolution"),
    )
