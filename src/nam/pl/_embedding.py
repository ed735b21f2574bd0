"""The cells to draw and their UMAP, computed where `obsm` has none."""

from functools import lru_cache

import numpy as np
from anndata import AnnData

from nam._utils import check_count, logger, make_rng

from ._coordinates import cells_to_embed, stored_umap
from ._plot_data import NothingToDrawError

MAX_CELLS = 30_000
_FEWEST_CELLS = 5


def embed(
    adata: AnnData, rows: np.ndarray, max_cells: int | None, rng: int | np.random.Generator | None, key: str
) -> tuple[np.ndarray, np.ndarray]:
    """The cells to draw, and their places: at most `max_cells` of the sorted `rows`, shuffled to mix the donors."""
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
        points = cells_to_embed(adata, embedded, key).astype(np.float32)
        places = _remembered(points.tobytes(), points.shape[1], seed)[np.searchsorted(embedded, rows)]
    order = generator.permutation(len(rows))
    return rows[order], places[order]


# The cache's key is the cells' values, so views and copies find their UMAP, and changed values get a new one.
@lru_cache(maxsize=8)
def _remembered(points: bytes, n_dims: int, seed: int) -> np.ndarray:
    return _run_umap(np.frombuffer(points, np.float32).reshape(-1, n_dims).copy(), seed)


def _run_umap(points: np.ndarray, seed: int) -> np.ndarray:
    from ._layout import layout  # Importing Numba would slow down every other plot.

    logger.info("Computing a UMAP of %d cells", len(points))
    return layout(points, seed)
