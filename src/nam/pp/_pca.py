"""PCA of expression counts."""

import numpy as np
from anndata import AnnData

from nam._matrix import Projection, get_matrix, is_logged, store_projection
from nam._utils import check_count, check_positive, logger, make_rng
from nam._utils.threads import single_threaded_blas

from ._eigen import leading_eigenvectors
from ._expression import Expression
from ._subset import subset


def pca(
    adata: AnnData,
    n_comps: int = 50,
    *,
    layer: str | None = None,
    target_sum: float | None = None,
    scale: bool = True,
    logged: bool | None = None,
    mask_var: str | None = None,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Normalise, log, scale and reduce counts, leaving ``X`` as it is.

    The result is that of scanpy's ``normalize_total``, ``log1p``, ``scale`` and ``pca``, but sparse counts
    are never made dense. Dense, CSR, CSC, backed and Dask matrices all work.

    Parameters
    ----------
    adata
        Cells x genes.
    n_comps
        At most this many PCs; fewer if the cells or the genes that vary are too few.
    layer
        The layer with the counts; by default ``X``.
    target_sum
        The total that each cell is scaled to; by default the median over the cells that have counts.
    scale
        Give every gene variance 1.
    logged
        Whether the values are logged already, so that they are neither normalised nor logged again.
        By default they are if most are fractional and none exceeds 20, or if any is negative.
    mask_var
        A boolean column of ``var``, such as ``"highly_variable"``, with the genes to use. The totals of the
        cells still count every gene.
    rng
        The seed of the solver's start.
    n_jobs
        The number of threads; by default every core. Dask arrays use the active scheduler.
    copy
        Return a copy with the result, and leave `adata` as it is.

    Returns
    -------
    anndata.AnnData or None
        The copy if ``copy=True``. Sets these fields:

        ``obsm["X_pca"]``
            The scores.
        ``varm["PCs"]``
            The loadings. The largest of each PC is positive.
        ``uns["pca"]``
            ``variance``, ``variance_ratio``, ``params``, and the ``projection`` that places new cells.
    """
    matrix = get_matrix(adata, layer)
    check_count("n_comps", n_comps)
    if target_sum is not None:
        check_positive("target_sum", target_sum)
    if mask_var is not None and (mask_var not in adata.var.columns or adata.var[mask_var].dtype.kind != "b"):
        msg = f"`mask_var` must name a boolean column of `adata.var`, which {mask_var!r} does not."
        raise ValueError(msg)
    if adata.n_obs < 2:
        msg = "A PCA needs at least two cells."
        raise ValueError(msg)
    logged = is_logged(adata, layer) if logged is None else logged
    if logged:
        logger.info("The values are logged already, so they are not normalised or logged again")
    values = Expression(matrix, logged=logged, target_sum=target_sum, n_jobs=n_jobs)
    used = (values.variances > 0) & (True if mask_var is None else np.asarray(adata.var[mask_var], dtype=bool))
    if not used.any():
        msg = "No gene varies between the cells after normalisation. Check `layer` and `mask_var`."
        raise ValueError(msg)
    factors = 1 / np.sqrt(values.variances[used, None]) if scale else np.ones((used.sum(), 1))

    def for_all_genes(vectors: np.ndarray) -> np.ndarray:
        spread = np.zeros((adata.n_vars, vectors.shape[1]), dtype=np.float32)
        spread[used] = vectors
        return spread

    # Idle BLAS threads spin, and would take the cores from the threads that pass over the cells.
    with single_threaded_blas():
        variance, loadings = leading_eigenvectors(
            lambda vectors: factors * values.covariance_times(for_all_genes(factors * vectors))[used],
            size=len(factors),
            count=min(n_comps, len(factors), adata.n_obs - 1),
            rng=make_rng(rng),
        )
    weights, loadings = for_all_genes(factors * loadings), for_all_genes(loadings)
    scores = values.scores(weights)

    if copy:
        adata = subset(adata, np.ones(adata.n_obs, dtype=bool), np.ones(adata.n_vars, dtype=bool))
    adata.obsm["X_pca"], adata.varm["PCs"] = scores, loadings
    params = {"zero_center": True, "scale": bool(scale), "logged": bool(logged), "layer": layer, "mask_var": mask_var}
    adata.uns["pca"] = {
        "variance": variance,
        "variance_ratio": variance / (values.variances[used] @ factors[:, 0] ** 2),
        "params": params,
    }
    genes, importance = adata.var_names.to_numpy(dtype=object), loadings**2 @ variance / variance.sum()
    store_projection(adata, Projection(genes, weights, values.means, values.shares, importance, values.target_sum))
    return adata if copy else None
