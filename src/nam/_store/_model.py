"""Read the stored model, for the tools and plots that continue from a fit."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam._utils import in_memory

from ._read import stored_fit


class AtomTree(NamedTuple):
    """The tree that joins atoms into OCs, with its present cut."""

    joins: np.ndarray
    """A row for each join: the two groups of atoms, and the highest resolution that joins them."""
    oc_of_atoms: np.ndarray
    atom_shares: np.ndarray


def atom_tree(adata: AnnData, key: str) -> AtomTree:
    """The tree of the fit."""
    fit = stored_fit(adata, key)
    return AtomTree(np.asarray(fit["tree"]), fit["oc_of_atoms"], fit["posterior"]["atom_weights"])


def atom_probabilities(adata: AnnData, key: str) -> sparse.csr_array:
    """Cells x atoms."""
    n_atoms, name = len(stored_fit(adata, key)["oc_of_atoms"]), f"{key}_atom_probs"
    if name not in adata.obsm:
        msg = f"`adata.obsm` has lost {name!r}. Restore it or run `nam.tl.fit` again."
        raise KeyError(msg)
    if adata.obsm[name].shape[1] != n_atoms:
        msg = f"`adata.obsm[{name!r}]` is not that of the stored fit, as after concatenating. Run `nam.tl.fit` again."
        raise ValueError(msg)
    return sparse.csr_array(in_memory(adata.obsm[name]))


def posterior(adata: AnnData, key: str) -> dict[str, Any]:
    """The posterior, as the model's `Posterior.as_dict` gave it."""
    return stored_fit(adata, key)["posterior"]


def standardization(adata: AnnData, key: str, of: Literal["cells", "donors"]) -> dict[str, np.ndarray]:
    """The `columns` that vary, with their `centre`, `scale` and `reach`. The posterior is in these units."""
    return stored_fit(adata, key)["standardization"][of]


def atom_counts(adata: AnnData, key: str) -> np.ndarray:
    """Fitted donors x atoms: the expected numbers of cells."""
    return stored_fit(adata, key)["donors"]["atom_counts"]


def given_type_names(adata: AnnData, key: str) -> pd.Index:
    """The cell type that each atom stands for in a fit with `labels_key`; none otherwise."""
    return pd.Index(stored_fit(adata, key).get("type_names", []), dtype=object)


def genotype_loadings(adata: AnnData, key: str) -> dict[str, Any] | None:
    """What projects genotypes onto the fit's genotype PCs, if `nam.pp` computed those."""
    return stored_fit(adata, key).get("genotype_loadings")


def search_tables(adata: AnnData, key: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for the end of each search, and a row for each of their iterations."""
    fit = stored_fit(adata, key)
    return fit["searches"].reset_index(drop=True), fit["trace"]


def is_prediction(adata: AnnData, key: str) -> bool:
    """Whether the labels come from `nam.tl.predict`."""
    return "predicted" in stored_fit(adata, key)["params"]
