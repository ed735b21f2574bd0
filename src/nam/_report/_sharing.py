"""Take donor ids and genotype PCs out of the results, before anything is written from them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils.ids import as_text, obs_column
from nam._utils.pc_names import pc_columns

from ._results import Results

_HIDDEN = "[hidden]"
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")
_PATH = re.compile(r"\S*[/\\]\S+")
_PERSON_COLUMN = re.compile(r"(donor|person|patient|subject|participant|individual)[\W_]?(id|name)?", re.IGNORECASE)
_ID_COLUMN = re.compile(
    r"(.*[\W_])?(donor|person|patient|subject|participant|individual|sample|[if]?id|name)[\W_]?(id|name|no|number)?",
    re.IGNORECASE,
)


def for_sharing(results: Results, adata: AnnData, *, anonymize: bool, genotype_pcs: bool) -> Results:
    """`results` without what the options leave out."""
    results = results if genotype_pcs else _without_genotypes(results)
    return _without_ids(results, adata) if anonymize else results


def _without_genotypes(results: Results) -> Results:
    """The evidence from genotypes and the model's map are functions of the PCs, so they go too."""
    hidden = [*results.genotype_columns, "genotype_evidence"]
    tables = {
        name: table.drop(columns=hidden, errors="ignore") if name in ("donors", "gcs") else table
        for name, table in results.tables.items()
    }
    return replace(
        results,
        tables=tables,
        traits=results.traits.drop(columns=[*hidden, *pc_columns(results.traits.columns)], errors="ignore"),
        positions=None if results.genotype_columns else results.positions,
        genotype_columns=[],
        left_out=(*results.left_out, "Genotype PCs are left out."),
    )


def _without_ids(results: Results, adata: AnnData) -> Results:
    donors = as_text(results.tables["donors"]["donor"]).union(as_text(results.tables["composition"]["donor"]))
    person_key = results.options.get("person_key")
    columns = [name for name in adata.obs.columns if name == person_key or _PERSON_COLUMN.fullmatch(str(name))]
    people = [own for name in columns for own in as_text(obs_column(adata, name).dropna().unique())]
    hide = _hider([*donors, *people])
    # With a seed, anyone who knows the ids could repeat the shuffle.
    numbers = pd.Series(np.random.default_rng().permutation(len(donors)) + 1, donors)

    def numbered(table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(pd.Index(numbers[table.index], name="donor")).sort_index().rename(index=str)

    def cleaned(table: pd.DataFrame) -> pd.DataFrame:
        if "donor" in table.columns:
            return numbered(cleaned(table.set_index("donor"))).reset_index()
        text = [name for name, own in table.items() if own.dtype.kind not in "biuf"]
        hidden = {name: table[name].astype(object).map(hide, na_action="ignore") for name in text}
        return table.assign(**hidden).rename(columns=hide)

    def cleaned_warning(text: str) -> str:
        """Warnings quote ids, also of donors that were removed or renamed since. Only columns' names stay quoted."""
        text = _QUOTED.sub(lambda quoted: quoted[0] if quoted[0][1:-1] in adata.obs.columns else _HIDDEN, text)
        return hide(_PATH.sub(_HIDDEN, text))

    traits = [name for name, own in results.traits.items() if name != person_key and not _identifies(name, own, hide)]
    return replace(
        results,
        tables={name: cleaned(table) for name, table in results.tables.items()},
        traits=numbered(results.traits[traits]).rename(columns=hide),
        positions=None if results.positions is None else numbered(results.positions),
        genotype_columns=[hide(name) for name in results.genotype_columns],
        verdict_summary=hide(results.verdict_summary),
        warnings=[cleaned_warning(text) for text in results.warnings],
        options={name: _hidden_option(value, hide) for name, value in results.options.items()},
        left_out=(*results.left_out, "Donor ids are replaced by random numbers."),
    )


def _hider(ids: list[str]) -> Callable[[object], str]:
    """A function that hides the ids wherever they stand as words in a text, such as in a cluster's name."""
    # Ids such as "7" or "B" cannot be told from a cluster's number or from the B of "B cells".
    telling = {own for own in ids if len(own) > 2 or (own.isalnum() and not own.isdigit() and not own.isalpha())}
    choices = "|".join(map(re.escape, sorted(telling, key=len, reverse=True))) or "(?!)"
    pattern = re.compile(rf"(?<![^\W_])(?:{choices})(?![^\W_])")
    stand_ins: dict[str, str] = {}
    # Each id has a stand-in of its own, so that labels which differ only by an id stay apart.
    return lambda text: pattern.sub(
        lambda found: stand_ins.setdefault(found[0], f"[hidden {len(stand_ins) + 1}]"), str(text)
    )


def _hidden_option(value: object, hide: Callable[[object], str]) -> object:
    if isinstance(value, list | np.ndarray):
        return [_hidden_option(own, hide) for own in np.asarray(value).tolist()]
    return hide(value) if isinstance(value, str) else value


def _identifies(name: str, trait: pd.Series, hide: Callable[[object], str]) -> bool:
    """Whether a trait may be an id in another form."""
    values = trait.dropna()
    if _ID_COLUMN.fullmatch(name):
        return True
    if trait.dtype.kind in "iuf":
        return bool((values % 1 == 0).all() and values.is_unique)
    return 2 * values.nunique() > len(values) or any(hide(value) != str(value) for value in values.unique())
