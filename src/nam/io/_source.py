"""What every genotype format provides."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from nam._utils import examples

VARIANT_COLUMNS = ["chrom", "pos", "id", "ref", "alt"]


@dataclass
class Source:
    """One genotype file. `read(start, stop)` gives variants x donors in float32, and can be pickled."""

    path: Path
    donors: pd.DataFrame
    variants: pd.DataFrame
    read: Callable[[int, int], np.ndarray]


def donor_index(ids: list[str], path: Path) -> pd.Index:
    """The ids as an index, if they are distinct."""
    index = pd.Index(ids, name="donor")
    if index.has_duplicates:
        repeated = examples(index[index.duplicated()].unique())
        msg = f"{path} lists donors more than once: {repeated}. Give each its own IID (plink2 --update-ids)."
        raise ValueError(msg)
    return index
