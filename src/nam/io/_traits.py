"""Read a table of what is known about each donor."""

import re
from os import PathLike

import numpy as np
import pandas as pd

from nam._utils import examples
from nam._utils.pc_names import pc_columns

from ._donor_column import ID_NAMES, donor_ids, find_id_column
from ._genotype_pcs import MISSING
from ._table import Table, plain_number, read_table, simple_name
from ._text import existing_file


def read_traits(
    path: str | PathLike[str], *, id_column: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    r"""Read a table of donor traits, such as disease, age or batch, with a header and one row per donor.

    Takes delimited text, also compressed, and ``.xlsx`` workbooks. Genotype PCs are left out.

    Parameters
    ----------
    path
        The file.
    id_column
        The column of donor ids, if the table has one of this name. Otherwise ``IID``, or a column named like
        ``donor`` or ``sample``.
    encoding
        The code page of a file that is not Unicode. By default Windows-1252, with a warning if text depends on it.

    Returns
    -------
    pandas.DataFrame
        Indexed by donor id as text. A column holds numbers if all of its values are numbers, and otherwise categories.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("donors.csv").write_text("donor,age,sex\n007,61,f\n012,NA,m\n")
    >>> nam.io.read_traits("donors.csv")["age"].to_dict()
    {'007': 61.0, '012': nan}
    """
    id_names = {"iid", *ID_NAMES} | ({simple_name(id_column)} if id_column else set())
    table = read_table(
        existing_file(path), lambda cells: sum(simple_name(cell) in id_names for cell in cells), encoding
    )
    if (header := table.header) is None:
        msg = f"{table.path} has no header with a column of donor ids. Name that column {id_column or 'donor'!r}."
        raise ValueError(msg)
    wanted = next((name for name in header if id_column and simple_name(name) == simple_name(id_column)), None)
    id_index, pcs = find_id_column(table, header, [], wanted), pc_columns(header)
    kept = [index for index, name in enumerate(header) if index != id_index and name and name not in pcs]
    names = pd.Index([header[index] for index in kept])
    if names.has_duplicates:
        msg = f"{table.path} repeats the columns {examples(names[names.duplicated()])}. Keep one of each."
        raise ValueError(msg)
    return pd.DataFrame({header[index]: _values(table, index) for index in kept}, donor_ids(table, id_index))


def _values(table: Table, index: int) -> np.ndarray | pd.Categorical:
    cells = [None if cell.lower() in MISSING else cell for cell in table.column(index)]
    numbers = ["nan" if cell is None else plain_number(cell) for cell in cells]
    if None in numbers:
        table.check_decoding(dict.fromkeys(filter(None, cells)))
        return pd.Categorical(cells)
    commas = [(row, number) for row, number in zip(table.rows, map(str, numbers), strict=True) if "," in number]
    if commas and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number) for _, number in commas):
        row, number = commas[0]
        raise table.error(row, f"the comma in {number!r} could mark decimals or thousands. Use decimal points.")
    return np.array([float(str(number).replace(",", ".")) for number in numbers])
