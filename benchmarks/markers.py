"""Time markers and pseudobulk against scanpy's t-test and `aggregate`, in one run on the same data."""

import argparse
import time
from collections.abc import Callable

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from scipy import sparse

import nam


def cohort(n_cells: int, n_genes: int, n_donors: int, n_ocs: int) -> ad.AnnData:
    """Sparse counts, about a tenth of them above zero, with random labels in the layout of a fit."""
    rng = np.random.default_rng(0)
    mean = rng.lognormal(-3, 1.4, n_genes)
    some = sparse.csr_matrix(rng.poisson(mean, (min(n_cells, 5000), n_genes)), dtype=np.float32)
    donor = rng.integers(n_donors, size=n_cells)
    labels = {"donor": donor, "nam_gc": donor % 4, "nam_oc": rng.integers(n_ocs, size=n_cells)}
    obs = pd.DataFrame({name: pd.Categorical(values.astype(str)) for name, values in labels.items()})
    adata = ad.AnnData(some[rng.integers(some.shape[0], size=n_cells)], obs.rename(index=str))
    adata.uns["nam"] = {"format_version": 1, "params": {"donor_key": "donor"}}
    return adata


def compare(name: str, ours: Callable[[], object], theirs: Callable[[], object], repeats: int) -> None:
    """Print the best time of each, taken in turns after one call that pays for compilation."""
    seconds = np.empty((repeats + 1, 2))
    for turn in seconds:
        for side, run in enumerate([ours, theirs]):
            start = time.perf_counter()
            run()
            turn[side] = time.perf_counter() - start
    best = seconds[1:].min(axis=0)
    print(f"{name:<22} nam {best[0]:6.2f} s   scanpy {best[1]:6.2f} s   nam / scanpy {best[0] / best[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"cells": 300_000, "genes": 2000, "donors": 300, "ocs": 10, "repeats": 2}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    args = parser.parse_args()
    counts = cohort(args.cells, args.genes, args.donors, args.ocs)
    logged = counts.copy()
    sc.pp.normalize_total(logged, target_sum=1e4)
    sc.pp.log1p(logged)
    print(f"{args.cells:,} cells x {args.genes:,} genes, {counts.X.nnz:,} stored values")

    def t_test() -> None:
        sc.tl.rank_genes_groups(logged, "nam_oc", method="t-test")

    def aggregate() -> None:
        sc.get.aggregate(counts, ["donor", "nam_oc"], "sum")

    compare("markers, logged", lambda: nam.tl.markers(logged), t_test, args.repeats)
    # scanpy's time leaves out the normalisation that ours includes.
    compare("markers, from counts", lambda: nam.tl.markers(counts), t_test, args.repeats)
    compare("pseudobulk", lambda: nam.tl.pseudobulk(counts), aggregate, args.repeats)


if __name__ == "__main__":
    main()
