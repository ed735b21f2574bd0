"""Other ways to cluster cells or donors."""

import anndata as ad
import pandas as pd
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.preprocessing import scale


def leiden(pcs, resolutions, rng):
    """Labels at each resolution, on scanpy's default graph with exact neighbours."""
    import scanpy as sc

    adata = ad.AnnData(pcs)
    sc.pp.neighbors(adata, use_rep="X", transformer="sklearn")
    partitions = []
    for resolution in resolutions:
        sc.tl.leiden(adata, resolution, flavor="igraph", n_iterations=2, random_state=rng)
        partitions.append(adata.obs["leiden"].cat.codes.to_numpy())
    return partitions


def bayesian_mixture(pcs, rng):
    return BayesianGaussianMixture(n_components=50, random_state=rng).fit_predict(scale(pcs.astype(float)))


def mixture_by_bic(table, rng):
    """Labels from the Gaussian mixture with the best BIC, among up to 12 components of three shapes."""
    values = scale(table)
    mixtures = (
        GaussianMixture(n, covariance_type=shape, reg_covar=0.01, n_init=2, random_state=rng).fit(values)
        for n in range(1, min(12, len(table) // 4) + 1)
        for shape in ("tied", "diag", "full")
    )
    return pd.Series(min(mixtures, key=lambda mixture: mixture.bic(values)).predict(values), table.index)
