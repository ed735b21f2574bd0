import io

import numpy as np
import pandas as pd
import pytest

import nam

DONORS = pd.Index(["0101", "0007", "0012"], dtype=object)
VALUES = [[0.5, -0.25], [-1.5, 0.75], [0.125, 3.5]]
ROWS = "0101 0.5 -0.25\n0007 -1.5 0.75\n0012 0.125 3.5\n"
FAMILIES = "".join(f"f{number} {line}" for number, line in enumerate(ROWS.splitlines(keepends=True)))
EVEC = "   #eigvals: 6.2 2.1\n" + ROWS.replace("\n", " Control\n")
TRANSPOSED = "ID 0101 0007 0012\nsex 1 2 1\nPC1 0.5 -1.5 0.125\nPC2 -0.25 0.75 3.5\nInferredCov1 0.1 0.2 0.3\n"
# Each file, and how someone would read it with pandas.
FILES = {
    "sample": ("sample PC1 PC2\n" + ROWS, {}),
    "indexed": ("sample PC1 PC2\n" + ROWS, {"index_col": 0}),
    "unusual_name": ("who PC1 PC2\n" + ROWS, {}),
    "plink2": ("#FID IID PC1 PC2\n" + FAMILIES, {}),
    "plink1": (FAMILIES, {"header": None}),
    "no_header": (ROWS, {"header": None}),
    "eigenvectors": ("group id EV1 EV2\n" + FAMILIES, {}),
    "decimal_commas": ("id PC1 PC2\n" + ROWS.replace(".", ","), {}),
    "smartpca": (EVEC, {}),
    "smartpca_families": (EVEC.replace("\n0", "\n0:0"), {}),
    "smartpca_without_eigenvalues": (EVEC.partition("\n")[2], {"header": None}),
    "transposed": (TRANSPOSED, {}),
    "transposed_indexed": (TRANSPOSED, {"index_col": 0}),
    "transposed_by_r": (TRANSPOSED.removeprefix("ID "), {}),
    "transposed_with_prefix": (TRANSPOSED.replace("PC", "genotype_PC"), {}),
}


@pytest.mark.parametrize("form", FILES)
def test_a_frame_is_read_like_its_file(form, tmp_path):
    text, options = FILES[form]
    (tmp_path / "pcs.txt").write_text(text)
    frame = pd.read_csv(io.StringIO(text), sep=r"\s+", **options)
    before = frame.copy()
    for table in (nam.io.read_genotype_pcs(tmp_path / "pcs.txt"), nam.io.donor_table(frame, "donor", DONORS)):
        assert list(table.index) == list(DONORS)
        np.testing.assert_array_equal(table, VALUES)
    pd.testing.assert_frame_equal(frame, before)


def test_padding_and_empty_rows_are_dropped():
    frame = pd.read_csv(io.StringIO("id, PC1, PC2\n a ,0.5,1.5\n,,\nb\xa0,2.5,3.5\n"))
    assert nam.io.donor_table(frame, "donor", pd.Index(["a", "b"])).T.to_dict("list") == {
        "a": [0.5, 1.5],
        "b": [2.5, 3.5],
    }


def test_other_variables_are_all_kept():
    frame = pd.DataFrame({"age": [30, 40], "bmi1": [20.5, 25.5], "bmi2": [21.5, 24.5], "patient": ["a", "b"]})
    assert list(nam.io.donor_table(frame, "donor", pd.Index(["a", "b"]))) == ["age", "bmi1", "bmi2"]


def test_row_numbers_are_ids_only_for_want_of_others():
    numbered, frame = pd.Index(["0", "1", "2"]), pd.DataFrame({"PC1": [0.1, 0.2, 0.3], "age": [30, 40, 50]})
    assert list(nam.io.donor_table(frame, "donor", numbered).index) == ["0", "1", "2"]
    assert list(nam.io.donor_table(frame.assign(sample=[2, 0, 1]), "donor", numbered).index) == ["2", "0", "1"]
    assert list(nam.io.donor_table(frame.assign(who=list("abc")), "donor", numbered).index) == ["a", "b", "c"]
    with pytest.warns(UserWarning, match="may only number its rows"):
        nam.io.donor_table(frame.assign(who=list("abc")).iloc[[1, 0, 2]], "donor", numbered)
    with pytest.raises(ValueError, match="any of 'order', 'the index'"):
        nam.io.donor_table(frame.assign(order=[2, 0, 1]), "donor", numbered)


def test_donors_named_like_pcs_are_not_transposed(tmp_path):
    for header in ("", "IID PC1 PC2\n", "IID EV1 EV2\n"):
        (tmp_path / "pcs.txt").write_text(header + "PC1 0.5 -0.25\nPC2 -1.5 0.75\nPC3 0.125 3.5\n")
        np.testing.assert_array_equal(nam.io.read_genotype_pcs(tmp_path / "pcs.txt"), VALUES)


def test_an_error_in_a_transposed_file_names_the_column(tmp_path):
    (tmp_path / "pcs.txt").write_text(TRANSPOSED.replace("-1.5", "soon"))
    with pytest.raises(ValueError, match=r"column 3: PC1 is 'soon'.*delete the column"):
        nam.io.read_genotype_pcs(tmp_path / "pcs.txt")
