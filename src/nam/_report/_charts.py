"""The numbers that the page's script draws."""

from typing import Any

import numpy as np
import pandas as pd

from ._findings import oc_titles
from ._results import Results

_DECIMALS = 4


def chart_data(results: Results) -> dict[str, Any]:
    """The donors that have cells, with their places, compositions and colourings, and the GCs' compositions."""
    donors, titles = results.tables["donors"].set_index("donor"), oc_titles(results)
    shares = results.tables["composition"].set_index("donor").fillna(0)
    shares = shares[shares.index.isin(donors.index)]
    donors = donors.loc[shares.index]
    positions, caption = _positions(results, shares)
    gcs = [str(gc) for gc in results.tables["gcs"]["gc"]]
    measures = donors.filter(["n_cells", "stability", *results.genotype_columns])
    colourings = [
        {"name": "GC", "levels": [f"GC {gc}" for gc in gcs], "values": [gcs.index(str(gc)) for gc in donors["gc"]]},
        *(_colouring(name, own) for name, own in results.traits.loc[shares.index].items()),
        *(_colouring(name, own) for name, own in measures.items()),
        *(_colouring(f"Share of {title}", shares.iloc[:, place]) for place, title in enumerate(titles.values())),
    ]
    means = results.tables["gc_composition"].astype({"gc": str, "oc": str})
    means = means.pivot(index="oc", columns="gc", values="proportion").reindex(index=list(titles), columns=gcs)
    return {
        "donors": [str(donor) for donor in shares.index],
        "cells": donors["n_cells"].tolist(),
        "positions": positions.T.round(_DECIMALS).tolist(),
        "caption": caption,
        "ocs": list(titles.values()),
        "shares": shares.to_numpy().round(_DECIMALS).tolist(),
        "colourings": colourings,
        "means": means.fillna(0).to_numpy().round(_DECIMALS).tolist(),
    }


def _positions(results: Results, shares: pd.DataFrame) -> tuple[np.ndarray, str]:
    if results.positions is not None and results.positions.shape[1] == 2:
        places = np.nan_to_num(results.positions.loc[shares.index].to_numpy(float))
        return places, "Donors lie close together if the model finds them alike."
    roots = np.sqrt(shares.to_numpy())
    left, lengths, _ = np.linalg.svd(roots - roots.mean(axis=0), full_matrices=False)
    places = np.pad(left * lengths, ((0, 0), (0, 1)))[:, :2]
    return places, "This map shows composition alone: the first two PCs of the square roots of the OCs' shares."


def _colouring(name: str, column: pd.Series) -> dict[str, Any]:
    if column.dtype.kind in "iuf" and column.nunique() > 2:
        numbers = column.to_numpy(float, na_value=np.nan)
        return {"name": name, "values": [float(f"{own:.5g}") if np.isfinite(own) else None for own in numbers]}
    labels = pd.Categorical(column).remove_unused_categories()
    levels = [f"{level:g}" if isinstance(level, float) else str(level) for level in labels.categories]
    return {"name": name, "levels": levels, "values": [code if code >= 0 else None for code in labels.codes.tolist()]}
