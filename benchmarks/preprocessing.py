"""Time and peak memory of preprocessing, against PLINK 2 and plain scanpy on the same simulated data.

    python benchmarks/preprocessing.py [genotypes] [recipe] [dask] [--scale 0.1]

Every measurement runs in a process of its own. At full scale it needs about 5 GB of temporary disk space,
and scanpy's turn about 12 GB of memory.
"""

import argparse
import multiprocessing
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

GIB = 2**30
N_GENES, FILL, N_TYPES, N_DONORS = 20_000, 0.05, 12, 1000


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def isolated(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def agreement(first, second, n_comps=5):
    return min(abs(np.corrcoef(first[:, i], second[:, i])[0, 1]) for i in range(n_comps))


def write_genotypes(folder, n_variants):
    from bed_reader import to_bed

    rng = np.random.default_rng(0)
    population = rng.choice(6, N_DONORS, p=np.arange(1, 7) / 21)
    frequencies = np.clip(rng.uniform(0.1, 0.5, n_variants) + rng.normal(0, 0.05, (6, n_variants)), 0.02, 0.98)
    calls = np.empty((N_DONORS, n_variants), dtype=np.int8)
    for donor, group in enumerate(population):
        calls[donor] = (rng.random((2, n_variants)) < frequencies[group]).sum(axis=0)
        calls[donor, rng.random(n_variants) < 0.01] = -127
    properties = {"chromosome": ["1"] * n_variants, "bp_position": np.arange(n_variants) + 1}
    to_bed(folder / "cohort.bed", calls, properties=properties)


def genotype_pca(folder):
    import nam

    return nam.pp.genotype_pca(nam.io.read_genotypes(folder / "cohort.bed")).to_numpy(), peak_memory()


def compare_genotypes(folder, scale):
    n_variants = int(200_000 * scale)
    isolated(write_genotypes, folder, n_variants)
    start = time.perf_counter()
    pcs, peak = isolated(genotype_pca, folder)
    seconds = time.perf_counter() - start
    print(f"Genotype PCA, {N_DONORS} donors x {n_variants} SNPs, with start-up, imports and reading")
    print(f"  nam      {seconds:6.1f} s, peak {peak / GIB:.2f} GiB")
    if shutil.which("plink2") is None:
        print("  plink2 is not on PATH, so there is no ratio")
        return
    start = time.perf_counter()
    command = ["plink2", "--bfile", folder / "cohort", "--pca", "5", "--out", folder / "plink"]
    subprocess.run(command, check=True, capture_output=True)
    reference = time.perf_counter() - start
    theirs = np.loadtxt(folder / "plink.eigenvec", usecols=range(2, 7))
    print(f"  PLINK 2  {reference:6.1f} s")
    print(f"  time ratio {seconds / reference:.2f}, lowest |r| of 5 PCs {agreement(pcs, theirs):.6f}")


def write_counts(folder, n_cells):
    import anndata as ad
    import pandas as pd
    from scipy import optimize, sparse

    rng = np.random.default_rng(0)
    profiles = np.exp(rng.normal(0, 1.5, N_GENES) + rng.normal(0, 0.5, (N_TYPES, N_GENES)))
    profiles *= optimize.brentq(lambda factor: np.mean(1 - np.exp(-factor * profiles)) - FILL, 1e-6, 1)
    types = rng.choice(N_TYPES, n_cells, p=np.arange(1, N_TYPES + 1) / np.arange(N_TYPES + 1).sum())
    # A pool of draws for each type, from which cells sample their reads, is far faster than Poisson draws.
    pools = np.stack([rng.choice(N_GENES, 2_000_000, p=profile / profile.sum()) for profile in profiles])
    depths = rng.poisson(profiles.sum(axis=1)[types] * rng.lognormal(0, 0.25, n_cells))
    blocks = []
    for start in range(0, n_cells, 5000):
        part = slice(start, start + 5000)
        cells = np.repeat(np.arange(len(depths[part])), depths[part])
        genes = pools[types[part][cells], rng.integers(pools.shape[1], size=len(cells))]
        entries, counts = np.unique((cells * N_GENES + genes).astype(np.int32), return_counts=True)
        shape = (len(depths[part]), N_GENES)
        blocks.append(sparse.csr_matrix((counts.astype(np.float32), divmod(entries, N_GENES)), shape=shape))
    obs = pd.DataFrame(
        {"donor": pd.Categorical(rng.integers(300, size=n_cells).astype(str)), "score": rng.beta(9, 1, n_cells)},
        index=np.arange(n_cells).astype(str),
    )
    adata = ad.AnnData(sparse.vstack(blocks, format="csr"), obs=obs)
    adata.write_h5ad(folder / "counts.h5ad")
    ad.settings.zarr_write_format = 3
    with warnings.catch_warnings(action="ignore"):  # notices of coming defaults
        adata.write_zarr(folder / "counts.zarr")
    return adata.X.data.nbytes + adata.X.indices.nbytes + adata.X.indptr.nbytes, adata.X.nnz


def nam_recipe(adata):
    import nam

    return nam.pp.recipe(adata, "donor", score_key="score")[0]


def scanpy_recipe(adata):
    import scanpy as sc

    def usual(values):
        distances = np.abs(values - np.median(values))
        return distances <= 3 * distances.mean()

    cells = adata.obs["score"].to_numpy(np.float32) >= 0.6
    cells[cells] = usual(np.ravel(adata.X.sum(axis=1)).astype(float)[cells])
    sizes = adata.obs["donor"][cells].value_counts()
    cells &= adata.obs["donor"].isin(sizes.index[usual(sizes)]).to_numpy()
    adata = adata[cells].copy()
    genes, _ = sc.pp.filter_genes(adata, min_cells=int(np.ceil(0.005 * adata.n_obs)), inplace=False)
    totals = np.where(genes, np.ravel(adata.X.sum(axis=0)), -1)
    genes[np.argsort(-totals, kind="stable")[10_000:]] = False
    adata = adata[:, genes].copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.scale(adata, zero_center=False)  # stays sparse; the PCA centres
    sc.pp.pca(adata, n_comps=50)
    return adata


def in_memory(recipe, folder):
    import anndata as ad

    adata = ad.read_h5ad(folder / "counts.h5ad")
    start = time.perf_counter()
    pcs = recipe(adata).obsm["X_pca"]
    return pcs, time.perf_counter() - start, peak_memory()


def on_cluster(folder, limit):
    import anndata as ad
    import zarr
    from distributed import Client, LocalCluster

    store = zarr.open_group(folder / "counts.zarr", mode="r")
    counts = ad.experimental.read_elem_lazy(store["X"], chunks=(5000, N_GENES))
    adata = ad.AnnData(counts, obs=ad.io.read_elem(store["obs"]), var=ad.io.read_elem(store["var"]))
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=limit, **options)
    with cluster, Client(cluster) as client:
        start = time.perf_counter()
        pcs = nam_recipe(adata).obsm["X_pca"]
        return pcs, time.perf_counter() - start, max(client.run(peak_memory).values()), peak_memory()


def compare_counts(folder, scale, parts):
    n_cells = int(300_000 * scale)
    size, n_stored = isolated(write_counts, folder, n_cells)
    filled = n_stored / n_cells / N_GENES
    print(f"Recipe, {n_cells} cells x {N_GENES} genes, {filled:.1%} filled, {size / GIB:.2f} GiB, 50 PCs")
    pcs, seconds, peak = isolated(in_memory, nam_recipe, folder)
    print(f"  nam      {seconds:6.1f} s, peak {peak / size:.2f} times the matrix")
    if "recipe" in parts:
        theirs, reference, peak = isolated(in_memory, scanpy_recipe, folder)
        print(f"  scanpy   {reference:6.1f} s, peak {peak / size:.2f} times the matrix")
        print(f"  time ratio {seconds / reference:.2f}, lowest |r| of 5 PCs {agreement(pcs, theirs):.6f}")
    if "dask" in parts:
        limit = max(size // 2, GIB)
        theirs, seconds, worker, client = isolated(on_cluster, folder, limit)
        print(f"  on Dask  {seconds:6.1f} s, 2 workers capped at {limit / size:.2f} times the matrix")
        print(f"  peak of a worker {worker / size:.2f} and of the client {client / size:.2f} times the matrix")
        print(f"  lowest |r| with the PCs in memory, of all 50: {agreement(pcs, theirs, 50):.6f}")


def main():
    known = ["genotypes", "recipe", "dask"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=known, help="what to measure; by default everything")
    parser.add_argument("--scale", type=float, default=1, help="fraction of the SNPs and cells to simulate")
    options = parser.parse_args()
    if not set(options.parts) <= set(known):
        parser.error(f"choose parts from {known}")
    with tempfile.TemporaryDirectory() as folder:
        if "genotypes" in options.parts:
            compare_genotypes(Path(folder), options.scale)
        if {"recipe", "dask"} & set(options.parts):
            compare_counts(Path(folder), options.scale, options.parts)


if __name__ == "__main__":
    main()
