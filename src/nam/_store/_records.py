"""Write the record of an analysis into that of its fit."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._read import stored_fit, stored_params
from ._write import write


def write_record(
    adata: AnnData,
    key: str,
    name: str,
    params: dict[str, Any],
    *,
    copy: bool,
    obs: dict[str, Any] | None = None,
    **tables: pd.DataFrame,
) -> AnnData | None:
    """Store `tables` in `uns[key][name]`, and drop what came from the old ones."""
    stale = {name}
    if name == "markers":
        stale |= {"enrichment", "annotation"}
    if name == "enrichment" and stored_params(adata, key, "annotation").get("source") == "enrichment":
        stale.add("annotation")

    record = {name: _storable(table) for name, table in tables.items()}
    # Lists come back from a file as arrays and None may not come back at all, so store them that way.
    options = {
        option: np.array(value, dtype=object) if isinstance(value, list) else value
        for option, value in params.items()
        if value is not None and np.size(value)
    }
    kept = {field: value for field, value in stored_fit(adata, key).items() if field not in stale}
    return write(adata, key, {**kept, name: {"params": options, **record}}, obs=obs, copy=copy)


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Text as categoricals of plain strings: small, and written alike by every version of anndata."""
    table = table.reset_index(drop=True)
    for column in table.select_dtypes(exclude=["number", "bool"]).columns:
        values = table[column].astype("category").array
        table[column] = pd.Categorical.from_codes(values.codes, values.categories.astype(object))
    return table
