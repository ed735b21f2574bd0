"""Turn prefixes, file names and patterns into opened genotype files."""

import glob
import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from ._bed import open_plink1
from ._pgen import open_plink2
from ._source import Source
from ._vcf import open_vcf

_VCF = (".vcf.gz", ".vcf.bgz", ".vcf", ".bcf")
# Each ending, and the files that hold the genotypes it may belong to.
_MAIN = {
    **dict.fromkeys((".bed", ".bim", ".fam"), (".bed", ".pgen")),
    **dict.fromkeys((".pgen", ".pvar", ".pvar.zst", ".psam"), (".pgen", ".bed")),
    **{ending: (ending,) for ending in _VCF},
}


def find_files(paths: str | PathLike[str] | Iterable[str | PathLike[str]]) -> list[Path]:
    """The .bed, .pgen, VCF and BCF files that `paths` stand for, each once."""
    found: list[Path] = []
    for given in [paths] if isinstance(paths, str | PathLike) else paths:
        path = Path(given).expanduser()
        if main := _main_file(path):
            found.append(main)
            continue
        matches = glob.glob(str(path)) or glob.glob(f"{path}.*")  # noqa: PTH207 (may be absolute)
        matches = sorted((name for name in matches if _ending(Path(name))), key=_natural)
        mains = [main for name in matches if (main := _main_file(Path(name)))]
        if not mains:
            msg = (
                f"Found no genotypes at {path}. Give a .bed, .pgen, .vcf, .vcf.gz or .bcf file, "
                "or its path without the ending; the .bim and .fam (or .pvar and .psam) must lie beside it."
            )
            raise FileNotFoundError(msg)
        found.extend(mains)
    if not found:
        msg = "`path` is an empty list. Give at least one genotype file."
        raise ValueError(msg)
    # A prefix or pattern may match the same genotypes in two formats.
    by_prefix: dict[Path, Path] = {}
    for main in found:
        by_prefix.setdefault(_prefix(main).resolve(), main)
    return list(by_prefix.values())


def open_file(main: Path, *, dosages: bool, n_threads: int) -> Source:
    """Open one result of `find_files`."""
    if _ending(main) == ".bed":
        return open_plink1(main, _companion(main, ".bim", ".pvar"), _companion(main, ".fam", ".psam"), n_threads)
    if _ending(main) == ".pgen":
        pvar = _companion(main, ".pvar", ".pvar.zst", ".bim")
        return open_plink2(main, pvar, _companion(main, ".psam", ".fam"), dosages=dosages)
    return open_vcf(main, dosages=dosages)


def _natural(name: str) -> list[str]:
    return [part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _ending(path: Path) -> str:
    return next((ending for ending in _MAIN if path.name.lower().endswith(ending)), "")


def _prefix(path: Path) -> Path:
    return Path(str(path)[: -len(_ending(path))])


def _with_ending(prefix: Path, endings: Iterable[str]) -> Path | None:
    names = (Path(f"{prefix}{spelling}") for ending in endings for spelling in (ending, ending.upper()))
    return next((name for name in names if name.is_file()), None)


def _main_file(path: Path) -> Path | None:
    if not (ending := _ending(path)):
        return _with_ending(path, (".pgen", ".bed", ".bcf", *_VCF))
    if ending == _MAIN[ending][0]:
        return path if path.is_file() else None
    return _with_ending(_prefix(path), _MAIN[ending])


def _companion(main: Path, *endings: str) -> Path:
    if (path := _with_ending(_prefix(main), endings)) is None:
        msg = f"{main} needs {_prefix(main)}{endings[0]} beside it, and that file does not exist."
        raise FileNotFoundError(msg)
    return path
