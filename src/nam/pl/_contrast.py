"""What the plots of tests share."""

import numpy as np
import pandas as pd


def contrast_title(table: pd.DataFrame) -> str:
    """The name of the one contrast in `table`."""
    oc, gc, reference = table.iloc[0][["oc", "gc", "reference"]]
    return f"OC {oc}: GC {gc} against {'the rest' if reference == 'rest' else f'GC {reference}'}"


def minus_log10(pvals: pd.Series) -> np.ndarray:
    """-log10 of p-values, finite for those that underflowed to zero."""
    return -np.log10(np.maximum(pvals.to_numpy(float), np.finfo(float).tiny))
