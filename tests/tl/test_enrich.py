import re

import numpy as np
import pytest
from gene_helpers import MARKER_SETS, onek1k, planted, symbols
from scipy import stats

import nam


@pytest.fixture
def adata():
    adata = planted()
    nam.tl.markers(adata, donors="d0")
    return adata


def marker_list(adata, oc, n_genes=100, **options):
    table = nam.get.markers(adata, oc, gene_symbols="symbol", **options)
    return list(table.query("pval_adj < 0.05 and log2fc > 0.25")["gene"][:n_genes])


def random_sets(seed):
    rng = np.random.default_rng(seed)
    return {f"set {i}": list(rng.choice(symbols(0, 150), rng.integers(8, 60), replace=False)) for i in range(40)}


@pytest.mark.parametrize(("seed", "donor"), [(0, None), (1, None), (2, "d0")])
def test_is_fishers_test_corrected_over_all_sets(adata, seed, donor):
    sets, background = random_sets(seed), set(symbols(0, 120))
    nam.tl.enrich(adata, sets, "symbol", n_genes=12, donor=donor)
    ours, top = nam.get.enrichment(adata, "1"), set(marker_list(adata, "1", 12, donor=donor))
    pvals = []
    for genes in map(set, sets.values()):
        cells = [[len(side & genes), len(side - genes)] for side in (top, background - top)]
        pvals.append(stats.fisher_exact(cells, alternative="greater").pvalue)
    rows = [list(sets).index(term) for term in ours["term"]]
    np.testing.assert_allclose(ours["pval"], np.array(pvals)[rows])
    np.testing.assert_allclose(ours["pval_adj"], stats.false_discovery_control(pvals)[rows])
    assert [set(genes.split(";")) for genes in ours["genes"]] == [top & set(sets[t]) for t in ours["term"]]
    assert ours["pval"].is_monotonic_increasing
    np.testing.assert_allclose(ours["fold_enrichment"], ours["n_overlap"] / len(top) / (ours["n_set"] / 120))


def test_pvalues_equal_gseapys(adata):
    gseapy = pytest.importorskip("gseapy")
    sets = random_sets(0)
    nam.tl.enrich(adata, sets, gene_symbols="symbol")
    ours = nam.get.enrichment(adata, "0").set_index("term")["pval"]
    theirs = gseapy.enrich(marker_list(adata, "0"), sets, background=symbols(0, 120), outdir=None).results
    assert set(theirs["Term"]) == set(ours.index)
    np.testing.assert_allclose(ours[theirs["Term"]], theirs["P-value"], rtol=1e-9)


def test_go_terms_tell_b_cells_from_t_cells(real_data):
    adata = onek1k(real_data)
    nam.tl.markers(adata)
    nam.tl.enrich(adata, real_data / "go_bp.gmt.gz", gene_symbols="symbol")
    best = nam.get.enrichment(adata, n_terms=1).set_index("oc")["term"]
    assert "T_CELL" in best["0"]
    assert re.search("B_CELL|MHC_CLASS_II", best["1"])


def test_a_repeated_symbol_counts_once(adata):
    adata.var["symbol"] = ["G0", "G0", None, *symbols(3, 120)]
    nam.tl.enrich(adata, MARKER_SETS, "symbol")
    best = nam.get.enrichment(adata, "0").iloc[0]
    assert best[["term", "n_overlap", "n_set", "n_background"]].tolist() == ["type $A$", 8, 8, 119]


def test_random_sets_are_significant_at_most_at_the_stated_rate(adata):
    rng = np.random.default_rng(0)
    sets = {f"set {i}": rng.choice(adata.var_names, size, replace=False) for i, size in enumerate([2, 5, 60] * 400)}
    nam.tl.enrich(adata, sets)
    table = nam.get.enrichment(adata)
    assert 0.01 < (table["pval"] < 0.05).sum() / (3 * len(sets)) < 0.05
    assert table["pval_adj"].min() > 0.05


@pytest.mark.parametrize(("in_data", "in_sets"), [(".7", ""), ("", ".3"), (".7", ".3")])
def test_ids_match_with_or_without_versions_even_if_the_markers_have_symbols(in_data, in_sets):
    adata = planted()
    sets = {"first": adata.var_names[:10] + in_sets}
    adata.var_names += in_data
    nam.tl.markers(adata, gene_symbols="symbol")
    nam.tl.enrich(adata, sets)
    best = nam.get.enrichment(adata, "0").iloc[0]
    assert best["n_set"] == 10
    assert best["n_overlap"] >= 9
    assert set(best["genes"].split(";")) <= set(adata.var_names)


def test_a_file_without_descriptions_loses_no_gene(adata, tmp_path):
    (path := tmp_path / "sets.gmt").write_text(
        "".join("\t".join([name, *own]) + "\n" for name, own in MARKER_SETS.items())
    )
    nam.tl.enrich(adata, path, "symbol")
    assert set(nam.get.enrichment(adata)["n_set"]) == {10, 55}


def test_size_limits(adata):
    nam.tl.enrich(adata, {**MARKER_SETS, "one": ["G0", "x", "y"]}, "symbol", max_size=20)
    assert set(nam.get.enrichment(adata)["term"]) == {"type $A$", "_type/B"}


def test_an_oc_without_markers_is_reported(adata):
    best = nam.get.markers(adata).groupby("oc", observed=True)["log2fc"].max()
    with pytest.warns(UserWarning, match=f"OCs '{best.idxmin()}' have no significant markers"):
        nam.tl.enrich(adata, MARKER_SETS, "symbol", min_log2fc=best.min())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gene_symbols": None}, r"Ensembl ids\. Pass `gene_symbols`"),
        ({"gene_sets": {"mouse": ["g0", "g1"]}}, "differ in case"),
        ({"min_size": 100}, "No gene set has"),
        ({"min_log2fc": 50}, "No OC has a significant marker"),
        ({"min_log2fc": "high"}, "must be a number"),
        ({"max_pval_adj": 5}, "at most 1"),
        ({"donor": "d1"}, "`donor` must be among 'd0'"),
    ],
)
def test_bad_input(adata, options, message):
    with pytest.raises(ValueError, match=message):
        nam.tl.enrich(adata, **{"gene_sets": MARKER_SETS, "gene_symbols": "symbol", **options})
    assert "enrichment" not in adata.uns["nam"]


def test_markers_come_first():
    with pytest.raises(KeyError, match=r"Run `nam.tl.markers` first"):
        nam.tl.enrich(planted(), MARKER_SETS)
