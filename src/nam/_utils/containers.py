"""Find the cells and the donors inside a MuData or cellink's DonorData, without importing either package."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from anndata import AnnData

from . import examples

_EXPRESSION_MODALITIES = ("rna", "gex", "gene expression")


class Cohort(NamedTuple):
    """The cells, their column of donors, and the container's own table of donors (None if it has none)."""

    cells: AnnData
    donor_key: str
    donors: Any


@contextmanager
def unwrapped(data: Any, donor_key: str | None, *, in_place: bool) -> Iterator[Cohort]:
    """The parts of an AnnData, a MuData or a DonorData. Anything else passes through as the cells.

    A DonorData knows its `donor_key`. Of a MuData, the modality is the one that `donor_key` names, as in
    ``"rna:donor"``, or else the only one, or else the one called "rna" or "gex". If only the MuData has the
    column of donors, the modality borrows it, and keeps it if the work is `in_place` and succeeds.
    """
    donors = None
    if not isinstance(data, AnnData) and hasattr(data, "C") and hasattr(data, "donor_id"):
        # Older releases of cellink call the donors G.
        donors = data.D if hasattr(data, "D") else getattr(data, "G", None)
        data, donor_key = data.C, data.donor_id if donor_key is None else donor_key
    if donor_key is None:
        msg = "Pass `donor_key`, the column of `obs` that names each cell's donor."
        raise TypeError(msg)
    if isinstance(data, AnnData) or not hasattr(data, "mod"):
        yield Cohort(data, donor_key, donors)
        return

    cells, donor_key = _modality(data, donor_key)
    borrowed = donor_key not in cells.obs.columns and donor_key in data.obs.columns
    if borrowed:
        cells.obs = cells.obs.assign(**{donor_key: _column_for(cells, data, donor_key)})
    keep = False
    try:
        yield Cohort(cells, donor_key, donors)
        keep = in_place
    finally:
        if borrowed and not keep:
            cells.obs = cells.obs.drop(columns=donor_key)


def _modality(mdata: Any, donor_key: str) -> tuple[AnnData, str]:
    prefix, colon, column = str(donor_key).partition(":")
    if colon and prefix in mdata.mod:
        return mdata.mod[prefix], column
    names = list(mdata.mod)
    found = names if len(names) == 1 else [name for name in names if name.casefold() in _EXPRESSION_MODALITIES]
    if len(found) != 1:
        msg = (
            f"Choose one of the modalities {examples(names, 20)}: pass `mdata[name]`, or put its name before "
            f'the column of donors, as in `donor_key="name:{donor_key}"`.'
        )
        raise ValueError(msg)
    return mdata.mod[found[0]], donor_key


def _column_for(cells: AnnData, mdata: Any, name: str) -> Any:
    column = mdata.obs[name]
    if column.index.equals(cells.obs_names):
        return column.array
    if not column.index.is_unique:
        msg = f"The MuData repeats cell names, so its {name!r} cannot be matched to a modality. Make them unique."
        raise ValueError(msg)
    return column.reindex(cells.obs_names).array
