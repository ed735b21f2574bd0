"""The block-wise pass over an expression matrix, and what is computed with it."""

from ._blocks import check_values, count_stored, get_matrix, is_logged, iter_row_blocks, log_normalize, row_totals
from ._map import dask_row_chunks, map_row_blocks
from ._projection import Projection, has_projection, project, store_projection
from ._sums import TARGET_SUM, log_factor, sum_counts, sum_moments

__all__ = [
    "TARGET_SUM",
    "Projection",
    "check_values",
    "count_stored",
    "dask_row_chunks",
    "get_matrix",
    "has_projection",
    "is_logged",
    "iter_row_blocks",
    "log_factor",
    "log_normalize",
    "map_row_blocks",
    "project",
    "row_totals",
    "store_projection",
    "sum_counts",
    "sum_moments",
]
