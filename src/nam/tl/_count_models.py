"""Negative-binomial tests of the last column of a design, by PyDESeq2 or edgeR.

Each takes counts as donors x genes and returns `log2fc`, `score` and `pval` for each gene.
"""

import warnings

import numpy as np
import pandas as pd

from nam._utils import import_extra, logger


def run_pydeseq2(counts: np.ndarray, design: np.ndarray, n_jobs: int) -> pd.DataFrame:
    """DESeq2's Wald test."""
    # Importing PyDESeq2 changes the warning filters, and it warns of each fallback in each contrast.
    with warnings.catch_warnings(record=True) as caught:
        from pydeseq2.dds import DeseqDataSet
        from pydeseq2.ds import DeseqStats

        from ._batched_inference import BatchedInference

        warnings.simplefilter("always")
        metadata = pd.DataFrame(design).rename(index=str, columns=str)
        inference = BatchedInference(n_jobs)
        # The median of ratios uses only genes without a zero, and needs a fair number of them.
        complete = counts.all(axis=0).sum() >= min(20, counts.shape[1])
        data = DeseqDataSet(
            counts=pd.DataFrame(counts).rename(index=str, columns=str),
            metadata=metadata,
            design=metadata,
            size_factors_fit_type="ratio" if complete else "poscounts",
            inference=inference,
            quiet=True,
        )
        data.deseq2()
        contrast = np.eye(design.shape[1])[-1]
        tests = DeseqStats(data, contrast, independent_filter=False, inference=inference, quiet=True)
        tests.summary()
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        logger.info("PyDESeq2: %s", message)
    columns = {"log2FoldChange": "log2fc", "stat": "score", "pvalue": "pval"}
    return tests.results_df[list(columns)].rename(columns=columns).reset_index(drop=True)


def run_edger(counts: np.ndarray, design: np.ndarray, *, legacy: bool) -> pd.DataFrame:
    """The quasi-likelihood F-test of edgeR after TMM normalisation; `legacy` is the method of edgeR 3."""
    edger = import_extra("edgepython", extra="edger", purpose="The edgeR test")
    data = edger.calc_norm_factors(edger.make_dgelist(counts.T.astype(float)))
    if legacy:
        data = edger.estimate_disp(data, design=design)
    fit = edger.glm_ql_fit(data, design=design, legacy=legacy)
    table = edger.glm_ql_ftest(fit, coef=design.shape[1] - 1)["table"].reset_index(drop=True)
    score = np.sign(table["logFC"]) * np.sqrt(table["F"].clip(lower=0))
    return pd.DataFrame({"log2fc": table["logFC"], "score": score, "pval": table["PValue"]})
