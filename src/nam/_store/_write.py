"""Write results to an AnnData object: all of them or none."""

from collections.abc import Mapping, Sequence
from typing import Any

from anndata import AnnData
from scipy import sparse

from nam._utils import in_memory


def check_writable(adata: AnnData, key: str, *, copy: bool) -> None:
    """Raise now for what would stop the result from being written after a long computation."""
    if not isinstance(adata, AnnData):
        msg = f"`adata` must be an AnnData object, not {type(adata).__name__}. For arrays, use `nam.model.fit`."
        raise TypeError(msg)
    if not isinstance(key, str) or not key or "/" in key:
        msg = f"The key of a fit must be text without a slash, not {key!r}."
        raise ValueError(msg)
    if key in adata.uns and not (hasattr(adata.uns[key], "keys") and "format_version" in adata.uns[key]):
        msg = f"`adata.uns[{key!r}]` holds something other than a fit. Choose another `key_added`."
        raise ValueError(msg)
    if adata.isbacked and adata.is_view and not copy:
        msg = "A view of backed data cannot be changed. Pass `copy=True` or the whole object, or use `to_memory()`."
        raise ValueError(msg)


def write(
    adata: AnnData,
    key: str,
    record: dict[str, Any],
    *,
    obs: Mapping[str, Any] | None = None,
    obsm: Mapping[str, Any] | None = None,
    uns: Mapping[str, Any] | None = None,
    drop: Sequence[str] = (),
    copy: bool,
) -> AnnData | None:
    """Set `uns[key]` and the fields `{key}_{name}`. Those in `drop` go, as does what was made of replaced columns."""
    check_writable(adata, key, copy=copy)
    obs, obsm, uns = ({f"{key}_{name}": value for name, value in (own or {}).items()} for own in (obs, obsm, uns))
    dropped = {f"{key}_{name}" for name in drop}
    if "annotation" in adata.uns.get(key, {}) and "annotation" not in record:
        dropped.add(f"{key}_name")
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    elif adata.is_view:
        adata.obs = adata.obs.copy()  # makes the view an object of its own, and spares its parent

    before = adata.obs.copy(deep=False), dict(adata.obsm), dict(adata.uns)
    try:
        for name in _made_of(adata, dropped | set(obs)):
            del adata.uns[name]
        if dropped.intersection(adata.obs.columns):
            adata.obs = adata.obs[[column for column in adata.obs.columns if column not in dropped]].copy()
        for name in dropped.intersection(adata.obsm):
            del adata.obsm[name]
        for name, column in obs.items():
            adata.obs[name] = column
        for name, matrix in obsm.items():
            adata.obsm[name] = _storable_matrix(matrix)
        adata.uns.update({key: record, **uns})
    except BaseException:
        adata.obs, adata.obsm, adata.uns = before
        raise
    return adata if copy else None


def _made_of(adata: AnnData, columns: set[str]) -> list[str]:
    """The keys of `uns` that describe these columns' present labels: colours, dendrograms and ranked genes."""
    named = {name for column in columns for name in (f"{column}_colors", f"dendrogram_{column}")}

    def is_grouped(value: Any) -> bool:
        params = value.get("params") if isinstance(value, Mapping) else None
        groupby = in_memory(params.get("groupby")) if isinstance(params, Mapping) else None
        return isinstance(groupby, str) and groupby in columns

    return [name for name, value in adata.uns.items() if name in named or is_grouped(value)]


def _storable_matrix(matrix: Any) -> Any:
    # Parts of scanpy still expect SciPy's matrices rather than its arrays.
    return sparse.csr_matrix(matrix) if sparse.issparse(matrix) else matrix
