"""Decide whether the cells are blood, and whether the OCs are fine enough to tell its major types apart."""

import warnings

from anndata import AnnData

from nam import get, tl
from nam._utils import logger, noted_warnings

_MAJOR_TYPES = ["T cells", "NK cells", "B cells", "Monocytes"]
# Cells count as blood if sure names of the major types cover the first share, and two types reach the second.
_LEAST_BLOOD_SHARE, _LEAST_TYPE_SHARE = 0.75, 0.02
_FINER_RESOLUTIONS = (2, 4, 8)


def is_blood(adata: AnnData) -> bool:
    """Whether the built-in names clearly fit the OCs."""
    return _count_types(adata) > 1


def separate_major_types(adata: AnnData) -> None:
    """Raise the resolution if that gives another major type its own OC. NK cells often hide among the T cells."""
    best, most = None, max(1, _count_types(adata))
    for resolution in _FINER_RESOLUTIONS:
        if most < len(_MAJOR_TYPES) and (found := _count_types(adata, resolution)) > most:
            best, most = resolution, found
    if best is not None:
        logger.info("Cutting the OCs at resolution %s, which tells more types of blood cells apart", best)
        tl.recut(adata, resolution=best)


def _count_types(adata: AnnData, resolution: float | None = None) -> int:
    """The number of major types, or 0 if the cells are not blood. It works on a stand-in that shares the matrices."""
    trial = AnnData(
        adata.X, adata.obs.copy(), adata.var, uns=dict(adata.uns), obsm=dict(adata.obsm), layers=dict(adata.layers)
    )
    if adata.raw is not None:
        trial.raw = AnnData(adata.raw.X, var=adata.raw.var)
    with warnings.catch_warnings(action="ignore"), noted_warnings():
        try:
            if resolution is not None:
                tl.recut(trial, resolution=resolution)
            tl.annotate(trial, "blood")
        except ValueError:
            return 0
    sizes = get.composition(trial, normalize=False).sum()
    names = get.annotation(trial)["name"].astype(str)
    shares = (sizes / sizes.sum()).groupby(names).sum().filter(_MAJOR_TYPES)
    return int((shares >= _LEAST_TYPE_SHARE).sum()) if shares.sum() >= _LEAST_BLOOD_SHARE else 0
