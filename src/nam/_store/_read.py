"""Read the record of a fit and the labels of its cells. Reading never changes the object."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import examples, in_memory, is_dask, warn
from nam._utils.ids import as_text, donor_labels, drop_unused, obs_column, text_labels

from ._cache import once_per_object
from ._donor_identity import describe_unknown, has_fitted_cells, unknown_donors
from ._migrate import format_version, migrated
from ._schema import REQUIRED


def stored_fit(adata: AnnData, key: str) -> dict[str, Any]:
    """The record that `nam.tl.fit` left under `key`, in memory and in the present format. Do not change it."""
    fit: Any = adata.uns.get(key)
    if not is_record(fit):
        hint = " Concatenating objects drops their fits." if f"{key}_oc" in adata.obs.columns else ""
        msg = f"`adata.uns[{key!r}]` holds no fit.{hint} Run `nam.tl.fit` first, or pass the `key` it was given."
        raise KeyError(msg)
    # Where two fits are merged, `anndata.concat` can keep just the entries on which they agree.
    if "version" in fit and int(fit["format_version"]) <= format_version() and not _is_whole(fit):
        msg = (
            f"`adata.uns[{key!r}]` holds only a part of a fit, as after concatenating objects that were fitted "
            "separately. Their labels do not mean the same: run `nam.tl.fit` on this object."
        )
        raise ValueError(msg)
    return migrated(_loaded(fit) if is_dask(fit.get("tree")) else fit)


def is_record(value: Any) -> bool:
    """Whether an entry of `uns` was written as a fit."""
    return isinstance(value, Mapping) and "format_version" in value


def fit_params(adata: AnnData, key: str) -> dict[str, Any]:
    """The options of the fit."""
    return dict(stored_fit(adata, key)["params"])


def cell_labels(adata: AnnData, key: str) -> pd.DataFrame:
    """Each cell's `donor`, `gc` and `oc` as `obs` has them now, as categoricals of text."""
    fit = stored_fit(adata, key)
    columns = {"donor": fit["params"]["donor_key"], "gc": f"{key}_gc", "oc": f"{key}_oc"}
    if missing := [column for column in columns.values() if column not in adata.obs.columns]:
        msg = f"`adata.obs` has lost the columns {missing} of this fit. Restore them or run `nam.tl.fit` again."
        raise KeyError(msg)
    donors = donor_labels(adata, columns["donor"])
    gcs, ocs = (text_labels(obs_column(adata, columns[level])) for level in ("gc", "oc"))
    if "donors" in fit:
        _warn_of_other_cohorts(adata, key, fit, donors, gcs)
    return pd.DataFrame({"donor": donors, "gc": gcs, "oc": ocs}, index=adata.obs_names)


def donor_gcs(adata: AnnData, key: str) -> pd.Series:
    """The GC of each donor that has labelled cells in `adata`, as `obs` names them."""
    first = cell_labels(adata, key).dropna().drop_duplicates("donor")
    return first["gc"].cat.remove_unused_categories().set_axis(as_text(first["donor"]))


def _warn_of_other_cohorts(
    adata: AnnData, key: str, fit: dict[str, Any], donors: pd.Categorical, gcs: pd.Categorical
) -> None:
    labelled = gcs.codes >= 0
    with_gc = drop_unused(pd.Categorical.from_codes(np.where(labelled, donors.codes, -1), donors.categories))
    if len(unknown := unknown_donors(adata, fit, with_gc)) and not has_fitted_cells(adata, fit, donors):
        warn(describe_unknown(unknown, key))
        return
    donor, gc = donors.codes[labelled], gcs.codes[labelled]
    of_donors = np.empty(len(donors.categories), gc.dtype)
    of_donors[donor] = gc
    if len(divided := donors.categories[np.unique(donor[of_donors[donor] != gc])]):
        warn(
            f"The donors {examples(divided)} have cells in more than one GC, as after merging donors or concatenating "
            "fits. Each counts for one of its GCs only. Run `nam.tl.fit` again."
        )


def _is_whole(fit: Mapping[str, Any]) -> bool:
    return all(name in fit for name in REQUIRED) and {"ids", "cell_scores"} <= set(fit["donors"])


def _loaded(stored: Any) -> Any:
    """A record that `anndata.experimental.read_lazy` left on disk."""
    if isinstance(stored, dict):
        return {name: _loaded(value) for name, value in stored.items()}
    return _computed(stored) if is_dask(stored) else in_memory(stored)


@once_per_object
def _computed(array: Any) -> np.ndarray:
    return array.compute()
