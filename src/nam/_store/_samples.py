"""Group cells by donor and OC, and donors by person."""

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples
from nam._utils.ids import as_text, obs_column

from ._read import cell_labels, stored_fit


def split_cells(adata: AnnData, key: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Group the cells by donor and OC. Returns a table of these samples, and each cell's row in it.

    The table has `donor`, `gc`, `oc` and `n_cells`, sorted by donor and OC. An unlabelled cell gets the row -1.
    """
    labels = cell_labels(adata, key)
    donor, oc = (labels[name].cat.codes.to_numpy(np.int64) for name in ("donor", "oc"))
    labelled = np.flatnonzero((donor >= 0) & (oc >= 0))
    if not labelled.size:
        msg = "No cell of `adata` has both a donor and an OC."
        raise ValueError(msg)
    codes = np.full(adata.n_obs, -1)
    codes[labelled] = pd.factorize(donor[labelled] * (oc.max() + 1) + oc[labelled], sort=True)[0]
    one_cell = np.empty(codes.max() + 1, dtype=np.int64)
    one_cell[codes[labelled]] = labelled
    samples = labels.iloc[one_cell].reset_index(drop=True)
    return samples.assign(n_cells=np.bincount(codes[labelled])), codes


def renumber(codes: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """`codes` as positions among the samples where `keep` is true, and -1 elsewhere."""
    return np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)[codes]


def donor_people(adata: AnnData, key: str) -> pd.Series:
    """A number for the person that each donor was sampled from, indexed by donor.

    Donors share a number if the fit's `person_key` gives them the same value. Without that option, or
    without a value, a donor is a person of its own.
    """
    donors = cell_labels(adata, key)["donor"].cat
    people = np.arange(len(donors.categories))
    params = stored_fit(adata, key)["params"]
    person_key = params.get("person_key")
    # New donors need not have the reference's column.
    if person_key is not None and (person_key in adata.obs.columns or "predicted" not in params):
        if person_key not in adata.obs.columns:
            msg = f"`adata.obs` has lost the column {person_key!r}, the fit's `person_key`. Restore it."
            raise KeyError(msg)
        given, donor = pd.Categorical(obs_column(adata, person_key)), donors.codes.to_numpy()
        names = as_text(given.categories)
        numbers = np.where([bool(name.strip()) for name in names], pd.factorize(names)[0], -1)
        of_cells, of_donors = np.append(numbers, -1)[given.codes], np.full(len(people), -1)
        of_donors[donor] = of_cells
        if (differs := of_cells != of_donors[donor]).any():
            msg = (
                f"`obs[{person_key!r}]` varies within the donors "
                f"{examples(donors.categories[np.unique(donor[differs])])}. Give each donor one person."
            )
            raise ValueError(msg)
        people = pd.factorize(np.where(of_donors < 0, -1 - people, of_donors))[0]
    return pd.Series(people, donors.categories)
