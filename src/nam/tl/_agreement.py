"""Agreement of the OCs with an annotation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.metrics import adjusted_rand_score

from nam._store import cell_labels, check_writable, write_record
from nam._utils.ids import obs_column


def agreement(
    adata: AnnData, annotations: str | Sequence[str], *, key: str = "nam", copy: bool = False
) -> AnnData | None:
    """Compare the OCs with known cell types by the adjusted Rand index (ARI), overall and in each donor.

    The ARI is 1 for the same partition and about 0 for an unrelated one. Cells without an annotation are left out.

    Parameters
    ----------
    adata
        A fitted object.
    annotations
        One or more columns of ``obs``.
    key
        The key of the fit.
    copy
        Return a copy instead of changing `adata`.

    Returns
    -------
    A copy if `copy`, otherwise None. Sets ``uns[key]["agreement"]``, which :func:`nam.get.agreement` reads.
    """
    check_writable(adata, key, copy=copy)
    labels = cell_labels(adata, key)
    names = [annotations] if isinstance(annotations, str) else list(annotations)
    if not names:
        msg = "`annotations` is empty. Name a column of `obs` that holds cell types."
        raise ValueError(msg)
    overall, by_donor = [], []
    for name in names:
        cells = pd.DataFrame({"known": pd.factorize(obs_column(adata, name))[0], "oc": labels["oc"].cat.codes})
        cells = cells.assign(donor=labels["donor"].array)[cells["known"] >= 0]
        if cells.empty:
            msg = f"`obs[{name!r}]` has no values. Name a column that holds cell types."
            raise ValueError(msg)
        rows = [(name, donor, len(own), _ari(own)) for donor, own in cells.groupby("donor", observed=True)]
        scores = [row[-1] for row in rows if row[-2] > 1]
        overall.append((name, len(cells), _ari(cells), np.median(scores) if scores else np.nan))
        by_donor += rows
    return write_record(
        adata,
        key,
        "agreement",
        {},
        copy=copy,
        table=pd.DataFrame(overall, columns=["annotation", "n_cells", "ari", "median_donor_ari"]),
        donor_table=pd.DataFrame(by_donor, columns=["annotation", "donor", "n_cells", "ari"]),
    )


def _ari(cells: pd.DataFrame) -> float:
    return adjusted_rand_score(cells["known"].to_numpy(), cells["oc"].to_numpy()) if len(cells) > 1 else np.nan
