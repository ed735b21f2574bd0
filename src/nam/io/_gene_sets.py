"""Gene sets from a GMT file or a dict."""

import csv
import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from nam._utils import warn

from ._text import GUESSED_ENCODING, existing_file, open_text

GeneSets: TypeAlias = str | PathLike[str] | Mapping[str, Iterable[str]]

# Enrichr's libraries may give each gene a weight: "CD19,1.0".
_WEIGHT = re.compile(r",\d*\.?\d+$")


def read_gene_sets(source: GeneSets) -> dict[str, set[str]]:
    """The genes of each set that has any. A name that comes twice gets the genes of both."""
    if isinstance(source, str | PathLike):
        entries = _read_gmt(existing_file(source))
    elif isinstance(source, Mapping):
        entries = [(str(name), _as_names(name, genes)) for name, genes in source.items()]
    else:
        msg = f"`gene_sets` must be a GMT file's path or a dict of gene lists, not {type(source).__name__}."
        raise TypeError(msg)

    sets: dict[str, set[str]] = {}
    for name, genes in entries:
        if members := set(map(str.strip, genes)) - {""}:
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


def _read_gmt(path: Path) -> list[tuple[str, list[str]]]:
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
        genes = [_WEIGHT.sub("", gene) for gene in fields[2:]] if "," in line else fields[2:]
        if fields[0].strip():
            entries.append((fields[0], genes))
        elif "".join(genes).strip():
            msg = f"A line of {path} has genes but no name in its first column: {line[:60]!r}. Name the set."
            raise ValueError(msg)
    return entries
