"""Gene sets from a GMT file or a dict."""

import csv
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from nam._matrix import unversioned
from nam._utils import examples, warn

from ._text import GUESSED_ENCODING, existing_file, open_text

GeneSets: TypeAlias = str | PathLike[str] | Mapping[str, Iterable[str]]

# Enrichr's libraries may give each gene a weight: "CD19,1.0".
_WEIGHT = re.compile(r",\d*\.?\d+$")
# Human symbols, mouse symbols with a digit, and ids.
_LIKE_A_GENE = re.compile(r"[A-Z][A-Z0-9.-]+|[A-Z][a-z]+\d[a-z0-9.-]*")
_NO_DESCRIPTION = {"", "na", "nan", "n/a", "none", "null"}


def read_gene_sets(source: GeneSets, *, genes: Iterable[str] | None = None) -> dict[str, set[str]]:
    r"""Read gene sets from a GMT file, or tidy a dict of them.

    A GMT file has one set a line: its name, a description and its genes, separated by tabs. It may be compressed,
    or saved by a spreadsheet with commas or semicolons. Some files leave out the description. The second field
    is therefore read as a gene if it is among `genes`, or if most second fields are genes of other sets.

    Parameters
    ----------
    source
        The path of a GMT file, or a dict from the name of each set to its genes.
    genes
        The genes of your data, such as `adata.var_names`. They are used only to tell genes from descriptions.

    Returns
    -------
    dict
        The genes of each set that has any. A name that comes twice gets the genes of both.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("types.gmt").write_text("B cells\tmy markers\tMS4A1\tCD79A\n")
    >>> sorted(nam.io.read_gene_sets("types.gmt")["B cells"])
    ['CD79A', 'MS4A1']
    """
    if isinstance(source, str | PathLike):
        path = existing_file(source)
        entries = _without_descriptions(_read_gmt(path), genes, path)
    elif isinstance(source, Mapping):
        entries = [(str(name), _as_names(name, own)) for name, own in source.items()]
    else:
        msg = f"`gene_sets` must be a GMT file's path or a dict of gene lists, not {type(source).__name__}."
        raise TypeError(msg)

    sets: dict[str, set[str]] = {}
    for name, own in entries:
        if members := set(map(str.strip, own)) - {""}:
            sets.setdefault(" ".join(name.split()), set()).update(members)
    if not sets:
        msg = "`gene_sets` holds no genes."
        if not isinstance(source, Mapping):
            msg = (
                f"{source} holds no gene sets. A GMT file has one set a line: its name, a description and "
                "its genes, separated by tabs."
            )
        raise ValueError(msg)
    return sets


def _as_names(name: object, genes: object) -> list[str]:
    if isinstance(genes, str):
        return [genes]
    if not isinstance(genes, Iterable):
        msg = f"The gene set {name!r} must be a list of genes, not {type(genes).__name__}."
        raise TypeError(msg)
    return [str(gene) for gene in genes if pd.notna(gene)]


def _without_descriptions(
    lines: list[tuple[str, list[str]]], genes: Iterable[str] | None, path: Path
) -> list[tuple[str, list[str]]]:
    """Drop the field after each set's name, unless it is a gene."""
    doubtful = {
        row: first
        for row, (name, fields) in enumerate(lines)
        if (first := fields[0].strip()).lower() not in _NO_DESCRIPTION and first != name.strip() and " " not in first
    }
    members = {gene.strip() for _, fields in lines for gene in fields[1:]}
    in_data = unversioned(doubtful.values()).isin(unversioned([] if genes is None else genes))
    in_sets = np.array([first in members for first in doubtful.values()], dtype=bool)
    is_gene = in_data | ((in_data | in_sets).sum() > len(lines) / 2)
    if genes is None and not is_gene.any() and _look_like_genes(list(doubtful.values()), len(lines), members):
        warn(
            f"The second column of {path} was read as descriptions, but looks like genes "
            f"({examples(doubtful.values(), 3)}). If they are, pass the `genes` of your data."
        )
    whole = {row for row, own in zip(doubtful, is_gene, strict=True) if own}
    return [(name, fields if row in whole else fields[1:]) for row, (name, fields) in enumerate(lines)]


def _look_like_genes(firsts: list[str], n_lines: int, members: set[str]) -> bool:
    if sum(bool(_LIKE_A_GENE.fullmatch(first)) for first in set(firsts)) <= n_lines / 2:
        return False
    # Accession numbers such as WP254 share a prefix that no gene of the sets has.
    prefixes = {first.rstrip("0123456789") for first in firsts}
    return len(prefixes) > 1 or any(gene.rstrip("0123456789") in prefixes for gene in members)


def _read_gmt(path: Path) -> list[tuple[str, list[str]]]:
    """Each set's name, and the fields after it."""
    with open_text(path) as file:
        lines = [line.rstrip("\r\n") for line in file if not line.startswith("#")]
        if file.encoding == GUESSED_ENCODING:
            warn(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    # A spreadsheet may have saved the file with another separator.
    separator = "\t"
    if not any("\t" in line.strip() for line in lines):
        separator = max(",;", key=lambda mark: sum(line.count(mark) for line in lines))

    entries = []
    for line in lines:
        # Line by line, so that a stray quote cannot swallow the sets below it.
        fields = line.split(separator)
        if '"' in line and line.count('"') % 2 == 0:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        rest = [_WEIGHT.sub("", field) for field in fields[1:]] if "," in line else fields[1:]
        if fields[0].strip():
            entries.append((fields[0], rest or [""]))
        elif "".join(rest[1:]).strip():
            msg = f"A line of {path} has genes but no name in its first column: {line[:60]!r}. Name the set."
            raise ValueError(msg)
    return entries
