"""Fill the page's template, and write it."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from nam._utils import check_flag
from nam._utils.docs import shared_docs
from nam._utils.whole_files import write_whole

from ._charts import chart_data
from ._csv import as_csv
from ._findings import findings
from ._methods import methods, option_texts, versions
from ._results import TABLES, Results, gather
from ._sharing import for_sharing

_SIGNATURE = b'<meta name="generator" content="nam">'
# Tables of genes can have millions of rows. The page has the best of each cluster or contrast.
_GENE_TABLES = ("markers", "enrichment", "differential_expression")
_MOST_PER_CLUSTER, _MOST_GENE_ROWS = 25, 1500
# A larger table is shown in part, and is whole in its download.
_MOST_SHOWN_VALUES = 30_000


@shared_docs
def report(
    adata: AnnData,
    path: str | PathLike[str],
    *,
    title: str = "Cohort report",
    traits: str | Iterable[str] | None = None,
    anonymize: bool = False,
    genotype_pcs: bool = True,
    overwrite: bool = False,
    key: str = "nam",
) -> Path:
    """Write the findings, a map of the donors and the tables of a fit as one HTML file that works offline.

    The page shows what has been computed, and names the call for the rest. `adata` is not changed.

    Parameters
    ----------
    {fitted}
    path
        The file to write. It appears whole or not at all.
    title
        The page's title, shown as it is given.
    traits
        Columns of ``obs`` to colour the donors by. By default all that have one value for each donor, except ids.
    anonymize
        Replace the donors' ids by random numbers, and leave out traits that look like ids.
    genotype_pcs
        False leaves out the genotype PCs, and draws the map from the donors' compositions alone.
    overwrite
        Replace any file at `path`. Without this, only an earlier report is replaced.
    {key}

    Returns
    -------
    The path of the file.

    Examples
    --------
    {small_fit}
    >>> nam.report(adata, "report.html", anonymize=True, genotype_pcs=False).name
    'report.html'
    """
    for name, flag in {"anonymize": anonymize, "genotype_pcs": genotype_pcs, "overwrite": overwrite}.items():
        check_flag(name, flag)
    path = Path(path).expanduser()
    _check_target(path, overwrite=overwrite)
    results = for_sharing(gather(adata, key, traits), adata, anonymize=anonymize, genotype_pcs=genotype_pcs)
    page = render(results, title).encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    write_whole(path.resolve(), page)
    return path


def render(results: Results, title: str) -> str:
    """The page as text."""
    loader = PackageLoader(__package__, "page")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    tables = {name: _best_rows(table) if name in _GENE_TABLES else table for name, table in results.tables.items()}
    return templates.get_template("report.html").render(
        title=title,
        findings=findings(results),
        left_out=results.left_out,
        descriptions=TABLES,
        tables={name: _shown(table, len(results.tables[name])) for name, table in tables.items()},
        charts=chart_data(results),
        downloads={name: as_csv(table) for name, table in tables.items()},
        methods=methods(results),
        options=option_texts(results),
        versions=versions(),
        plotly=get_plotlyjs(),
    )


def _check_target(path: Path, *, overwrite: bool) -> None:
    if path.is_dir():
        msg = f"{path} is a folder. Give the report's own name, such as {path / 'report.html'}."
        raise IsADirectoryError(msg)
    if path.exists() and not path.is_file():
        msg = f"{path} is not an ordinary file. Choose another name."
        raise FileExistsError(msg)
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            start = file.read(500)
        if start and _SIGNATURE not in start:
            msg = f"{path} exists and is not a report. Choose another name, or pass `overwrite=True`."
            raise FileExistsError(msg)


def _best_rows(table: pd.DataFrame) -> pd.DataFrame:
    clusters = table.groupby([name for name in ("oc", "gc") if name in table.columns], observed=True)
    return clusters.head(max(1, min(_MOST_PER_CLUSTER, _MOST_GENE_ROWS // max(clusters.ngroups, 1))))


def _shown(table: pd.DataFrame, n_computed: int) -> dict[str, Any]:
    head = table.head(_MOST_SHOWN_VALUES // table.shape[1])
    head = head.loc[:, head.notna().any().to_numpy()] if len(head) else head
    return {
        "columns": [(name, own.dtype.kind in "iuf") for name, own in head.items()],
        "rows": [[_cell_text(value) for value in row] for row in head.itertuples(index=False, name=None)],
        "n_download": len(table),
        "n_computed": n_computed,
    }


def _cell_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.3g}"
    return str(value)
