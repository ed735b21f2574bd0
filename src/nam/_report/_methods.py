"""A paragraph of methods, and the options and versions behind it."""

import platform
from importlib.metadata import version

import numpy as np

from ._findings import counted
from ._results import Results

_PACKAGES = ("nested-atoms", "anndata", "scanpy", "numpy", "scipy", "pandas", "numba", "plotly")
_ANALYSES = {
    "quality_control": "The data were first filtered as listed under quality control.",
    "stability": "The stability of the GCs was assessed by grouping resampled cohorts again.",
    "association": (
        "Traits were compared between GCs by chi-squared or Kruskal-Wallis tests, with Benjamini-Hochberg correction."
    ),
    "markers": "Markers were ranked by one-sided Welch's t-tests between cells of the same donor.",
    "enrichment": "Gene sets were tested among the markers by hypergeometric tests.",
    "differential_expression": "Genes were compared between GCs within each OC on each donor's summed counts.",
}


def methods(results: Results) -> str:
    """What was done, for the reader to adapt."""
    options = results.options
    inputs = [f"{counted(options['n_pcs'], 'column')} of {options['use_rep']}"] if options.get("use_rep") else []
    inputs += [f"the cell types in {options['labels_key']}"] if options.get("labels_key") else []
    inputs += [counted(options["n_genotype_pcs"], "genotype PC")] if options.get("n_genotype_pcs") else []
    inputs += [f"the donors' {_text(options['donor_variables'])}"] if "donor_variables" in options else []
    model = "the Nested Atoms Model" if options["model"] == "nam" else f"the nested mixture model {options['model']!r}"
    action = "assigned to the clusters of a reference cohort" if results.is_prediction else "clustered"
    sentences = [
        f"Donors and their cells were {action} with {model}, fitted by variational inference in nam "
        f"{results.fitted_with}. The fit used {' and '.join(inputs)}."
    ]
    if "views" in results.tables:
        sentences.append(
            "Each donor had its own shift of each cell type. Donors were then grouped by a penalised likelihood of "
            f"these views: {', '.join(results.tables['views']['view'])}."
        )
    if "covariates" in options:
        sentences.append(f"The effects of {_text(options['covariates'])} were taken out.")
    if options.get("person_key"):
        sentences.append("Repeat samples of one person counted once.")
    sentences += [sentence for name, sentence in _ANALYSES.items() if name in results.tables]
    if results.has_blood_names:
        sentences.append(
            "OCs were named from nam's markers of blood cells. These lists are model-labelled: a language model "
            "wrote them from well-known markers."
        )
    return " ".join(sentences)


def option_texts(results: Results) -> dict[str, str]:
    """The options of the fit."""
    return {name: _text(value) for name, value in results.options.items() if _text(value)}


def versions() -> dict[str, str]:
    """What wrote the report."""
    return {"Python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def _text(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_text(own)}" for name, own in value.items() if _text(own))
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(map(str, np.ravel(value)))
    return "" if value is None else str(value)
