"""Data with planted genes, and references from R. Run this file to rewrite the files in `expected/`."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import nam

EXPECTED = Path(__file__).parent / "expected"
ARRAY_TYPES = ["dense", "int", "csr_array", "csc", "backed", "backed_dense", "dask", "dask_sparse"]


def with_labels(adata, oc, gc):
    """Give `adata` the layout of a fit with these labels."""
    for name, labels in {"nam_oc": oc, "nam_gc": gc}.items():
        adata.obs[name] = pd.Categorical(np.asarray(labels)).rename_categories(str)
    adata.uns["nam"] = {"format_version": 1, "params": {"donor_key": "donor"}}
    return adata


def with_people(adata, person):
    """Mark `adata` as fitted with a `person_key` that has these values."""
    adata.obs["person"] = np.asarray(person)
    adata.uns["nam"]["params"]["person_key"] = "person"
    return adata


def labelled(counts, donor, oc, gc):
    """Counts (or None) with a donor, an OC and a GC for each cell."""
    obs = pd.DataFrame({"donor": pd.Categorical(donor).rename_categories(str)}).rename(index=str)
    return with_labels(ad.AnnData(counts, obs), oc, gc)


def planted(n_donors=12, n_cells=60, n_genes=120, n_ocs=3, n_gcs=2, seed=0):
    """Counts in which OC k raises genes 10k to 10k + 9, and GC 0 triples the last ten genes in OC 0."""
    # The legacy generator's stream is frozen, and the expected values rest on it.
    rng = np.random.RandomState(seed)
    donor = rng.permutation(np.repeat(np.arange(n_donors), n_cells))
    oc, gc = rng.randint(n_ocs, size=len(donor)), donor % n_gcs
    by_oc = rng.lognormal(0, 0.4, (n_ocs, n_genes))
    by_oc *= np.where(np.arange(n_genes) // 10 == np.arange(n_ocs)[:, None], 8, 1)
    mean = rng.lognormal(0.3, 0.5, n_genes) * by_oc[oc] * rng.gamma(30, 1 / 30, (n_donors, n_genes))[donor]
    mean[(gc == 0) & (oc == 0), -10:] *= 3
    obs = pd.DataFrame(
        {"donor": pd.Categorical([f"d{j}" for j in donor]), "age": rng.randint(20, 80, n_donors)[donor]},
        index=[f"c{i}" for i in range(len(donor))],
    )
    var = pd.DataFrame({"symbol": [f"G{i}" for i in range(n_genes)]}, index=[f"ENSG{i:011}" for i in range(n_genes)])
    return with_labels(ad.AnnData(sparse.csr_matrix(rng.poisson(mean), dtype=np.float32), obs, var), oc, gc)


def counts_in_raw(adata):
    """A copy with the counts in `raw`, and scaled values of every third gene in `X`."""
    adata = adata.copy()
    adata.raw = adata.copy()
    adata = adata[:, ::3].copy()
    adata.X = adata.X.toarray() - 1.5
    return adata


def symbols(start, stop):
    return [f"G{i}" for i in range(start, stop)]


MARKER_SETS = {"type $A$": symbols(0, 10), "_type/B": symbols(10, 20), "mixed": symbols(5, 60)}


def analysed(adata):
    """Run every gene-level analysis."""
    nam.tl.markers(adata, donors=["d0", "d1"], gene_symbols="symbol")
    nam.tl.enrich(adata, MARKER_SETS)
    nam.tl.annotate(adata)
    nam.tl.differential_expression(adata, "0", "1", oc=["0", "1"], gene_symbols="symbol")
    return adata


def onek1k(folder):
    """The 40 real donors, with the study's cell types as OCs and arbitrary GCs."""
    adata = ad.read_h5ad(folder / "onek1k_40.h5ad")
    oc = adata.obs["cell_type"].astype(str).map({"cd4nc": 0, "bmem": 1, "monoc": 2, "mononc": 3})
    return with_labels(adata, oc, adata.obs["donor"].cat.codes % 2)


def as_array_type(adata, kind, folder):
    """A copy of `adata` with `X` stored another way."""
    adata, dense = adata.copy(), adata.X.toarray()
    if kind.startswith("dask"):
        chunked = pytest.importorskip("dask.array").from_array(dense, chunks=(170, 50))
        adata.X = chunked.map_blocks(sparse.csr_matrix) if kind == "dask_sparse" else chunked
    elif kind != "backed":
        convert = {"int": np.uint16, "csr_array": sparse.csr_array, "csc": sparse.csc_matrix}
        adata.X = convert.get(kind, np.float64)(dense)
    if kind.startswith("backed"):
        adata.write_h5ad(folder / "backed.h5ad")
        return ad.read_h5ad(folder / "backed.h5ad", backed="r")
    return adata


def run_r(package, counts, obs):
    """The table that `gene_references.R` makes with "scran" or "edgeR"."""
    probe = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    if shutil.which("Rscript") is None or subprocess.run(probe, check=False).returncode:
        pytest.skip(f"needs Rscript with {package}")
    with tempfile.TemporaryDirectory() as folder:
        io.mmwrite(Path(folder, "counts.mtx"), sparse.coo_matrix(counts), symmetry="general")
        obs.to_csv(Path(folder, "obs.csv"))
        script = Path(__file__).with_name("gene_references.R")
        subprocess.run(["Rscript", script, package.lower(), folder], check=True)
        return pd.read_csv(Path(folder, "result.csv"), dtype={"oc": str})


def scran_markers(adata):
    return run_r("scran", adata.X, adata.obs[["donor", "nam_oc"]].rename(columns={"nam_oc": "oc"}))


def edger_tests(adata, oc="0"):
    bulk = nam.tl.pseudobulk(adata, min_cells=10)
    bulk = bulk[bulk.obs["oc"] == oc]
    return run_r("edgeR", np.asarray(bulk.X), bulk.obs)


if __name__ == "__main__":
    EXPECTED.mkdir(exist_ok=True)
    scran_markers(planted()).to_csv(EXPECTED / "scran.csv", index=False)
    edger_tests(planted()).to_csv(EXPECTED / "edger.csv", index=False)
