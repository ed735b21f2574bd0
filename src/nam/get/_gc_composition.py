"""Each GC's mean proportions of the OCs, with intervals."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import stats

from nam._store import donor_gcs

from ._composition import composition


def gc_composition(adata: AnnData, *, coverage: float = 0.95, key: str = "nam") -> pd.DataFrame:
    """Each GC's mean proportion of each OC, with a credible interval.

    The interval is that of a beta posterior under Jeffreys' prior. Each donor counts for as many independent
    cells as the OC's variation between donors of one GC allows. The labels are taken as given, so differences
    between GCs that were learnt from these same proportions look surer than they are.

    Parameters
    ----------
    adata
        A fitted object.
    coverage
        The probability inside the interval.
    key
        The key of the fit.

    Returns
    -------
    A row for each GC and OC: ``gc``, ``oc``, ``proportion``, ``lower`` and ``upper``.
    """
    if not 0 < coverage < 1:
        msg = f"`coverage` must lie between 0 and 1, not {coverage!r}."
        raise ValueError(msg)
    counts = composition(adata, normalize=False, key=key)
    gc = donor_gcs(adata, key)
    counts = counts.loc[gc.index]
    members = np.eye(len(gc.cat.categories))[gc.cat.codes]
    sizes = counts.to_numpy().sum(1, keepdims=True)
    shares = counts.to_numpy() / sizes
    weights = sizes / (1 + (sizes - 1) * _correlation_within_donors(shares, sizes, members))
    effective = members.T @ weights
    proportion = members.T @ (weights * shares) / effective
    lower, upper = stats.beta.interval(
        coverage, 0.5 + effective * proportion, 0.5 + effective * (1 - proportion).clip(0)
    )
    rows = pd.MultiIndex.from_product(
        [pd.Categorical(names, names) for names in (gc.cat.categories, counts.columns)], names=["gc", "oc"]
    )
    columns = {"proportion": proportion, "lower": np.minimum(lower, proportion), "upper": np.maximum(upper, proportion)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, rows).reset_index()


def _correlation_within_donors(shares: np.ndarray, sizes: np.ndarray, members: np.ndarray) -> np.ndarray:
    """For each OC, the moment estimate of phi in Var(share) = p (1 - p) (phi + (1 - phi) / n)."""
    n_members = members @ members.sum(0)[:, None]
    means = members @ (members.T @ shares) / n_members
    binomial = means * (1 - means) * (1 - 1 / n_members)
    excess = ((shares - means) ** 2 - binomial / sizes).sum(0)
    scale = (binomial * (1 - 1 / sizes)).sum(0)
    # With no two donors in one GC nothing is known, and each donor counts as one observation.
    return np.divide(excess, scale, out=np.ones_like(scale), where=scale > 0).clip(0, 1)
