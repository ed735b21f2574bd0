"""Read the cells of an .xlsx workbook as text."""

import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile


def visible_sheets(path: Path) -> dict[str, dict[int, dict[int, str]]]:
    """For each sheet, the text of the filled cells by row number and column position."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            # Any other mode creates every cell up to the farthest one that was ever formatted.
            book = load_workbook(file, read_only=True, data_only=True)
            return {sheet.title: _filled_cells(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
    except (BadZipFile, KeyError, OSError, ParseError) as error:
        msg = f"{path} is truncated, or is a zip archive and not a workbook. Copy it again, or unpack it."
        raise ValueError(msg) from error


def _filled_cells(sheet: Any) -> dict[int, dict[int, str]]:
    sheet.reset_dimensions()  # the stated size counts formatted cells, and some programs state a wrong one
    rows = {}
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if filled := {index: _text(cell) for index, cell in enumerate(cells) if cell.value is not None}:
            rows[number] = filled
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # Excel stores the id 0101 as 101, with the format 0000.
        digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return str(int(value)).zfill(digits)
    return str(value)
