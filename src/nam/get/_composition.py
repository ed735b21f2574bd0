"""How donors and GCs are made up of OCs."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._store import cell_labels
from nam._utils import check_choice
from nam._utils.docs import shared_docs
from nam._utils.ids import drop_unused


@shared_docs
def composition(
    adata: AnnData, by: Literal["donor", "gc"] = "donor", *, normalize: bool = True, key: str = "nam"
) -> pd.DataFrame:
    """The share of each OC among the cells of each donor or GC.

    Parameters
    ----------
    {fitted}
    by
        A row for each donor, or for each GC with its donors' cells pooled.
    normalize
        Give proportions rather than numbers of cells.
    {key}

    Returns
    -------
    Donors or GCs x OCs, counted from the labels of the cells that `adata` holds now.

    Examples
    --------
    {small_fit}
    >>> counts = nam.get.composition(adata, normalize=False)
    >>> int(counts.to_numpy().sum()) == adata.n_obs
    True
    """
    check_choice("by", by, ("donor", "gc"))
    labels = cell_labels(adata, key)
    rows, ocs = drop_unused(labels[by].array), labels["oc"].array
    shape = len(rows.categories), len(ocs.categories)
    labelled = (rows.codes >= 0) & (ocs.codes >= 0)
    cells = np.ravel_multi_index((rows.codes[labelled], ocs.codes[labelled]), shape)
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)
    table = pd.DataFrame(counts, rows.categories.rename(by), ocs.categories.rename("oc"))
    return table.div(table.sum(axis=1), axis=0) if normalize else table
