import numpy as np
import pytest

import nam


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Mouse,bmi,sex,PC1\n007,21.5,f,0.1\n012,NA,m,-0.1\n", "utf-8"),
        ("Our cohort\r\n\r\nmouse;bmi;sex\r\n007;21,5;f\r\n012;;m\r\n", "utf-16"),
    ],
)
def test_ids_stay_text_and_numbers_become_numbers(tmp_path, text, encoding):
    (path := tmp_path / "donors.csv").write_bytes(text.encode(encoding))
    table = nam.io.read_traits(path, id_column="mouse")
    assert list(table) == ["bmi", "sex"]
    assert table["sex"].to_dict() == {"007": "f", "012": "m"}
    np.testing.assert_array_equal(table["bmi"], [21.5, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,sex\n30,f\n", "donor ids"),
        ("donor,age,age\na,1,2\n", "repeats"),
        ("donor,age\na,1\na,2\n", "also on line"),
        ("donor;cells\na;1,200\n", "decimals or thousands"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, words):
    (path := tmp_path / "donors.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        nam.io.read_traits(path)
