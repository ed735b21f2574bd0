"""Bring tables of PCs in other programs' layouts to a header, and one row for each donor."""

import re

from nam._utils.pc_names import pc_columns

from ._donor_column import is_measured
from ._table import Row

_PC_ROW = re.compile(r"(?:\w*[\W_]|geno\w*|g)?pc[\s_.-]*\d+", re.IGNORECASE)
_COMPONENT = re.compile(r"(?:ev|v|c|dim|comp|component|eigenvec|eigenvector)[\s_.-]*\d+", re.IGNORECASE)


def rearrange(rows: list[Row]) -> list[Row] | None:
    """The header and then the donors, if `rows` are smartpca's or have the PCs in rows; otherwise None."""
    return _from_smartpca(rows) or _from_transposed(rows)


def is_pc_row(label: object) -> bool:
    """Whether a row's label names a PC, as "PC1" and "genotype_PC1" do."""
    return bool(_PC_ROW.fullmatch(str(label).strip()))


def smartpca_id(label: str) -> str:
    """The donor in smartpca's "family:donor", where the family says nothing."""
    family, _, donor = label.partition(":")
    return donor if donor and family in ("0", donor) else label


def _from_smartpca(rows: list[Row]) -> list[Row] | None:
    """An .evec file has a line of eigenvalues, and then each donor's id, PCs and population."""
    if len(rows) < 2 or not rows[0].cells[0].startswith("#eigvals"):
        return None
    n_pcs = sum(map(bool, rows[0].cells[1:]))
    header = Row(rows[0].line, ["IID", *(f"PC{number + 1}" for number in range(n_pcs))])
    return [header, *(Row(line, [smartpca_id(cells[0]), *cells[1 : n_pcs + 1]]) for line, cells, _ in rows[1:])]


def _from_transposed(rows: list[Row]) -> list[Row] | None:
    """Covariate files of GTEx, tensorQTL and Matrix eQTL have a column for each donor."""
    pcs = [row for row in rows if is_pc_row(row.cells[0]) and is_measured([cell for cell in row.cells[1:] if cell])]
    if not pcs:
        return None
    n_donors = max(index for row in pcs for index, cell in enumerate(row.cells) if cell)
    for line, cells, _ in rows[: rows.index(pcs[0])]:
        # R's write.table leaves out the corner above the row names.
        ids = cells if len(cells) == n_donors else cells[1 : n_donors + 1]
        if len(ids) < n_donors or not all(ids):
            continue
        if is_measured(ids) or pc_columns(ids) or _COMPONENT.fullmatch(ids[-1]):
            return None  # an ordinary table, of donors with names like PC1
        header = Row(line, ["IID", *(row.cells[0] for row in pcs)])
        columns = [[row.cells[index] for row in pcs if index < len(row.cells)] for index in range(1, n_donors + 1)]
        return [header, *(Row(index + 2, [donor, *columns[index]], "column") for index, donor in enumerate(ids))]
    return None
