"""Gather what has been computed on a fit, as plain tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from nam import get
from nam._store import (
    column_coding,
    donor_embedding,
    donor_views,
    fit_params,
    fitted_donors,
    has_grouping,
    has_result,
    is_prediction,
    stored_fit,
    stored_params,
)
from nam._utils import in_memory, noted_warnings

from ._traits import donor_level, usable_traits

RUN_WARNINGS = "nam_run_warnings"
"""The key of `uns` under which `nam run` keeps the warnings of the steps around the fit."""


class Table(NamedTuple):
    """How the page presents a table. `call` computes it, if a fit alone does not."""

    section: str
    title: str
    caption: str
    call: str = ""


TABLES = {
    "gcs": Table("Donors", "Groups of donors", "Each GC's size, and the means over its donors."),
    "views": Table(
        "Donors",
        "What the groups rest on",
        "How much better the GCs explain each kind of data than one group does, in nats.",
    ),
    "gc_effects": Table(
        "Donors",
        "What makes each group",
        "Each GC against the other donors, with 95% intervals: abundance as a log2 ratio, and state in standard "
        "deviations of the cells. The GCs come from the same cells, so differences look surer than they are.",
    ),
    "gc_composition": Table("Donors", "Mean composition", "Each GC's mean proportion of each OC, with 95% intervals."),
    "association": Table(
        "Donors",
        "Traits",
        "Whether the GCs differ in each trait. The effect runs from 0 to 1.",
        'nam.tl.association(adata, ["disease", "batch"])',
    ),
    "donors": Table("Donors", "All donors", "Positive evidence favours the donor's GC over the runner-up."),
    "composition": Table("Donors", "Each donor's composition", "The share of each OC among the donor's cells."),
    "cell_types": Table("Cell types", "Clusters of cells", "Names are suggestions: check them against the markers."),
    "annotation": Table(
        "Cell types", "Evidence for the names", "The best match of each OC.", 'nam.tl.annotate(adata, "blood")'
    ),
    "markers": Table(
        "Cell types",
        "Markers",
        "The most specific first. The OCs come from the same cells, so p-values only rank genes.",
        "nam.tl.markers(adata)",
    ),
    "enrichment": Table(
        "Cell types", "Gene sets", "Sets that abound among an OC's markers.", 'nam.tl.enrich(adata, "sets.gmt")'
    ),
    "differential_expression": Table(
        "Cell types",
        "Genes that differ between groups",
        "Tested within each OC. The GCs come from the same cells, so p-values only rank genes.",
        "nam.tl.differential_expression(adata)",
    ),
    "stability": Table(
        "Diagnostics",
        "Stability",
        "The GCs of other runs against these. An adjusted Rand index (ARI) of 1 is the same grouping, and 0 chance.",
        "nam.tl.stability(adata)",
    ),
    "agreement": Table(
        "Diagnostics",
        "Agreement with known cell types",
        "The adjusted Rand index (ARI) of the OCs against each annotation.",
        'nam.tl.agreement(adata, "cell_type")',
    ),
    "searches": Table("Diagnostics", "Searches", "Where each search ended. A higher bound (ELBO) is better."),
    "quality_control": Table(
        "Quality control", "Filters", "What each step removed.", 'adata, pcs = nam.pp.recipe(counts, "donor")'
    ),
}
_ANALYSES: dict[str, Callable[..., pd.DataFrame]] = {
    "association": get.association,
    "annotation": lambda adata, key: get.annotation(adata, key=key).rename_axis("oc").reset_index(),
    "markers": lambda adata, key: get.markers(adata, rank_by="specificity", key=key),
    "enrichment": get.enrichment,
    "differential_expression": get.differential_expression,
    "stability": get.stability,
    "agreement": get.agreement,
}
_MARKERS_BESIDE_NAME = 8


@dataclass(frozen=True)
class Results:
    """Everything that a report shows. Tables about donors have them in a column `donor`."""

    tables: dict[str, pd.DataFrame]
    traits: pd.DataFrame
    """Indexed by donor."""
    positions: pd.DataFrame | None
    """Indexed by donor: the model's own map, if it has one."""
    genotype_columns: list[str]
    """The columns of the tables `donors` and `gcs` that hold genotype PCs."""
    verdict: str
    verdict_summary: str
    warnings: list[str]
    options: dict[str, Any]
    fitted_with: str
    is_prediction: bool
    has_blood_names: bool
    left_out: tuple[str, ...] = ()
    """Sentences on what was removed for sharing."""


def gather(adata: AnnData, key: str, traits: str | Iterable[str] | None = None) -> Results:
    """Read the fit and its analyses. Nothing is fitted or tested, and `adata` stays as it is."""
    fit, options = stored_fit(adata, key), fit_params(adata, key)
    with noted_warnings() as noted:
        tables, verdict, cohort = _tables(adata, key), get.verdict(adata, key=key), fitted_donors(adata, key)
    if traits is None:
        dosages = column_coding(adata, key).query("role == 'genotype_effects'")["name"]
        known = usable_traits(adata, options["donor_key"], key).drop(columns=list(dosages), errors="ignore")
    else:
        known = donor_level(adata, options["donor_key"], [traits] if isinstance(traits, str) else traits)
    warnings = [*fit.get("warnings", []), *np.asarray(adata.uns.get(RUN_WARNINGS, [])), *noted]
    n_genotype_pcs = cohort.genotype_pcs.shape[1]
    if not n_genotype_pcs:
        tables |= {name: tables[name].drop(columns="genotype_evidence", errors="ignore") for name in ("donors", "gcs")}
    return Results(
        tables={name: tables[name] for name in TABLES if name in tables},
        traits=known.rename(columns=str).reindex(cohort.names),
        positions=pd.DataFrame(donor_embedding(adata, key)[:, :2], cohort.names) if has_grouping(adata, key) else None,
        genotype_columns=list(tables["donors"].columns[-n_genotype_pcs:]) if n_genotype_pcs else [],
        verdict=verdict["verdict"],
        verdict_summary=verdict["summary"],
        warnings=list(dict.fromkeys(map(str, warnings))),
        options=options,
        fitted_with=str(fit.get("version", "unknown")),
        is_prediction=is_prediction(adata, key),
        has_blood_names=stored_params(adata, key, "annotation").get("source") == "blood",
    )


def _tables(adata: AnnData, key: str) -> dict[str, pd.DataFrame]:
    counts = get.composition(adata, normalize=False, key=key)
    shares = counts.div(counts.sum(axis=1), axis=0).rename(columns=lambda oc: f"OC {oc}")
    tables = {
        "gcs": get.gcs(adata, key=key).reset_index(),
        "donors": get.donors(adata, key=key).rename_axis("donor").reset_index(),
        "composition": shares.rename_axis(columns=None).reset_index(),
        "gc_composition": get.gc_composition(adata, key=key),
        "searches": get.searches(adata, key=key),
        **{name: read(adata, key=key) for name, read in _ANALYSES.items() if has_result(adata, key, name)},
    }
    if has_grouping(adata, key):
        views = donor_views(adata, key)
        tables["views"] = pd.DataFrame({"view": views.names, "evidence": views.evidence})
        # These searches are for atoms, and only the best goes on to group the donors.
        tables["searches"] = tables["searches"].drop(columns="n_gc", errors="ignore")
        if len(tables["gcs"]) > 1:
            tables["gc_effects"] = get.gc_effects(adata, key=key)
    if "nam_qc" in adata.uns:
        tables["quality_control"] = pd.DataFrame(in_memory(adata.uns["nam_qc"]))
    return tables | {"cell_types": _cell_types(counts, tables)}


def _cell_types(counts: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame(index=counts.columns)
    if "annotation" in tables:
        table["name"] = tables["annotation"].astype({"oc": str, "name": object}).set_index("oc")["name"]
    table = table.assign(n_cells=counts.sum(), share=counts.sum() / counts.sum().sum(), n_donors=(counts > 0).sum())
    if "markers" in tables:
        raised = tables["markers"].query("log2fc > 0 and pval_adj < 0.05").astype({"oc": str, "gene": str})
        table["markers"] = raised.groupby("oc").head(_MARKERS_BESIDE_NAME).groupby("oc")["gene"].agg(", ".join)
    return table.reset_index()
