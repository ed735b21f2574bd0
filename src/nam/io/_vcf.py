"""VCF and BCF."""

import os
import re
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nam._utils import import_extra

from ._source import VARIANT_COLUMNS, Source, donor_index
from ._text import existing_file, first_bytes, open_text

# The empty block that ends every complete BGZF file (SAM specification, section 4.1.2).
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


class _DecodedFile:
    """Decoded genotypes in a temporary file, since a VCF can only be read from its start."""

    def __init__(self, n_donors: int) -> None:
        handle, name = tempfile.mkstemp(prefix="nam-genotypes-")
        os.close(handle)
        self.path, self.n_donors = Path(name), n_donors
        # Pickled copies on workers have no finalizer, so only the original removes the file.
        weakref.finalize(self, self.path.unlink, missing_ok=True)

    def __deepcopy__(self, memo: object) -> "_DecodedFile":
        return self

    def __call__(self, start: int, stop: int) -> np.ndarray:
        count, offset = (stop - start) * self.n_donors, 4 * start * self.n_donors
        return np.fromfile(self.path, np.float32, count=count, offset=offset).reshape(-1, self.n_donors)


def open_vcf(path: Path, *, dosages: bool) -> Source:
    """Decode the whole file once."""
    _check_end(existing_file(path))
    try:
        return _open(path, path, dosages)
    except ValueError:
        if path.suffix.lower() != ".vcf":
            raise
    # An editor may have left a byte-order mark or blank lines, which htslib rejects.
    with tempfile.TemporaryDirectory(prefix="nam-vcf-") as folder:
        tidied = Path(folder) / path.name
        with open_text(path) as text, tidied.open("w", encoding="utf-8") as file:
            file.writelines(f"{line.strip()}\n" for line in text if line.strip())
        return _open(tidied, path, dosages)


def _open(location: Path, path: Path, dosages: bool) -> Source:
    cyvcf2 = import_extra("cyvcf2", extra="vcf", purpose="Reading VCF and BCF files")
    try:
        reader = cyvcf2.VCF(str(location.absolute()))
    except Exception as error:  # cyvcf2 raises plain Exception
        msg = f"{path} has no valid VCF header: it is truncated, names a sample twice, or is not a VCF or BCF file."
        raise ValueError(msg) from error
    try:
        if not reader.samples:
            msg = f"{path} lists sites but no donors. Use the file that holds the genotypes."
            raise ValueError(msg)
        donors = pd.DataFrame(index=donor_index(reader.samples, path))
        decoded, rows = _DecodedFile(len(donors)), []
        with decoded.path.open("wb") as file:
            for record in _records(reader, path):
                # Decode before reading `REF`, which crashes on a line that is cut before its alleles.
                file.write(_decode(record, dosages, path).astype(np.float32).tobytes())
                rows.append((record.CHROM, record.POS, record.ID or ".", record.REF, ",".join(record.ALT) or "."))
    finally:
        reader.close()
    if not rows:
        msg = f"{path} is empty: it has a header but no variants."
        raise ValueError(msg)
    return Source(path, donors, pd.DataFrame(rows, columns=VARIANT_COLUMNS), decoded)


def _check_end(path: Path) -> None:
    # htslib only warns about these, and returns the records before the cut.
    start = first_bytes(path, 14)
    is_bgzf = start[:4] == _BGZF_END[:4] and start[12:] == b"BC"
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1024))
        end = file.read()
    if is_bgzf and not end.endswith(_BGZF_END):
        msg = f"{path} is truncated: the end-of-file marker of bgzip is missing. Copy it again."
        raise ValueError(msg)
    if start.startswith(b"##") and not end[-1:].isspace():
        # Cut inside its last call, `0/1` would pass for a haploid `0`.
        parts = [len(re.findall(rb"[/|:]", field)) for field in end.split(b"\t")[-2:]]
        if parts[-1] < parts[0]:
            msg = f"{path} is truncated inside its last genotype. Copy it again; if it is whole, end the line."
            raise ValueError(msg)


def _records(reader: Any, path: Path) -> Iterator[Any]:
    place = "its header"
    try:
        for record in reader:
            place = f"{record.CHROM}:{record.POS}"
            yield record
    except Exception as error:
        msg = f"{path} is truncated or damaged: the record after {place} cannot be read. Copy it again."
        raise ValueError(msg) from error


def _decode(record: Any, dosages: bool, path: Path) -> np.ndarray:
    """Each donor's count of alternative alleles, on the diploid scale."""
    fields = record.FORMAT
    calls: Any = np.nan
    ploidy: Any = 2
    if "GT" in fields:
        # The last column is the phase; -1 is a missing allele and -2 pads a lower ploidy.
        alleles = record.genotype.array()[:, :-1].T.copy()
        ploidy = np.maximum((alleles != -2).sum(axis=0), 1)
        missing = (alleles == -1).any(axis=0) | (alleles[0] == -2)
        calls = np.where(missing, np.nan, 2 * (alleles > 0).sum(axis=0) / ploidy)
    if dosages and "DS" in fields:
        dosage = _dosages(record, path)
        dosage = dosage * _diploid_scale(dosage, calls, ploidy)
        if np.any(dosage > 2.1):
            msg = (
                f"{path}: record {record.CHROM}:{record.POS} has a DS of {np.nanmax(dosage):g}, more than the donor "
                "has alleles. Write missing dosages as '.', or use the calls with `dosages=False`."
            )
            raise ValueError(msg)
        return np.where(np.isnan(dosage), calls, np.clip(dosage, 0, 2))
    if "GT" not in fields:
        msg = (
            f"{path}: record {record.CHROM}:{record.POS} has no {'GT or DS' if dosages else 'GT'} field. "
            "The file is truncated there, or holds only other fields; plink2 --vcf can convert those."
        )
        raise ValueError(msg)
    return np.asarray(calls)


def _dosages(record: Any, path: Path) -> np.ndarray:
    """DS summed over the alternative alleles; NaN where it is missing, which some programs write as -1 or -9."""
    values = record.format("DS")
    if values.dtype.kind in "SUO":  # the header does not declare DS as a number
        try:
            return np.array([_parse_dosage(text) for text in values.astype(str).ravel()])
        except ValueError as error:
            msg = f"{path}: the DS of record {record.CHROM}:{record.POS} is not a number. Try `dosages=False`."
            raise ValueError(msg) from error
    values = np.where(values < -0.01, np.nan, values)
    return np.where(np.isnan(values[:, 0]), np.nan, np.nansum(values, axis=1))


def _parse_dosage(text: str) -> float:
    parts = [np.nan if part in {"", ".", "NA"} else float(part) for part in text.split(",")]
    return float(np.nansum(parts)) if parts[0] >= -0.01 else np.nan


def _diploid_scale(dosage: np.ndarray, calls: Any, ploidy: Any) -> Any:
    haploid = (ploidy == 1) & ~np.isnan(calls)
    # Some programs write haploid dosages on the diploid scale already.
    if not haploid.any() or np.any(haploid & (dosage > 1.01)):
        return 2 / np.maximum(ploidy, 2)
    # A lone "." also stands for a missing diploid call, so it is haploid only beside haploid calls.
    return 2 / np.where((ploidy == 1) & (dosage > 1.01), 2, ploidy)
