"""How alike the donors are."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial.distance import pdist, squareform

from nam import _store
from nam._utils.docs import shared_docs


@shared_docs
def donor_embedding(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The donors as points, with similar donors close together.

    The dimensions are the principal components of all views together, with the covariates taken out. Views that
    differ between the fit's GCs weigh more, so the map shows the GCs and is no test of them. Predicted donors lie
    on the reference's map.

    A nested model or a fit of release 0.1 stores no map. It gets the principal components of its own donors'
    centred log ratios of the OCs and their genotype PCs.

    Parameters
    ----------
    {fitted}
    {key}

    Returns
    -------
    Donors x dimensions, named ``dim1``, ``dim2``, ... For a subset of the cells, it lists the whole fitted cohort.

    Examples
    --------
    {small_fit}
    >>> nam.get.donor_embedding(adata)[["dim1", "dim2"]].shape
    (20, 2)
    """
    cohort = _store.fitted_donors(adata, key)
    if _store.has_grouping(adata, key):
        points = _store.donor_embedding(adata, key)
    else:
        ocs = _store.atom_tree(adata, key).oc_of_atoms
        logs = np.log(_store.atom_counts(adata, key) @ (ocs[:, None] == np.unique(ocs)) + 0.5)
        genotypes = (cohort.genotype_pcs / cohort.genotype_pcs.std().replace(0, 1)).fillna(0).to_numpy()
        points = _principal_components([logs - logs.mean(1, keepdims=True), genotypes])
    return pd.DataFrame(points, cohort.names, [f"dim{axis + 1}" for axis in range(points.shape[1])], copy=True)


@shared_docs
def donor_distances(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The Euclidean distances between the donors in :func:`nam.get.donor_embedding`.

    Parameters
    ----------
    {fitted}
    {key}

    Returns
    -------
    Donors x donors.

    Examples
    --------
    {small_fit}
    >>> nam.get.donor_distances(adata).shape
    (20, 20)
    """
    points = donor_embedding(adata, key=key)
    return pd.DataFrame(squareform(pdist(points)), points.index, points.index.rename("other"))


def _principal_components(views: list[np.ndarray]) -> np.ndarray:
    """Each view is scaled so that its main axis has variance 1."""
    centred = [values - values.mean(0) for values in views if values.size]
    joined = np.hstack([own * np.sqrt(len(own)) / max(np.linalg.norm(own, 2), 1e-6) for own in centred])
    _, singular, axes = np.linalg.svd(joined, full_matrices=False)
    axes = axes[: max((singular > 1e-6).sum(), 1)]
    return joined @ (axes.T * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(1)]))
