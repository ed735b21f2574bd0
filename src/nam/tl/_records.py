"""Write the records of the gene-level analyses."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam.get._genes import stored_params


def write_record(
    adata: AnnData, key: str, name: str, params: dict[str, Any], *, copy: bool, **tables: pd.DataFrame
) -> AnnData:
    """Store `tables` in `uns[key][name]`, drop what came from the old ones, and return the object."""
    stale = {name}
    if name == "markers":
        stale |= {"enrichment", "annotation"}
    if name == "enrichment" and stored_params(adata, key, "annotation").get("source") == "enrichment":
        stale.add("annotation")

    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    record = {name: _storable(table) for name, table in tables.items()}
    # Lists come back from a file as arrays and None may not come back at all, so store them that way.
    options = {
        option: np.array(value, dtype=object) if isinstance(value, list) else value
        for option, value in params.items()
        if value is not None and np.size(value)
    }
    had_names = "annotation" in stale and "annotation" in adata.uns[key]
    # A new dict, since a view shares the old one with its parent.
    kept = {field: value for field, value in adata.uns[key].items() if field not in stale}
    adata.uns[key] = {**kept, name: {"params": options, **record}}
    if had_names:
        adata.uns.pop(f"{key}_name_colors", None)
        if f"{key}_name" in adata.obs.columns:
            del adata.obs[f"{key}_name"]
    return adata


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Text as categoricals of plain strings: small, and written alike by every version of anndata."""
    table = table.reset_index(drop=True)
    for column in table.select_dtypes(exclude=["number", "bool"]).columns:
        values = table[column].astype("category").array
        table[column] = pd.Categorical.from_codes(values.codes, values.categories.astype(object))
    return table
