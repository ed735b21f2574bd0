"""Give each chromosome one name, in humans and in other species."""

import numpy as np
import pandas as pd

NOT_AUTOSOMES = ["X", "Y", "Z", "W", "MT"]

_ALIASES = {"XY": "X", "PAR1": "X", "PAR2": "X", "M": "MT"}
# PLINK's codes for human chromosomes. In cattle, sheep, dogs and zebrafish these numbers are autosomes.
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "X", "26": "MT"}


def chromosomes(names: pd.Series, *, human: bool) -> pd.Categorical:
    """One spelling for each chromosome, so that "chr1" is "1" and, if `human`, "23" is "X"."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    plain = [str(name).strip().upper().removeprefix("CHR").removesuffix(".0").lstrip("0") for name in distinct]
    aliases = _ALIASES | _HUMAN_CODES if human else _ALIASES
    return pd.Categorical([aliases.get(name, name) for name in plain])[codes]


def may_be_human(names: pd.Series, positions: pd.Series | None = None) -> bool:
    """Whether chromosomes 23 to 26, if there are any, can be PLINK's codes for X, Y, XY and MT."""
    chrom = chromosomes(names, human=False)
    numbers = {int(name) for name in chrom.categories if name.isdecimal()}
    if any(26 < number < 100 for number in numbers):
        return False
    if {22, 23} <= numbers and chrom.categories.isin(NOT_AUTOSOMES).any():
        return False  # the file spells such chromosomes with letters
    if positions is not None and numbers >= set(range(1, 26)):
        # Human code 25 is for the two tips of X, whereas an autosome has variants all along.
        places = np.asarray(positions, dtype=float)[chrom == "25"]
        inner = places[(places > 3e6) & (places < 8e7)]
        return not (len(inner) > len(places) / 2 and np.ptp(inner) > 1e7)
    return True


def variant_chromosomes(var: pd.DataFrame) -> pd.Categorical:
    """The chromosome of each variant. Without a column `chrom`, all are taken to lie on one autosome."""
    if "chrom" not in var.columns:
        return pd.Categorical.from_codes(np.zeros(len(var), dtype=int), ["?"])
    return chromosomes(var["chrom"], human=may_be_human(var["chrom"], var.get("pos")))
