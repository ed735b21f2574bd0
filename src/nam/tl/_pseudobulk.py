"""Summed counts of each donor in each OC."""

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._matrix import sum_counts
from nam._store import renumber, split_cells
from nam._utils import check_count, in_memory
from nam._utils.ids import obs_column


def pseudobulk(
    adata: AnnData, *, min_cells: int = 1, layer: str | None = None, n_jobs: int | None = None, key: str = "nam"
) -> AnnData:
    """Sum the counts of each donor in each OC.

    Parameters
    ----------
    adata
        The annotated data matrix, after :func:`nam.tl.fit`, with raw counts. May be dense, sparse, backed
        or Dask. It is left as it was.
    min_cells
        Leave out the sums of fewer cells than this.
    layer
        The layer with the counts, if they are not in `adata.X`.
    n_jobs
        The number of threads. By default every core.
    key
        The `key_added` of the fit.

    Returns
    -------
    anndata.AnnData
        One row for each donor and OC, with the sums in `X` as a dense integer array and a copy of `var`.
        `obs` has `donor`, `gc`, `oc`, `n_cells`, `total_counts`, and every other column of `adata.obs`
        that has one value for each donor.
    """
    check_count("min_cells", min_cells)
    samples, codes = split_cells(adata, key)
    keep = samples["n_cells"].to_numpy() >= min_cells
    if not keep.any():
        most = samples["n_cells"].max()
        msg = f"No donor has {min_cells} cells in one OC; the most is {most}. Lower `min_cells`."
        raise ValueError(msg)
    counts, totals = sum_counts(adata, layer, renumber(codes, keep), n_jobs=n_jobs)

    obs = samples.assign(total_counts=0)
    labels = [f"{key}_{level}" for level in ("gc", "oc", "atom")]
    traits = donor_traits(adata, [name for name in adata.obs.columns if name not in {*obs, *labels}], samples, codes)
    obs = pd.concat([obs, traits], axis=1)[keep].assign(total_counts=totals)
    obs.index = pd.Index([f"{donor}_{oc}" for donor, oc in zip(obs["donor"], obs["oc"], strict=True)])
    return AnnData(counts, obs=obs, var=in_memory(adata.var).copy())


def donor_traits(adata: AnnData, columns: list[str], samples: pd.DataFrame, codes: np.ndarray) -> pd.DataFrame:
    """Those `columns` of `adata.obs` that have one value for each donor, with a row for each sample."""
    cells = np.flatnonzero(codes >= 0)
    sample_donors = samples["donor"].cat.codes.to_numpy()
    cell_donors = sample_donors[codes[cells]]
    one_cell = np.zeros(sample_donors.max() + 1, dtype=np.int64)
    one_cell[cell_donors] = cells

    def is_constant(values: pd.Series, some: slice) -> bool:
        own, donors = values.array[cells[some]], values.array[one_cell[cell_donors[some]]]
        return pd.Series(own).equals(pd.Series(donors))

    traits = {}
    for name in columns:
        values = obs_column(adata, name)
        # Most columns vary between cells, and a few cells are enough to see that.
        if is_constant(values, slice(1000)) and is_constant(values, slice(None)):
            traits[name] = values.array[one_cell[sample_donors]]
    return pd.DataFrame(traits, index=samples.index)
