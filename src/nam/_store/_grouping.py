"""Read what a default fit stored about the donors beyond their GCs: their views, their map and their tree."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils.ids import as_text

from ._read import stored_fit

FIXED_VIEWS = ("composition", "state", "genotype")


class DonorViews(NamedTuple):
    """The views that vary among the fitted donors. Arrays have a row for each donor of `fitted_donors`."""

    names: list[str]
    evidence: np.ndarray
    """In nats: how much better the GCs explain each view than a single group does."""
    own_groups: np.ndarray | None
    """Donors x views: the clear groups in each view alone. None for a prediction."""


def has_grouping(adata: AnnData, key: str) -> bool:
    """Whether this is a default fit, rather than one of the nested models or one stored in format 1."""
    return "grouping" in stored_fit(adata, key)


def check_grouping(adata: AnnData, key: str, purpose: str) -> None:
    """Raise unless the fit has the donors' views, map and tree."""
    if not has_grouping(adata, key):
        msg = (
            f"{purpose} needs a default fit, and this one has `overdispersion=False`, is an HHDP or nested DP, or "
            "comes from release 0.1. Run `nam.tl.fit` with its defaults."
        )
        raise ValueError(msg)


def donor_views(adata: AnnData, key: str) -> DonorViews:
    """The views of a default fit."""
    fit = stored_fit(adata, key)
    grouping, donors, names = fit["grouping"], fit["donors"], _view_names(adata, key)
    used = np.flatnonzero(grouping["varies"])
    own_groups = grouping["view_labels"][donors["rows"]][:, used] if "rows" in donors else None
    return DonorViews([names[view] for view in used], grouping["evidence"][used], own_groups)


def view_scores(adata: AnnData, key: str) -> dict[str, np.ndarray]:
    """Donors x GCs of log scores in every view of a default fit, also in those that do not vary."""
    return dict(
        zip(_view_names(adata, key), stored_fit(adata, key)["donors"]["view_scores"].swapaxes(0, 1), strict=True)
    )


def _view_names(adata: AnnData, key: str) -> list[str]:
    """A variable whose name is taken, as by the view "state", gets a suffix."""
    code, names = column_coding(adata, key), list(FIXED_VIEWS)
    for variable in as_text(code.loc[code["role"] == "donor_variables", "name"]).unique():
        name = variable
        while name in (*names, "cell"):
            name += "_variable"
        names.append(name)
    return names


def count_people(adata: AnnData, key: str) -> int:
    """The number of people that the GCs were learnt from."""
    fit = stored_fit(adata, key)
    return len(np.unique(fit["grouping"]["profiles"]["people"]) if "grouping" in fit else fit["donors"]["ids"])


def donor_embedding(adata: AnnData, key: str) -> np.ndarray:
    """Donors x dimensions."""
    return stored_fit(adata, key)["donors"]["embedding"]


def donor_linkage(adata: AnnData, key: str) -> np.ndarray:
    """The tree over the fitted donors in SciPy's form, with the leaves numbered as `fitted_donors` lists them."""
    fit = stored_fit(adata, key)
    linkage, rows = np.array(fit["grouping"]["tree"]), fit["donors"]["rows"]
    linkage[:, :2] = np.append(np.argsort(rows), len(rows) + np.arange(len(linkage)))[linkage[:, :2].astype(int)]
    return linkage


def model_rows(adata: AnnData, key: str) -> np.ndarray:
    """Each fitted donor's row in the model, which has them sorted by name."""
    donors = stored_fit(adata, key)["donors"]
    return donors["rows"] if "rows" in donors else np.arange(len(donors["ids"]))


def column_coding(adata: AnnData, key: str) -> pd.DataFrame:
    """How `covariates`, `genotype_effects` and `donor_variables` became numbers; no rows if the fit had none."""
    columns = ["role", "name", "level", "is_numeric", "centre", "scale"]
    return stored_fit(adata, key).get("coding", pd.DataFrame(columns=columns))


def shift_variables(adata: AnnData, key: str) -> tuple[np.ndarray, pd.DataFrame]:
    """The fitted donors' centred design matrix of covariates, and their `genotype_effects` in their own units."""
    donors, code = stored_fit(adata, key)["donors"], column_coding(adata, key)
    nothing = np.empty((len(donors["ids"]), 0))
    names = as_text(code.loc[code["role"] == "genotype_effects", "name"])
    return donors.get("covariates", nothing), pd.DataFrame(donors.get("genotype_effects", nothing), columns=names)


def model_entries(adata: AnnData, key: str) -> dict[str, Any]:
    """The arguments of the model's `StoredModel`."""
    fit = stored_fit(adata, key)
    return {name: fit[name] for name in ("params", "posterior", "standardization", "shifts", "grouping") if name in fit}
