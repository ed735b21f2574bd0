import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData
from counts_support import STORAGES, make_counts, stored_as
from scipy import sparse

from nam._matrix import _blocks as _counts
from nam._matrix import get_matrix, is_logged
from nam._utils.pc_names import pc_columns


@pytest.mark.parametrize("storage", STORAGES)
def test_blocks_tile_the_matrix(storage, tmp_path, monkeypatch):
    monkeypatch.setattr(_counts, "BLOCK_VALUES", 1000)
    adata = make_counts()
    matrix = get_matrix(stored_as(adata, storage, tmp_path), None)
    rows, blocks = zip(*_counts.iter_row_blocks(matrix), strict=True)
    assert [i for part in rows for i in range(part.start, part.stop)] == list(range(adata.n_obs))
    np.testing.assert_array_equal(sparse.vstack(blocks).toarray(), adata.X)
    assert sum(block.nnz for block in blocks) == np.count_nonzero(adata.X)


def test_logged_data_is_recognised_by_its_values():
    adata = make_counts()
    adata.layers["counts"] = adata.X.copy()
    adata.layers["rounding"] = adata.X.clip(0, 9) * np.float32(1.0000001)
    sc.pp.normalize_total(adata, target_sum=1e4)
    assert not is_logged(adata, None)
    sc.pp.log1p(adata)
    assert is_logged(adata, None)
    assert not is_logged(adata, "counts")
    assert not is_logged(adata, "rounding")
    sc.pp.scale(adata)
    assert is_logged(adata, None)


def test_log_normalize_is_scanpys_and_changes_nothing():
    adata = make_counts()
    block = sparse.csr_matrix(np.vstack([np.zeros((1, adata.n_vars)), adata.X, np.zeros((1, adata.n_vars))]))
    result = _counts.log_normalize(block, 500).toarray()
    np.testing.assert_array_equal(block.toarray()[1:-1], adata.X)
    sc.pp.normalize_total(adata, target_sum=500)
    np.testing.assert_allclose(result[1:-1], np.log1p(adata.X), rtol=1e-5)
    assert not result[[0, -1]].any()


def test_missing_matrix():
    with pytest.raises(KeyError, match="no layer 'raw'"):
        get_matrix(make_counts(), "raw")
    with pytest.raises(ValueError, match="no expression values"):
        get_matrix(AnnData(obs=make_counts().obs), None)


def test_pc_columns_are_in_numeric_order():
    assert pc_columns(["age", "PC10", "pc 2", "PC_1", "NPC1", "PCA", 3]) == ["PC_1", "pc 2", "PC10"]


def test_a_dask_chunk_carries_only_its_own_tasks():
    da = pytest.importorskip("dask.array")

    def n_tasks(n_chunks):
        ((_, block),) = next(_counts.dask_row_bands(da.ones((n_chunks, 3), chunks=(1, 3)) + 1, 1))
        return len(dict(block.dask))

    assert n_tasks(100) == n_tasks(2)
