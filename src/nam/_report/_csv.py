"""Tables as CSV text in which a spreadsheet finds no formula."""

import re

import pandas as pd

# A spreadsheet that splits at semicolons or tabs also starts a cell after those.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_csv(table: pd.DataFrame) -> str:
    """The columns of `table`. Text that would start a formula gets an apostrophe before it."""
    columns = [own if own.dtype.kind in "biuf" else own.astype(object).map(_as_text) for _, own in table.items()]
    header = [_as_text(name) for name in table.columns]
    return pd.concat(columns, axis=1).to_csv(index=False, header=header, float_format="%.8g", lineterminator="\r\n")


def _as_text(value: object) -> object:
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value
