"""Open a text file whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh[1-9](1AY&SY|\x17)": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
GUESSED_ENCODING = "cp1252"


def existing_file(path: str | PathLike[str]) -> Path:
    """`path` as a Path, if it is a file with something in it."""
    path = Path(path).expanduser()
    if path.is_dir():
        msg = f"{path} is a folder. Give the path of a file."
        raise IsADirectoryError(msg)
    if not path.exists():
        msg = f"{path} does not exist."
        raise FileNotFoundError(msg)
    if path.stat().st_size == 0:
        msg = f"{path} is empty. Write or copy it again."
        raise ValueError(msg)
    return path


def first_bytes(path: Path, size: int) -> bytes:
    """The start of a file as it is on disk."""
    with path.open("rb") as file:
        return file.read(size)


def format_suffix(path: Path) -> str:
    """The lower-case suffix beneath that of any compression."""
    compressed = path.suffix.lower() in {".gz", ".bgz", ".bz2", ".xz", ".zst"}
    return (path.with_suffix("") if compressed else path).suffix.lower()


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """Decompress and decode `path`; errors met while reading name the file."""
    magic = first_bytes(path, 10)
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, magic)), open)
    try:
        with opener(path, "rb") as raw:
            encoding = _find_encoding(path, raw, encoding)
            raw.seek(0)
            errors = "replace" if encoding == GUESSED_ENCODING else "strict"
            with io.TextIOWrapper(raw, encoding=encoding, errors=errors) as text:
                yield text
    except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
        msg = f"{path} is truncated or damaged: it cannot be decompressed ({error}). Copy it again."
        raise ValueError(msg) from error
    except UnicodeError as error:
        msg = f"{path} is truncated or is not {encoding} text ({error}). Save it again as UTF-8."
        raise ValueError(msg) from error


def _find_encoding(path: Path, raw: Any, given: str | None) -> str:
    head = raw.read(1 << 24)
    for marks, encoding in _MARKS.items():
        if head.startswith(marks):
            return encoding
    if given is not None:
        return given
    sample = head[:4096]
    if b"\0" in sample:
        for zeros, others, encoding in [(1, 0, "utf-16-le"), (0, 1, "utf-16-be")]:
            if sample[zeros::2].count(0) > 0.4 * len(sample) and 0 not in sample[others::2]:
                return encoding
        msg = f"{path} is a binary file, where text is needed. Check the path, or export it as text."
        raise ValueError(msg)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return GUESSED_ENCODING
    return "utf-8"
