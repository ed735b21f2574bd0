import anndata as ad
import numpy as np
import pytest
from counts_support import make_counts, stored_as
from scipy import sparse

from nam._matrix import COUNTS, UNSCALED, expression_source, match_genes, require_values, value_kind

COUNTED = make_counts(600, 200).X.astype(float)
NORMALISED = 300 * COUNTED / COUNTED.sum(axis=1, keepdims=True)
LOGGED = np.log1p(NORMALISED)
CORRECTED = COUNTED * np.random.default_rng(0).uniform(0.8, 1, COUNTED.shape)
EXPECTED = np.outer(COUNTED.sum(axis=1), COUNTED.sum(axis=0)) / COUNTED.sum()


def by_gene(values):
    return values / np.maximum(values.std(axis=0, ddof=1), 1e-9)


KINDS = {
    "counts": [COUNTED, COUNTED > 0, 0 * COUNTED],
    "corrected": [CORRECTED, CORRECTED.clip(0, 15), np.where(COUNTED > 2, CORRECTED, COUNTED)],
    "normalised": [NORMALISED, NORMALISED / 300, NORMALISED[:, :80] / 20],
    "logged": [LOGGED, LOGGED[:, :60], LOGGED.round(2), np.log1p(COUNTED), np.log2(1 + COUNTED), np.log1p(CORRECTED)],
    "scaled": [
        by_gene(LOGGED - LOGGED.mean(axis=0)),
        by_gene(LOGGED),
        by_gene(COUNTED),
        by_gene(LOGGED).clip(0, 6),
        by_gene(LOGGED)[:200],
        LOGGED / np.maximum(LOGGED.max(axis=0), 1e-9),
        (COUNTED - EXPECTED) / np.sqrt(EXPECTED + 1e-9),
    ],
}


@pytest.mark.parametrize(("kind", "number"), [(kind, i) for kind, made in KINDS.items() for i in range(len(made))])
def test_the_values_reveal_their_kind(kind, number):
    assert value_kind(ad.AnnData(KINDS[kind][number].astype(np.float32)), None) == kind


@pytest.mark.parametrize("base", [np.e, 2, 10])
def test_the_log_base_is_that_of_the_matrix_and_not_of_the_note(base):
    adata = ad.AnnData(LOGGED / np.log(7), layers={"other": LOGGED / np.log(base)}, uns={"log1p": {"base": 7}})
    assert require_values(adata[:, :90], "other", UNSCALED, "It").log_base == base
    assert require_values(adata, None, UNSCALED, "It").log_base == 7


def test_a_base_that_the_values_hide_is_noted_for_x_alone():
    hidden = np.log1p(CORRECTED)
    adata = ad.AnnData(hidden / np.log(2), layers={"natural": hidden}, uns={"log1p": {"base": 2}})
    adata.layers["copy"] = adata.X.copy()
    assert [require_values(adata, name, UNSCALED, "It").log_base for name in (None, "copy", "natural")] == [2, 2, np.e]


def test_errors_name_the_matrix_that_would_do():
    adata = ad.AnnData(LOGGED)
    with pytest.raises(ValueError, match="load the counts again"):
        require_values(adata, None, COUNTS, "It")
    adata.raw = ad.AnnData(COUNTED)
    with pytest.raises(ValueError, match=r"`adata.raw` holds counts: pass `use_raw=True`"):
        require_values(adata, None, COUNTS, "It")
    adata.layers["umis"] = COUNTED
    with pytest.raises(ValueError, match="pass `layer='umis'`"):
        require_values(adata, None, COUNTS, "It")
    with pytest.raises(ValueError, match="two matrices"):
        expression_source(adata, "umis", True)


@pytest.mark.parametrize("storage", ["memory", "view", "backed"])
def test_raw_stands_in_with_its_own_genes(storage, tmp_path):
    counts = stored_as(make_counts(), "csr", tmp_path)
    adata = counts[:, :10].copy()
    adata.X, adata.raw = adata.X.log1p(), counts
    if storage == "backed":
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    source = expression_source(adata[:] if storage == "view" else adata, None, True)
    assert source.var_names.equals(counts.var_names)
    assert source.obs_names.equals(counts.obs_names)
    assert (sparse.csr_matrix(source.X[:]) != counts.X).nnz == 0
    assert value_kind(source, None) == "counts"


def test_genes_match_with_or_without_versions():
    known = ["ENSG01.4", "AL627309.1", "ENSG02", "ENSG03.1", "ENSG03.1_PAR_Y"]
    wanted = ["ENSG01", "ENSG01.5", "AL627309.2", "ENSG02.9", "ENSG03.1_PAR_Y", "ENSG03", "CD4"]
    assert match_genes(wanted, known).tolist() == [0, 0, -1, 2, 4, 3, -1]
