"""Other ways to cluster cells or donors."""

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.preprocessing import scale

MOST_FOR_EXACT_NEIGHBOURS = 100_000


def approximate_neighbours():
    from pynndescent import PyNNDescentTransformer

    class AsMatrix(PyNNDescentTransformer):
        """scanpy 1.11 cannot take the sparse arrays of pynndescent 0.8."""

        def fit_transform(self, points, y=None):
            return sparse.csr_matrix(super().fit_transform(points))

    return AsMatrix(n_neighbors=15, n_jobs=-1)


def leiden(pcs, resolutions, rng):
    """Labels at each resolution, on scanpy's default graph. Exact neighbours take too long for large cohorts."""
    import scanpy as sc

    adata = ad.AnnData(pcs)
    transformer = "sklearn" if len(pcs) <= MOST_FOR_EXACT_NEIGHBOURS else approximate_neighbours()
    sc.pp.neighbors(adata, use_rep="X", transformer=transformer)
    partitions = []
    for resolution in resolutions:
        sc.tl.leiden(adata, resolution, flavor="igraph", n_iterations=2, random_state=rng)
        partitions.append(adata.obs["leiden"].cat.codes.to_numpy())
    return partitions


def harmony(pcs, batches, rng, n_threads):
    """The PCs corrected for `batches`. harmonypy is GPL, so only the benchmarks use it."""
    import harmonypy

    table = pd.DataFrame({"batch": np.asarray(batches, str)})
    return np.asarray(
        harmonypy.run_harmony(pcs, table, "batch", random_state=rng, ncores=n_threads, verbose=False).Z_corr
    )


def log_ratios(counts):
    logs = np.log(counts + 0.5)
    return logs.sub(logs.mean(axis=1), axis=0)


def log_ratio_kmeans(counts, rng):
    """Labels from k-means on centred log ratios, with the k from 2 to 8 that has the best silhouette."""
    points = log_ratios(counts).to_numpy()
    partitions = (KMeans(k, n_init=10, random_state=rng).fit_predict(points) for k in range(2, min(9, len(points))))
    return max(partitions, key=lambda labels: silhouette_score(points, labels))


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
