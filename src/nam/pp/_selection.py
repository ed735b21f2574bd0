"""The cells and genes (or donors and SNPs) that have passed so far, and a record of each step."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from nam._matrix import check_values, expression_source, get_matrix, is_logged, map_row_blocks, match_genes
from nam._utils import check_choice, check_positive, examples, logger, warn

from ._kernels import column_sums
from ._subset import subset

QC_KEY = "nam_qc"


class Selection:
    """Masks of the rows and columns to keep. The data is copied only at the end, so an error changes nothing."""

    def __init__(
        self, adata: AnnData, layer: str | None = None, n_jobs: int | None = None, *, use_raw: bool = False
    ) -> None:
        if not isinstance(adata, AnnData):
            msg = f"Expected an AnnData object, not {type(adata).__name__}."
            raise TypeError(msg)
        self.adata, self.layer, self.n_jobs, self.use_raw = adata, layer, n_jobs, use_raw
        self.rows, self.columns = np.ones(adata.n_obs, dtype=bool), np.ones(adata.n_vars, dtype=bool)
        self.steps: list[tuple[str, str, str, int, int, int]] = []

    def record(self, step: str, unit: str, rule: str, before: int, after: int, remedy: str = "") -> None:
        """Add a line to the table, or raise if nothing is left."""
        if after == 0:
            msg = f"{step} would remove all {before} {unit}: none has {rule}. {remedy}".strip()
            raise ValueError(msg)
        logger.info("%s removes %d of %d %s", step, before - after, before, unit)
        self.steps.append((step, unit, rule, int(before), int(before - after), int(after)))

    def keep(self, passed: np.ndarray, step: str, unit: str, rule: str, remedy: str = "") -> None:
        """Drop the cells, genes or SNPs that have not `passed`."""
        mask = self.rows if unit == "cells" else self.columns
        self.record(step, unit, rule, mask.sum(), (mask & passed).sum(), remedy)
        mask &= passed
        if unit == "cells":
            self.__dict__.pop("gene_sums", None)

    @cached_property
    def source(self) -> AnnData:
        """The object whose matrix the filters judge: `adata`, or a stand-in for its `.raw`."""
        return expression_source(self.adata, self.layer, self.use_raw)

    @cached_property
    def gene_sums(self) -> np.ndarray:
        """For each gene, over the cells that are left: the cells that express it, and its total."""
        function = partial(_gene_sums, self.rows, is_logged(self.source, self.layer))
        sums = np.asarray(sum(map_row_blocks(function, get_matrix(self.source, self.layer), self.n_jobs)))[:, :2]
        if self.source.var_names.equals(self.adata.var_names):
            return sums
        columns = match_genes(self.adata.var_names, self.source.var_names)
        if (columns < 0).any():
            msg = f"`adata.raw` lacks the genes {examples(self.adata.var_names[columns < 0])}. Name them alike in both."
            raise ValueError(msg)
        return sums[columns]

    def result(self) -> AnnData:
        """A new object with what is left, and the steps appended to its table."""
        adata = subset(self.adata, self.rows, self.columns)
        table = pd.DataFrame(self.steps, columns=["step", "unit", "rule", "before", "removed", "after"])
        tables = [part for part in (adata.uns.get(QC_KEY, ()), table) if len(part)]
        if tables:
            adata.uns[QC_KEY] = pd.concat(tables, ignore_index=True).astype(dict.fromkeys(table.columns[:3], object))
        return adata

    def finish(self, *, copy: bool) -> AnnData | None:
        """Return the result, or put it in the place of the input."""
        result = self.result()
        if copy:
            return result
        AnnData.__init__(self.adata, result)
        return None


def _gene_sums(kept: np.ndarray, logged: bool, rows: slice, block: sparse.csr_matrix) -> np.ndarray:
    check_values(block, logged=logged)
    return column_sums(block.data, block.indices, block.indptr, kept[rows], block.shape[1])


def usual_range(values: np.ndarray, n_deviations: float, deviation: str) -> tuple[float, float]:
    """The range within `n_deviations` absolute deviations of the median."""
    check_positive("n_deviations", n_deviations)
    check_choice("deviation", deviation, ["mean", "median"])
    centre = float(np.median(values))
    distances = np.abs(values - centre)
    spread = float(np.mean(distances) if deviation == "mean" else np.median(distances))
    if spread == 0 and distances.any():
        warn('Most values are equal, so their median deviation is 0 and none is removed. Use deviation="mean".')
        return values.min(), values.max()
    return centre - n_deviations * spread, centre + n_deviations * spread
