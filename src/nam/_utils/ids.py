"""Labels as text, so that 7, 7.0 and "7" are one donor or one cluster."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd
from anndata import AnnData

from . import examples

# These words mark a leftover wherever they stand in a label, as in "pool3_doublet".
_LEFTOVER_WORD = re.compile(r"(?<![a-z])(?:doublets?|multiplets?|unassigned|ambiguous)(?![a-z])")
# These could be part of a real id, as in "CMV_negative_2", so they count only as the whole label.
_LEFTOVER_LABELS = ("negative", "negatives", "blank", "blanks", "unknown", "undetermined", "amb", "dbl")
_MISSING_AS_TEXT = ("nan", "<na>", "n/a", "none")
_DEMUXLET_CALL = re.compile(r"(?:DBL|AMB)-.+-.+|([^,]+),(?!\1,)[^,]+,0\.\d+")


def as_text(labels: Iterable[object]) -> pd.Index:
    """The labels as an index of Python strings, which every release of anndata can write."""
    return pd.Index([label if type(label) is str else _text(label) for label in labels], dtype=object)


def obs_column(adata: AnnData, name: str) -> pd.Series:
    """A column of `obs` in memory, even if `adata` was read lazily."""
    if not isinstance(name, str) or name not in adata.obs.columns:
        known = [str(column) for column in adata.obs.columns]
        close = get_close_matches(str(name), known, 1)
        hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {examples(known, 20)}."
        msg = f"`adata.obs` has no column {name!r}. {hint}"
        raise KeyError(msg)
    return adata.obs[name] if isinstance(adata.obs, pd.DataFrame) else adata.obs[[name]].to_memory()[name]


def text_labels(column: pd.Series) -> pd.Categorical:
    """A column as a categorical of text. Categories that read the same, such as 7 and "7", become one."""
    given = pd.Categorical(column)
    codes, names = pd.factorize(as_text(given.categories))
    of_cells = given.codes if len(names) == len(codes) else np.append(codes, -1)[given.codes]
    return pd.Categorical.from_codes(of_cells, as_text(names), validate=False)


def drop_unused(labels: pd.Categorical) -> pd.Categorical:
    """As `labels.remove_unused_categories()`, which sorts all cells and so takes several times as long."""
    used = np.bincount(labels.codes.astype(np.intp) + 1, minlength=len(labels.categories) + 1)[1:] > 0
    if used.all():
        return labels
    return pd.Categorical.from_codes(np.append(np.cumsum(used) - 1, -1)[labels.codes], labels.categories[used])


def donor_labels(adata: AnnData, donor_key: str) -> pd.Categorical:
    """Each cell's donor. The categories are the donors that have cells, in the column's own order."""
    given = pd.Categorical(obs_column(adata, donor_key))
    names = as_text(given.categories)
    blank = np.flatnonzero([not name.strip() for name in names])
    if (missing := np.isin(given.codes, [-1, *blank])).any():
        msg = (
            f"{missing.sum()} cells have no donor in `obs[{donor_key!r}]`, such as "
            f"{examples(adata.obs_names[missing])}. Remove them or fill in their donors."
        )
        raise ValueError(msg)
    donors = names[np.bincount(given.codes, minlength=len(names)) > 0].unique()
    return pd.Categorical.from_codes(donors.get_indexer(names).astype(np.int32)[given.codes], donors)


def demultiplexing_leftovers(labels: Iterable[object]) -> pd.Index:
    """Those of the distinct `labels` that a demultiplexer gives to droplets without a single known donor.

    These are words ("doublet" and "unassigned" from vireo, "Negative" from HTODemux, "Multiplet" and "Blank"
    from Cell Ranger), demuxlet's calls ("DBL-A-B-0.5", "A,B,0.50"), and two of the other labels joined into one
    (souporcell's "0/1", HTODemux's "HTO-A_HTO-B"). A pool's name may be attached.
    """
    names = as_text(labels).unique()
    known, plain = set(names), [name.strip().casefold() for name in names]
    # If there is a "pool3_doublet", then "pool3_negative" is a leftover too.
    pools = {("", "")} | {
        (name[: word.start()], name[word.end() :]) for name in plain if (word := _LEFTOVER_WORD.search(name))
    }
    whole = {before + word + after for before, after in pools for word in (*_LEFTOVER_LABELS, *_MISSING_AS_TEXT)}
    is_leftover = [
        bool(own in whole or _LEFTOVER_WORD.search(own) or _DEMUXLET_CALL.fullmatch(name) or _joins_two(name, known))
        for name, own in zip(names, plain, strict=True)
    ]
    return names[np.array(is_leftover, bool)]


def _joins_two(label: str, known: set[str]) -> bool:
    if pair := re.fullmatch(r"(.*?)(\d+)/(\d+)", label):
        pool, first, second = pair.groups()
        if first != second and {pool + first, pool + second} <= known:
            return True
    for mark in re.finditer(r"[_/|,+]", label):
        first, second = label[: mark.start()], label[mark.end() :]
        # "1_2" is more likely PLINK's family and individual, or a donor's second visit.
        if first != second and {first, second} <= known and not (mark[0] == "_" and second.isdigit()):
            return True
    return False


def _text(label: object) -> str:
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode() if isinstance(label, bytes) else str(label)
