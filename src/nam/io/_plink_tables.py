"""Read the donor and variant tables of PLINK 1 and PLINK 2."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd

from nam._utils import warn

from ._source import VARIANT_COLUMNS, donor_index
from ._text import GUESSED_ENCODING, existing_file, open_text

_FAM = ["fid", "iid", "pat", "mat", "sex", "pheno1"]
_BIM = ["chrom", "id", "cm", "pos", "alt", "ref"]


def read_donors(path: Path) -> pd.DataFrame:
    """A .fam or .psam file: its columns as text, indexed by IID."""
    table = _read(path, _FAM, required=["iid"], keep_all=True)
    if table.attrs.pop("guessed_encoding") and not all(map(str.isascii, table["iid"])):
        warn(f"{path} is not UTF-8, so its ids were read as Windows-1252. If that is wrong, save it as UTF-8.")
    return table.drop(columns="iid").set_axis(donor_index(table["iid"].tolist(), path))


def read_variants(path: Path) -> pd.DataFrame:
    """A .bim or .pvar file."""
    table = _read(path, _BIM, required=VARIANT_COLUMNS, keep_all=False)[VARIANT_COLUMNS]
    try:
        return table.astype({"pos": np.int64})
    except (ValueError, OverflowError) as error:
        msg = f"{path} has a position that is not a whole number ({error}). Write it again with PLINK."
        raise ValueError(msg) from error


def _read(path: Path, default: list[str], *, required: list[str], keep_all: bool) -> pd.DataFrame:
    with open_text(existing_file(path)) as file:
        guessed, names, n_skipped = file.encoding == GUESSED_ENCODING, default, 0
        line = ""
        for line in file:
            if line.strip() and not line.startswith("#"):
                break
            n_skipped += 1
            if line.upper().startswith(("#CHROM", "#FID", "#IID")):
                names = line[1:].lower().split()
        else:
            msg = f"{path} is empty: it has no rows of data."
            raise ValueError(msg)
        if names is _BIM and len(fields := line.split()) == 5 and not fields[3].isdecimal():
            names = [name for name in _BIM if name != "cm"]  # PLINK 2 lets the genetic distance be left out
        if missing := [name.upper() for name in required if name not in names]:
            msg = f"{path} lacks the columns {', '.join(missing)}. Write it again with PLINK."
            raise ValueError(msg)
        if not keep_all:
            names = names[: max(map(names.index, required)) + 1]
        if len(line.split()) < len(names):
            msg = f"{path}, line {n_skipped + 1}: expected {' '.join(names)}, found {line.strip()!r}."
            raise ValueError(msg)
        file.seek(0)
        for _ in range(n_skipped):
            file.readline()
        table = pd.read_csv(
            file, sep=r"\s+", header=None, usecols=range(len(names)), dtype=str, na_filter=False, quoting=csv.QUOTE_NONE
        ).set_axis(names, axis=1)
    if (short := np.flatnonzero(table[names[-1]] == "")).size:
        msg = f"{path} is truncated or damaged: row {short[0] + 1} has fewer than {len(names)} fields."
        raise ValueError(msg)
    table.attrs["guessed_encoding"] = guessed
    return table
