import re
from dataclasses import replace
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from cohorts import small_cohort
from report_helpers import download, embedded, own_text

import nam
from nam._report import as_csv, findings, gather


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


def test_a_bare_fit_shows_its_donors_and_names_the_missing_calls(fitted_cohort, path):
    before = set(fitted_cohort.uns["nam"]), list(fitted_cohort.obs)
    assert nam.report(fitted_cohort, path) == path
    text = own_text(path)
    assert "30 donors in 2 groups, not yet tested" in text
    assert "nam.tl.markers(adata)" in text
    assert download(path, "donors").set_index("donor")["gc"].to_dict() == nam.get.donors(fitted_cohort)["gc"].to_dict()
    assert (set(fitted_cohort.uns["nam"]), list(fitted_cohort.obs)) == before


def test_findings_give_the_true_shares_and_warn_of_a_batch(fitted_cohort):
    obs = fitted_cohort.obs
    obs["seq_batch"] = obs["true_gc"]
    nam.tl.association(fitted_cohort, "seq_batch", n_permutations=199)
    found = findings(gather(fitted_cohort, "nam"))
    assert "The groups differ in the trait seq_batch" in found.sentences[-1]
    assert "the genotypes" in found.sentences[1]
    assert "batch effect" in found.warnings[-1]
    oc, own, others = re.search(r"Larger[^:]*: OC (\d) at ([\d.]+)% against ([\d.]+)%", found.gcs["0"]).groups()
    shares = (obs["nam_oc"] == oc).groupby(obs["nam_gc"], observed=True).mean()
    assert [float(own), float(others)] == pytest.approx(100 * shares.to_numpy(), abs=2)


@pytest.mark.parametrize(("verdict", "words"), [("continuum", "continuum"), ("no structure", "may be noise")])
def test_the_headline_carries_the_verdict(fitted_cohort, verdict, words):
    assert words in findings(replace(gather(fitted_cohort, "nam"), verdict=verdict)).headline


@pytest.mark.parametrize("options", [{"max_gc": 1}, {"model": "hhdp"}, {"model": "cam", "overdispersion": False}])
def test_other_fits(options, path):
    adata, _ = small_cohort(n_donors=8, cells_per_donor=30)
    nam.tl.fit(adata, "donor", n_init=1, key_added="other", max_oc=8, **options)
    nam.report(adata, path, key="other", anonymize=True, genotype_pcs=False)
    assert len(embedded(path, "chart-data")["donors"]) == 8
    assert ("in one group" in own_text(path)) == (adata.obs["other_gc"].nunique() == 1)


def test_a_fit_in_format_1(path):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "data" / "format_1.h5ad")
    nam.report(adata, path)
    assert download(path, "cell_types")["n_cells"].sum() == adata.n_obs


def test_a_prediction_and_a_subset(fitted_cohort, path):
    adata, genotype_pcs = small_cohort()
    nam.tl.predict(adata, fitted_cohort, genotype_pcs)
    assert "30 donors assigned to" in own_text(nam.report(adata, path))
    part = fitted_cohort[(fitted_cohort.obs["nam_gc"] == "0") & (fitted_cohort.obs["nam_oc"] != "0")].copy()
    assert set(embedded(nam.report(part, path), "chart-data")["donors"]) == set(part.obs["donor"])


def test_no_id_is_left_in_an_anonymous_report(path):
    adata, _ = small_cohort()
    codes = adata.obs["donor"].cat.codes
    adata.obs = adata.obs.assign(
        donor=[f"Secret{code:02}" for code in codes],
        human=[f"Private{code // 2}" for code in codes],
        tube=[f"t_Secret{code // 10:02}" for code in codes],
        barcode=77000 + codes.astype(int),
        arm=np.where(codes % 2, "drug", "placebo"),
    )
    nam.tl.fit(adata, "donor", person_key="human", n_init=1, max_oc=8)
    adata.obs["nam_oc"] = adata.obs["nam_oc"].cat.rename_categories({"0": "clone of Secret03", "1": "Private2 cells"})
    adata.uns["nam"]["warnings"] = np.array(["'Secret01' and 'Removed9' are twins. See /data/Private1x.csv."], object)
    text = own_text(nam.report(adata, path, anonymize=True))
    assert re.findall("Secret|Private|Removed9|77001", text) == []
    assert "are twins" in text
    assert "placebo" in text

    shown, true = download(path, "donors"), nam.get.donors(adata)
    assert shown["donor"].tolist() == [str(number) for number in range(1, 31)]
    assert shown["n_cells"].tolist() != true["n_cells"].tolist()
    assert sorted(zip(shown["gc"], shown["n_cells"], strict=True)) == sorted(
        zip(true["gc"], true["n_cells"], strict=True)
    )
    assert embedded(path, "chart-data")["cells"] == shown["n_cells"].tolist()


def test_genotype_pcs_can_be_left_out(fitted_cohort, path):
    fitted_cohort.obs["PC1"] = nam.get.donors(fitted_cohort)["PC1"][fitted_cohort.obs["donor"]].to_numpy()
    assert "PC1" in own_text(nam.report(fitted_cohort, path))
    text = own_text(nam.report(fitted_cohort, path, genotype_pcs=False))
    assert re.findall(r"PC\d|genotype_evidence", text) == []
    assert "composition alone" in text


def test_only_a_report_is_replaced_unasked(fitted_cohort, path):
    path.write_text("my notes")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        nam.report(fitted_cohort, path)
    assert path.read_text() == "my notes"
    nam.report(fitted_cohort, path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    table = pd.DataFrame({"=name": pd.Categorical(["=1+1", " @x", "a;-b", "a-b", None]), "value": -1.5})
    expected = ["'=name,value", "'=1+1,-1.5", "' @x,-1.5", "a;'-b,-1.5", "a-b,-1.5", ",-1.5"]
    assert as_csv(table).splitlines() == expected
