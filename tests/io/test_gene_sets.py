import gzip

import numpy as np
import pytest

from nam.io import read_gene_sets

CLEAN = "B cell\tna\tMS4A1\tCD19\nT, naïve\t\tCD3D\tCCR7\tSELL\n"
SETS = {"B cell": {"MS4A1", "CD19"}, "T, naïve": {"CD3D", "CCR7", "SELL"}}
FORMS = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode(),
    "hard spaces": CLEAN.replace(" ", "\xa0").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "padded": CLEAN.replace("\n", "\t\t\n\t\t\n\n").replace("\t", " \t ").encode(),
    "title": f"My sets\n# made\tby\thand\n{CLEAN}".encode(),
    "quoted": CLEAN.replace("T, naïve", '"T, naïve"').encode(),
    "commas": CLEAN.replace("T, naïve", '"T, naïve"').replace("\t", ",").encode(),
    "semicolons": CLEAN.replace("\t", ";").encode(),
    "weights": CLEAN.replace("CD19", "CD19,1.0").encode(),
    "stray quote": CLEAN.replace("na\t", '"na\t').encode(),
    "continued": (CLEAN.replace("\tCD19", "") + "B cell\tna\tCD19").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(form, tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes(FORMS[form])
    assert read_gene_sets(path) == read_gene_sets(str(path)) == SETS


def test_a_guessed_encoding_is_announced(tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes(CLEAN.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_gene_sets(path) == SETS


def test_a_second_field_that_is_a_gene_is_kept(tmp_path):
    (path := tmp_path / "sets.gmt").write_text("B\tMS4A1\tCD19\nT\tCD3D\nNK\tkiller cells\tNKG7\n")
    expected = {"B": {"MS4A1", "CD19"}, "T": {"CD3D"}, "NK": {"NKG7"}}
    assert read_gene_sets(path, genes=["MS4A1", "CD3D"]) == expected
    with pytest.warns(UserWarning, match="looks like genes"):
        read_gene_sets(path)
    path.write_text("a\tX1\tY1\nb\tY1\tZ1\nc\tZ1\tX1\nd\tQ1\tX1\n")
    assert set(map(len, read_gene_sets(path).values())) == {2}


@pytest.mark.parametrize("description", ["WP{}", "GO:000{}", "R-HSA-{}", "https://example.org/{}", "NA", "SET{}", "{}"])
def test_descriptions_are_not_taken_for_genes(description, tmp_path):
    (path := tmp_path / "sets.gmt").write_text("".join(f"SET{i}\t{description.format(i)}\tCD{i}\n" for i in range(5)))
    expected = {f"SET{i}": {f"CD{i}"} for i in range(5)}
    assert read_gene_sets(path) == read_gene_sets(path, genes=["CD1", "NA", "SET1"]) == expected


def test_dicts():
    given = {"a": np.array(["X", " Y"]), 2: "CD19", "empty": [], "gaps": ["Z", None, np.nan]}
    assert read_gene_sets(given) == {"a": {"X", "Y"}, "2": {"CD19"}, "gaps": {"Z"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MS4A1\nCD19\n", "separated by tabs"),
        (b"A\tna\tX\n\tna\tCD19\n", "no name"),
        (FORMS["gzip"][:-12], "truncated"),
    ],
)
def test_bad_files(content, message, tmp_path):
    (path := tmp_path / "sets.gmt").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_gene_sets(path)


@pytest.mark.parametrize(
    ("source", "error"),
    [(["CD19"], TypeError), ({"a": 3}, TypeError), ({}, ValueError), ("GO_2021", FileNotFoundError)],
)
def test_bad_sources(source, error):
    with pytest.raises(error):
        read_gene_sets(source)
