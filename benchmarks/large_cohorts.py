"""Cohorts of OneK1K's size for the timings, drawn from a smaller set of cells with Gaussian jitter."""

import anndata as ad
import numpy as np
import pandas as pd
import real_data

import nam

JITTER = 0.7
DONORS_IN_POOL = 13
_DRAWN_AT_ONCE = 100_000


def kang_cells():
    adata = real_data.read_cohort("kang_ctrl")
    return adata.obsm["X_pca"], adata.obs["cell_type"].cat.codes.to_numpy()


def twin_cells():
    """Cells like those of a PCA of blood: 8 unequal types that overlap, each stretched along axes of its own."""
    rng, n_cells, n_pcs = np.random.default_rng(0), 12_000, 50
    shares, decay = np.geomspace(50, 1, 8), 1 / np.arange(1, n_pcs + 1)
    types = rng.choice(len(shares), n_cells, p=shares / shares.sum())
    centres, axes = rng.normal(0, 9 * decay, (8, n_pcs)), rng.normal(0, 1.5 * np.sqrt(decay), (8, 3, n_pcs))
    gradients = np.einsum("ia,iap->ip", rng.exponential(size=(n_cells, 3)) - 1, axes[types])
    cells = centres[types] + gradients + rng.normal(0, 1.2, (n_cells, n_pcs)) * rng.lognormal(0, 0.25, (n_cells, 1))
    cells -= cells.mean(0)
    return cells @ np.linalg.svd(cells, full_matrices=False).Vh.T, types


def cohort(source, n_donors=961, cells_per_donor=968, n_pcs=30):
    """Cells sorted by donor, and genotype PCs or None. Only "lifelike" has groups of donors."""
    if source == "lifelike":
        return nam.datasets.simulate(n_donors=n_donors, cells_per_donor=cells_per_donor, n_pcs=n_pcs)
    cells, types = {"kang": kang_cells, "twin": twin_cells}[source]()
    rng = np.random.default_rng(0)
    chosen = rng.integers(len(cells), size=n_donors * cells_per_donor)
    pcs = np.empty((len(chosen), n_pcs), np.float32)
    # Drawing in parts keeps the peak memory that of the fit.
    for start in range(0, len(chosen), _DRAWN_AT_ONCE):
        part = slice(start, start + _DRAWN_AT_ONCE)
        pcs[part] = cells[chosen[part], :n_pcs] + rng.normal(0, JITTER, pcs[part].shape)
    donors = np.repeat(np.arange(n_donors), cells_per_donor)
    codes = {"donor": donors, "pool": donors // DONORS_IN_POOL, "true_oc": types[chosen]}
    obs = {name: pd.Categorical.from_codes(own, np.arange(own.max() + 1).astype(str)) for name, own in codes.items()}
    return ad.AnnData(obs=pd.DataFrame(obs, pd.RangeIndex(len(pcs)).astype(str)), obsm={"X_pca": pcs}), None
