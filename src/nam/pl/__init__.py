"""Plots of a fit and of the analyses that explain it."""

from ._enrichment import enrichment
from ._marker_boxplot import marker_boxplot
from ._marker_dotplot import marker_dotplot
from ._pseudobulk_heatmap import pseudobulk_heatmap
from ._pseudobulk_violin import pseudobulk_violin
from ._volcano import volcano

__all__ = [
    "enrichment",
    "marker_boxplot",
    "marker_dotplot",
    "pseudobulk_heatmap",
    "pseudobulk_violin",
    "volcano",
]
