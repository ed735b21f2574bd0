"""Choose among `X`, the layers and `.raw`, and check that the choice holds what a tool needs."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import check_flag, examples, in_memory

from ._blocks import iter_row_blocks
from ._values import Kind, Values, classify

COUNTS: tuple[Kind, ...] = ("counts", "corrected")
UNLOGGED: tuple[Kind, ...] = (*COUNTS, "normalised")
UNSCALED: tuple[Kind, ...] = (*UNLOGGED, "logged")

_FROM_RAW = "nam_from_raw"
DESCRIPTIONS: dict[Kind, str] = {
    "counts": "counts",
    "corrected": "fractional counts",
    "normalised": "normalised values",
    "logged": "logged values",
    "scaled": "scaled values (negative, or rescaled gene by gene)",
}


def expression_source(adata: AnnData, layer: str | None, use_raw: bool) -> AnnData:
    """`adata` itself or, with `use_raw`, a stand-in whose `X` and `var` are those of `adata.raw`.

    The stand-in shares the matrix and `obs`, and is for reading only: write results to `adata`.
    """
    check_flag("use_raw", use_raw)
    if not use_raw:
        get_matrix(adata, layer)
        return adata
    _check_type(adata)
    if layer is not None:
        msg = f"`use_raw=True` and `layer={layer!r}` name two matrices. Give one of them."
        raise ValueError(msg)
    if (raw := adata.raw) is None:
        msg = f"`use_raw=True`, but `adata.raw` is not set. The layers are: {examples(_layers(adata), 20)}."
        raise ValueError(msg)
    source = AnnData(raw.X, uns={_FROM_RAW: True, "log1p": dict(adata.uns.get("log1p", {}))})
    source.obs = adata.obs.copy(deep=False) if isinstance(adata.obs, pd.DataFrame) else in_memory(adata.obs)
    source.var = in_memory(raw.var).copy(deep=False)
    return source


def get_matrix(adata: AnnData, layer: str | None) -> Any:
    """`adata.X` or a layer, as it is stored."""
    _check_type(adata)
    layers = _layers(adata)
    raw_hint = "" if adata.raw is None else " For `adata.raw`, set `use_raw=True`."
    if layer is not None and layer not in layers:
        msg = f"There is no layer {layer!r}. The layers are: {examples(layers, 20)}.{raw_hint}"
        raise KeyError(msg)
    matrix = _x(adata) if layer is None else adata.layers[layer]
    if matrix is None or 0 in adata.shape:
        msg = (
            f"`adata` holds no expression values ({adata.n_obs} cells x {adata.n_vars} genes). "
            f"Put the counts in `adata.X`, or name one of its layers: {examples(layers, 20)}.{raw_hint}"
        )
        raise ValueError(msg)
    return matrix


def matrix_name(adata: AnnData, layer: str | None) -> str:
    """What to call the matrix at the start of a message."""
    if layer is not None:
        return f"The layer {layer!r}"
    return "`adata.raw`" if _FROM_RAW in adata.uns else "`adata.X`"


def value_kind(adata: AnnData, layer: str | None) -> Kind:
    """One of "counts", "corrected", "normalised", "logged" and "scaled"; see `Values`."""
    return classify(get_matrix(adata, layer)).kind


def is_logged(adata: AnnData, layer: str | None) -> bool:
    """Whether the values are logged or scaled, so that they must not be normalised and logged again."""
    return value_kind(adata, layer) not in UNLOGGED


def describe_values(adata: AnnData, layer: str | None) -> Values:
    """What the matrix holds. The `log_base` of logged values is always set."""
    values = classify(get_matrix(adata, layer))
    if values.kind == "logged" and values.log_base is None:
        return Values("logged", _noted_log_base(adata, layer))
    return values


def require_values(
    adata: AnnData, layer: str | None, accepted: Collection[Kind], purpose: str, alternative: str = ""
) -> Values:
    """What the matrix holds, if that is `accepted`; otherwise an error that says where to find such values.

    `purpose` names the tool, as in "Pseudobulk". `alternative` is a sentence with another way out.
    """
    values = describe_values(adata, layer)
    if values.kind not in accepted:
        needed = "counts" if "logged" not in accepted else "logged values"
        needed = "counts or logged values" if {"counts", "logged"} <= set(accepted) else needed
        msg = (
            f"{matrix_name(adata, layer)} holds {DESCRIPTIONS[values.kind]}, which are not {needed}. "
            f"{purpose} needs {needed}. {where_to_find(adata, layer, accepted)} {alternative}"
        )
        raise ValueError(msg.strip())
    return values


def where_to_find(adata: AnnData, layer: str | None, accepted: Collection[Kind]) -> str:
    """A sentence that names another matrix of `adata` with accepted values, and the argument that selects it."""
    if _FROM_RAW in adata.uns:
        return "Leave out `use_raw`, and name the `layer` that holds them if `adata.X` does not."
    others = [(f"The layer {name!r}", f"pass `layer={name!r}`", adata.layers[name]) for name in _layers(adata)]
    if adata.raw is not None:
        others.append(("`adata.raw`", "pass `use_raw=True`", adata.raw.X))
    if layer is not None:
        others.append(("`adata.X`", "leave out `layer`", _x(adata)))
    kinds = [None if matrix is None or 0 in matrix.shape else classify(matrix).kind for *_, matrix in others]
    for kind in accepted:
        if kind in kinds:
            name, advice, _ = others[kinds.index(kind)]
            return f"{name} holds {DESCRIPTIONS[kind]}: {advice}."
    return "No `layer` holds them, nor does `adata.raw`: load the counts again."


def _noted_log_base(adata: AnnData, layer: str | None) -> float:
    """The base in `uns["log1p"]`, which does not say which matrix scanpy logged. It is taken to be `X` if that fits."""
    base = adata.uns.get("log1p", {}).get("base")
    if base and layer is not None and _x(adata) is not None and value_kind(adata, None) == "logged":
        base_of_x = classify(_x(adata)).log_base
        return float(np.e if base_of_x in (None, base) and not _same_start(adata, layer) else base)
    return float(base or np.e)


def _same_start(adata: AnnData, layer: str) -> bool:
    first, second = (next(iter_row_blocks(get_matrix(adata, name)))[1][:10] for name in (None, layer))
    return first.shape == second.shape and (first != second).nnz == 0


def _check_type(adata: object) -> None:
    if not isinstance(adata, AnnData):
        msg = f"`adata` must be an AnnData object, not {type(adata).__name__}."
        raise TypeError(msg)


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]


def _x(adata: AnnData) -> Any:
    return adata.X if not adata.isbacked or "X" in adata.file else None
