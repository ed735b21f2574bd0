"""The cells to draw and their UMAP, computed where `obsm` has none."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from anndata import AnnData

from nam._utils import check_count, logger, make_rng

from ._coordinates import cell_pcs, stored_umap
from ._plot_data import NothingToDrawError

MAX_CELLS = 30_000
_FEWEST_CELLS = 5
_MOST_FOR_EXACT_SEARCH = 100_000


def embed(
    adata: AnnData, rows: np.ndarray, max_cells: int | None, rng: int | np.random.Generator | None, key: str
) -> tuple[np.ndarray, np.ndarray]:
    """At most `max_cells` of the sorted `rows`, shuffled so that no donor is on top, and their places."""
    if max_cells is not None:
        check_count("max_cells", max_cells, _FEWEST_CELLS)
    generator, limit = make_rng(rng), max_cells or adata.n_obs
    seed = int(generator.integers(2**31))
    if len(rows) > limit:
        rows = np.sort(generator.choice(rows, limit, replace=False))
    if (places := stored_umap(adata, rows)) is None:
        # A small cohort is embedded whole, so that all its plots share one map.
        embedded = np.arange(adata.n_obs) if adata.n_obs <= limit else rows
        if len(embedded) < _FEWEST_CELLS:
            msg = f"A UMAP needs {_FEWEST_CELLS} cells, not {len(embedded)}. Choose a larger subset."
            raise NothingToDrawError(msg)
        points = cell_pcs(adata, embedded, key, standardized=True).to_numpy(np.float32)
        places = _remembered(points.tobytes(), points.shape[1], seed)[np.searchsorted(embedded, rows)]
    order = generator.permutation(len(rows))
    return rows[order], places[order]


# Keyed by the values themselves, so it serves views and copies and is never out of date.
@lru_cache(maxsize=8)
def _remembered(points: bytes, n_dims: int, seed: int) -> np.ndarray:
    return _run_umap(np.frombuffer(points, np.float32).reshape(-1, n_dims).copy(), seed)


def _run_umap(points: np.ndarray, seed: int) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors
    from umap import UMAP

    logger.info("Computing a UMAP of %d cells", len(points))
    options: dict[str, Any] = {"n_neighbors": min(15, len(points) - 1)}
    # Compiling umap-learn's approximate search takes far longer than an exact one of this size.
    if len(points) <= _MOST_FOR_EXACT_SEARCH:
        distances, neighbours = NearestNeighbors(**options).fit(points).kneighbors(points)
        options["precomputed_knn"] = neighbours, distances
    # umap-learn 0.6 warns unless told whether to keep the layout of 0.5.
    if "compatibility_layout" in UMAP().get_params():
        options["compatibility_layout"] = True
    # The spectral start can draw from NumPy's global generator, and the PCA start needs two dimensions.
    start = "pca" if np.count_nonzero(np.ptp(points, axis=0)) > 1 else "random"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"precomputed_knn\[2\]", UserWarning)
        return UMAP(**options, min_dist=0.5, init=start, random_state=seed, n_jobs=1).fit_transform(points)
