"""Access to `adata.uns[key]`."""

from typing import Any

import pandas as pd
from anndata import AnnData

from nam._utils import in_memory, is_dask
from nam._utils.ids import as_text, donor_labels, obs_column

FORMAT_VERSION = 1


def stored_fit(adata: AnnData, key: str) -> dict[str, Any]:
    """The record that `nam.tl.fit` left under `key`."""
    fit = adata.uns.get(key)
    if not hasattr(fit, "keys") or "format_version" not in fit:
        msg = f"`adata.uns[{key!r}]` holds no fit. Run `nam.tl.fit` first, or pass the `key` it was given."
        raise KeyError(msg)
    if is_dask(fit.get("tree")):
        fit = adata.uns[key] = _loaded(fit)
    if fit["format_version"] > FORMAT_VERSION:
        msg = (
            f"This fit is stored in format {fit['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade nested-atoms."
        )
        raise ValueError(msg)
    return fit


def stored_result(adata: AnnData, key: str, name: str, *, made_by: str) -> dict[str, Any]:
    """The record of the analysis `name`, which `nam.tl.<made_by>` writes."""
    fit = stored_fit(adata, key)
    if name not in fit:
        msg = f"`adata.uns[{key!r}]` holds no {name}. Run `nam.tl.{made_by}` first."
        raise KeyError(msg)
    return fit[name]


def stored_params(adata: AnnData, key: str, name: str) -> dict[str, Any]:
    """The options that the analysis `name` was run with; none if it has not been run."""
    return dict(stored_fit(adata, key).get(name, {}).get("params", {}))


def cell_labels(adata: AnnData, key: str) -> pd.DataFrame:
    """Each cell's `donor`, `gc` and `oc`, as string categoricals."""
    donor_key = stored_fit(adata, key)["params"]["donor_key"]
    columns = {"donor": donor_key, "gc": f"{key}_gc", "oc": f"{key}_oc"}
    if missing := [column for column in columns.values() if column not in adata.obs.columns]:
        msg = f"`adata.obs` has lost the columns {missing} of this fit. Restore them or run `nam.tl.fit` again."
        raise KeyError(msg)
    labels = {name: _text_categories(obs_column(adata, column)) for name, column in columns.items()}
    return pd.DataFrame({**labels, "donor": donor_labels(adata, donor_key)}, index=adata.obs_names)


def _text_categories(column: pd.Series) -> pd.Categorical:
    labels = pd.Categorical(column)
    return labels.rename_categories(as_text(labels.categories))


def _loaded(stored: Any) -> Any:
    """A record that `anndata.experimental.read_lazy` left on disk."""
    if isinstance(stored, dict):
        return {name: _loaded(value) for name, value in stored.items()}
    return in_memory(stored)
