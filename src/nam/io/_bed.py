"""PLINK 1: .bed, .bim and .fam."""

from functools import partial
from pathlib import Path

import numpy as np
from bed_reader import open_bed

from ._plink_tables import read_donors, read_variants
from ._source import Source
from ._text import existing_file, first_bytes

_MAGIC = b"\x6c\x1b\x01"


def open_plink1(bed: Path, bim: Path, fam: Path, n_threads: int) -> Source:
    """Check that the three files belong together."""
    magic = first_bytes(existing_file(bed), 3)
    if not _MAGIC.startswith(magic):
        msg = f"{bed} is not a variant-major PLINK 1 .bed file. Write it again with plink --make-bed."
        raise ValueError(msg)
    donors, variants = read_donors(fam), read_variants(bim)
    n_donors, n_variants = len(donors), len(variants)
    width, size = -(-n_donors // 4), bed.stat().st_size - len(_MAGIC)
    if size != width * n_variants:
        if size > 0 and size % n_variants == 0:
            most = 4 * size // n_variants
            cause = f"{fam} lists {n_donors} donors, but the .bed fits {most - 3} to {most}"
        elif size > 0 and size % width == 0:
            cause = f"{bim} lists {n_variants} variants, not {size // width}: one is truncated"
        else:
            cause = (
                f"it is truncated or from another data set: the {n_donors} donors in {fam.name} and "
                f"{n_variants} variants in {bim.name} need {width * n_variants + 3} bytes, not {size + 3}"
            )
        msg = f"{bed} does not fit its .fam and .bim: {cause}. Use the three files that PLINK wrote together."
        raise ValueError(msg)
    _check_last_byte(bed, fam, n_donors, n_variants)
    return Source(bed, donors, variants, partial(_read, bed.absolute(), n_donors, n_variants, n_threads))


def _check_last_byte(bed: Path, fam: Path, n_donors: int, n_variants: int) -> None:
    # A byte holds four donors, so the file's size fits a .fam with up to three lines too many or too few.
    # The unused bits of each variant's last byte reveal that.
    packed = np.memmap(bed, dtype=np.uint8, mode="r", offset=len(_MAGIC)).reshape(n_variants, -1)
    sample = np.array(packed[:: max(1, n_variants // 2000), [0, -1]])
    last = sample[:, 1] >> 2 * ((n_donors - 1) % 4)
    if len(np.unique(last >> 2)) > 1:
        cause = "has genotypes of more donors than that"
    elif len(sample) >= 100 and not last.any() and np.mean((sample[:, 0] & 3) > 0) > 0.25:
        cause = "has no genotypes for the last of them"
    else:
        return
    msg = f"{fam} lists {n_donors} donors, but {bed} {cause}. Use the .fam that PLINK wrote with it."
    raise ValueError(msg)


def _read(bed: Path, n_donors: int, n_variants: int, n_threads: int, start: int, stop: int) -> np.ndarray:
    with open_bed(bed, iid_count=n_donors, sid_count=n_variants, num_threads=n_threads) as reader:
        return reader.read(np.s_[:, start:stop], dtype="float32", order="F", num_threads=n_threads).T
