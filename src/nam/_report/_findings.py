"""The results in plain sentences."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from ._results import Results

_LEVEL = 0.05
_MOST_NAMED = 3
# A GC's centre is worth naming from this many standard deviations of a genotype PC.
_LEAST_GENOTYPE_GAP = 1.0
_VIEWS = {"composition": "the mix of cell types", "state": "the cells' states", "genotype": "the genotypes"}
# Evidence below this many nats is too weak to mention.
_LEAST_EVIDENCE = 3
_TECHNICAL = re.compile(
    r"(?<![a-z])(batch|pool|site|lane|run|chip|plate|cent(re|er)|protocol|chemistry|library|study|dataset)(?![a-z])"
)


class Findings(NamedTuple):
    """What the page opens with."""

    headline: str
    sentences: list[str]
    gcs: dict[str, str]
    warnings: list[str]


def findings(results: Results) -> Findings:
    """How many groups there are, whether they are distinct, what sets each apart, and what to beware of."""
    gcs, types = results.tables["gcs"], results.tables["cell_types"]
    n_donors, n_cells = gcs["n_donors"].sum(), types["n_cells"].sum()
    groups = "one group" if len(gcs) == 1 else f"{len(gcs)} groups"
    verb = "assigned to" if results.is_prediction else "in"
    headline = f"{counted(n_donors, 'donor')} {verb} {groups}"
    if len(gcs) > 1:
        headline += {
            "distinct groups": ", which are distinct",
            "continuum": ", which are parts of a continuum",
            "no structure": ", which may be noise",
            "unstable": ", which may be noise",
            "not tested": ", not yet tested",
        }.get(results.verdict, "")
    sentences = [
        results.verdict_summary,
        *_view_sentences(results),
        f"The {counted(n_cells, 'cell')} fall into {counted(len(types), 'cluster')} (OCs){_names_among(types)}.",
        *_trait_sentences(results),
    ]
    described = {str(gc): _describe(results, str(gc)) for gc in gcs["gc"]} if len(gcs) > 1 else {}
    return Findings(headline, sentences, described, [*results.warnings, *_batch_warnings(results)])


def counted(number: int, noun: str) -> str:
    """Such as "1 donor" or "1,000 donors"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def oc_titles(results: Results) -> dict[str, str]:
    """What to call each OC in a sentence or a legend."""
    types, titles = results.tables["cell_types"], {}
    for oc, name in zip(map(str, types["oc"]), types.get("name", [None] * len(types)), strict=True):
        label = f"OC {oc}" if oc.isdigit() else oc
        titles[oc] = label if pd.isna(name) or name in (oc, f"OC {oc}") else f"{name} ({label})"
    return titles


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _names_among(types: pd.DataFrame) -> str:
    names = [name for name in types.get("name", pd.Series()).dropna().unique() if not re.search(r"^OC |\?$", name)]
    return f", among them {_listed(names[:6])}" if names else ""


def _view_sentences(results: Results) -> list[str]:
    if "views" not in results.tables or len(results.tables["gcs"]) == 1:
        return []
    views = results.tables["views"].sort_values("evidence", ascending=False)
    named = [_VIEWS.get(view, view) for view in views["view"][views["evidence"] >= _LEAST_EVIDENCE]]
    return [f"The grouping rests on {_listed(named)}."] if named else []


def _differing_traits(results: Results) -> pd.DataFrame:
    tests = results.tables.get("association", pd.DataFrame({"trait": [], "pval_adj": []}))
    return tests[tests["pval_adj"] < _LEVEL].sort_values("pval_adj")


def _trait_sentences(results: Results) -> list[str]:
    if "association" not in results.tables or len(results.tables["gcs"]) == 1:
        return []
    if differing := [
        f"{row.trait} (adjusted p = {row.pval_adj:.2g})" for row in _differing_traits(results).itertuples()
    ]:
        return [f"The groups differ in the trait{'s' * (len(differing) > 1)} {_listed(differing)}."]
    tested = [str(trait) for trait in results.tables["association"].dropna(subset="pval")["trait"]]
    return [f"No difference between the groups was found in {_listed(tested)}."] if tested else []


def _batch_warnings(results: Results) -> list[str]:
    return [
        f"The groups go with {trait!r}, so they may reflect a batch effect. If it is technical, fit again with it "
        "among the `covariates`."
        for trait in _differing_traits(results)["trait"]
        if _TECHNICAL.search(str(trait).lower()) and trait not in list(results.options.get("covariates", []))
    ]


def _describe(results: Results, gc: str) -> str:
    donors = results.tables["donors"]
    is_member = (donors["gc"].astype(str) == gc).to_numpy()
    parts = _abundances(results, gc, donors["donor"][is_member])
    pcs = donors[results.genotype_columns]
    gaps = ((pcs[is_member].mean() - pcs[~is_member].mean()) / pcs.std()).dropna()
    far = gaps[gaps.abs() >= _LEAST_GENOTYPE_GAP].sort_values(key=abs, ascending=False)[:_MOST_NAMED]
    if len(far):
        parts.append(f"Genotypes: {_listed([f'{_side(gap)} {name}' for name, gap in far.items()])}.")
    return " ".join([f"{counted(is_member.sum(), 'donor')}.", *(parts or ["No single difference stands out."])])


def _side(gap: float) -> str:
    return "high" if gap > 0 else "low"


def _abundances(results: Results, gc: str, members: pd.Series) -> list[str]:
    """The OCs whose interval in this GC leaves out the other donors' mean, the largest differences first."""
    shares, titles = results.tables["composition"].set_index("donor"), oc_titles(results)
    others = shares[~shares.index.isin(members)].mean().set_axis(list(titles))
    table = results.tables["gc_composition"].astype({"gc": str, "oc": str})
    own = table[table["gc"] == gc].set_index("oc").assign(others=others)
    sentences = []
    for word, gap in {"Larger": own["lower"] - own["others"], "Smaller": own["others"] - own["upper"]}.items():
        clear = own.loc[gap[gap > 0].nlargest(_MOST_NAMED).index]
        named = [f"{titles[row.Index]} at {row.proportion:.1%} against {row.others:.1%}" for row in clear.itertuples()]
        sentences += [f"{word} share than in other donors: {_listed(named)}."] if named else []
    return sentences
