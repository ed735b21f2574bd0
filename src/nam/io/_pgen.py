"""PLINK 2: .pgen, .pvar and .psam."""

import os
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from nam._utils import import_extra

from ._plink_tables import read_donors, read_variants
from ._source import VARIANT_COLUMNS, Source
from ._text import existing_file, first_bytes


def _pgenlib() -> ModuleType:
    return import_extra("pgenlib", extra="pgen", purpose="Reading PLINK 2 files")


def open_plink2(pgen: Path, pvar: Path, psam: Path, *, dosages: bool) -> Source:
    """Check that the three files belong together."""
    header = first_bytes(existing_file(pgen), 11)
    if len(header) < 11 or not header.startswith(b"\x6c\x1b") or header[2] < 2:
        msg = f"{pgen} is truncated or is not a PLINK 2 .pgen file. Write it again with plink2 --make-pgen."
        raise ValueError(msg)
    donors = read_donors(psam)
    variants = _read_compressed(pvar) if pvar.suffix.lower() == ".zst" else read_variants(pvar)
    for path, listed, unit, field in [
        (pvar, len(variants), "variants", header[3:7]),
        (psam, len(donors), "donors", header[7:11]),
    ]:
        if listed != (held := int.from_bytes(field, "little")):
            msg = f"{path} lists {listed} {unit}, but {pgen} holds {held}. Use the files PLINK wrote together."
            raise ValueError(msg)
    n_alleles = variants["alt"].str.count(",").to_numpy() + 2
    offsets = np.r_[0, np.cumsum(n_alleles)].astype(np.uintp) if n_alleles.max() > 2 else None
    read = partial(_read, pgen.absolute(), offsets, dosages)
    read(len(variants) - 1, len(variants))  # a truncated file fails now, even if it is read lazily
    return Source(pgen, donors, variants, read)


def _read_compressed(pvar: Path) -> pd.DataFrame:
    try:
        reader = _pgenlib().PvarReader(os.fsencode(existing_file(pvar)))
    except RuntimeError as error:
        msg = f"{pvar} is truncated or damaged ({str(error).strip()}). Copy it again."
        raise ValueError(msg) from error
    rows = []
    with reader:
        for i in range(reader.get_variant_ct()):
            ref, *alts = (reader.get_allele_code(i, a).decode() for a in range(reader.get_allele_ct(i)))
            chrom, name = reader.get_variant_chrom(i).decode(), reader.get_variant_id(i).decode()
            rows.append((chrom, reader.get_variant_pos(i), name, ref, ",".join(alts)))
    return pd.DataFrame(rows, columns=VARIANT_COLUMNS)


def _read(pgen: Path, offsets: np.ndarray | None, dosages: bool, start: int, stop: int) -> np.ndarray:
    try:
        with _pgenlib().PgenReader(os.fsencode(pgen), allele_idx_offsets=offsets) as reader:
            block = np.empty((stop - start, reader.get_raw_sample_ct()), dtype=np.float32)
            # Counting the reference allele, and taking that from 2, counts every other allele.
            if dosages:
                reader.read_dosages_range(start, stop, block, allele_idx=0)
            else:
                calls = np.empty(block.shape, dtype=np.int8)
                reader.read_range(start, stop, calls, allele_idx=0)
                block[:] = calls
    except RuntimeError as error:
        msg = f"{pgen} is truncated or damaged ({str(error).strip()}). Copy it again."
        raise ValueError(msg) from error
    block[block < 0] = np.nan
    return np.subtract(2, block, out=block)
