"""The donors of a fit."""

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._store import cell_labels, stored_fit
from nam._utils.ids import as_text

from ._jaccard import donor_stability


def donors(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """The donors with their GCs.

    Parameters
    ----------
    adata
        A fitted object.
    key
        The key of the fit.

    Returns
    -------
    A table indexed by donor.

    ``gc``, ``gc_prob``
        The likeliest GC and its probability.
    ``n_cells``
        The donor's cells in the fit.
    ``runner_up``
        The next likeliest GC; missing if there is only one.
    ``genotype_evidence``, ``cell_evidence``
        The log odds of `gc` against `runner_up` that the genotypes and the cells each contribute.
        A negative value speaks for the runner-up.
    ``stability``
        After :func:`nam.tl.stability`: how well the donor's GC matched its cluster in the other runs, from
        0 to 1 (the mean Jaccard index).
    ``PC1``, ...
        The genotype PCs that the fit used.
    """
    fit = stored_fit(adata, key)
    stored = fit["donors"]
    rows, best = np.arange(len(stored["ids"])), stored["gc_probabilities"].argmax(1)
    scores = fit["posterior"]["log_pi"] + stored["genotype_scores"] + stored["cell_scores"]
    labels = as_text(range(max(best.max() + 1, fit["n_gc"])))
    scores = scores[:, : len(labels)]
    scores[rows, best] = -np.inf
    second = scores.argmax(1)
    table = pd.DataFrame(
        {
            "gc": pd.Categorical.from_codes(best, labels),
            "gc_prob": stored["gc_probabilities"][rows, best],
            "n_cells": stored["n_cells"],
            "runner_up": pd.Categorical.from_codes(np.where(second == best, -1, second), labels),
        },
        index=donor_index(adata, key),
    )
    for source in ("genotype", "cell"):
        evidence = stored[f"{source}_scores"][rows, best] - stored[f"{source}_scores"][rows, second]
        table[f"{source}_evidence"] = np.where(second == best, np.nan, evidence)
    if "stability" in fit:
        table["stability"] = donor_stability(fit["stability"]["labels"].to_numpy(), best)
    return with_variables(table, genotype_pcs(adata, key))


def gc_probabilities(adata: AnnData, *, key: str = "nam") -> pd.DataFrame:
    """Each donor's probability of each GC.

    The probabilities are variational, and so tend to be too sure: see :func:`nam.tl.stability`.

    Parameters
    ----------
    adata
        A fitted object.
    key
        The key of the fit.

    Returns
    -------
    Donors x GCs. A last column may belong to a component that is no donor's likeliest.
    """
    values = stored_fit(adata, key)["donors"]["gc_probabilities"]
    return pd.DataFrame(values, donor_index(adata, key), as_text(range(values.shape[1])).rename("gc"), copy=True)


def genotype_pcs(adata: AnnData, key: str) -> pd.DataFrame:
    """The donors' variables as the user gave them: no columns for CAM and fiSAN, NaN if predicted without."""
    fit = stored_fit(adata, key)
    return pd.DataFrame(
        fit["donors"]["genotype_pcs"], donor_index(adata, key), as_text(fit["genotype_names"]), copy=True
    )


def donor_index(adata: AnnData, key: str) -> pd.Index:
    """The fit's donors, in the order of every stored array."""
    return as_text(stored_fit(adata, key)["donors"]["ids"]).rename("donor")


def with_variables(table: pd.DataFrame, variables: pd.DataFrame) -> pd.DataFrame:
    """`table` with the donor variables as further columns, renamed where they would clash."""
    clashes = {name: f"{name}_variable" for name in variables.columns if name in table.columns}
    return pd.concat([table, variables.rename(columns=clashes)], axis=1)


def donor_gcs(adata: AnnData, key: str) -> pd.Series:
    """The GC of each donor that has labelled cells in `adata`, as `obs` names them."""
    first = cell_labels(adata, key).dropna().drop_duplicates("donor")
    return first["gc"].cat.remove_unused_categories().set_axis(as_text(first["donor"]))
