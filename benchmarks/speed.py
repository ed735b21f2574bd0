"""Speed and memory of the fit, as ratios to scikit-learn in one run. Each case has a process of its own."""

import argparse
import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scores import gc_ari, oc_ari
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture
from threadpoolctl import threadpool_info, threadpool_limits

import nam
from nam.model.cells.kernel import BLOCK
from nam.model.cells.source import MemoryCells
from nam.model.families.normal_wishart import NormalWishart, features

ONEK1K = {"n_donors": 961, "cells_per_donor": 968}
N_ATOMS = 50


def seconds(function, repeats=1):
    """The shortest of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def standardised_cells():
    adata, _ = nam.datasets.simulate(**ONEK1K)
    rows = adata.obsm["X_pca"].astype(np.float64)
    return (rows - rows.mean(0)) / rows.std(0), adata.obs["donor"].cat.codes.to_numpy(np.intp)


def sklearn_iteration():
    rows, _ = standardised_cells()

    def run(n_iter):
        mixture = BayesianGaussianMixture(
            n_components=N_ATOMS, max_iter=n_iter, init_params="random_from_data", random_state=0
        )
        return seconds(lambda: mixture.fit(rows))

    return {"seconds": (run(4) - run(1)) / 3}


def one_pass():
    rows, donors = standardised_cells()
    rng = np.random.default_rng(0)
    near = [np.argsort(((rows[::20] - row) ** 2).sum(1))[:1000] for row in rng.choice(rows, N_ATOMS)]
    moments = features(rows[::20][near]).sum(1)
    coefficients = NormalWishart(np.zeros(5), 0.01, 10, 1).coefficients(moments).astype(np.float32)
    log_weights = np.log(rng.dirichlet(np.full(N_ATOMS, 5.0), donors.max() + 1))
    block = features(rows[:BLOCK]).T.astype(np.float32, order="C")

    def products(n_blocks):
        logits, sums = coefficients @ block, np.empty_like(coefficients)
        for _ in range(n_blocks):
            np.dot(np.dot(coefficients, block, logits), block.T, sums)

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        cells = [MemoryCells(rows, donors, donors.max() + 1, own) for own in (None, pool)]
        assert cells[0].statistics(coefficients, log_weights).moments[:, 0].min() > 100
        one, two = (seconds(lambda own=own: own.statistics(coefficients, log_weights), 30) for own in cells)
        return {"one": one, "two": two, "products": seconds(lambda: products(len(rows) // BLOCK), 10) / 2}


def whole_fit(scenario="lifelike", repeats=1, **size):
    warm_up()
    adata, genotype_pcs = nam.datasets.simulate(scenario, **size)
    elapsed = seconds(lambda: nam.tl.fit(adata, "donor", genotype_pcs, n_pcs=None), repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": elapsed, "gib": peak / 2**30, "gc": gc_ari(adata), "oc": oc_ari(adata)}


def on_dask(**size):
    import dask.array as da
    from distributed import Client

    adata, genotype_pcs = nam.datasets.simulate(**size)
    adata.obsm["X_pca"] = da.from_array(adata.obsm["X_pca"], chunks=(100_000, -1))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        client.run(lambda: nam.model.__name__)  # imports are not timed
        elapsed = seconds(lambda: nam.tl.fit(adata, "donor", genotype_pcs))
    return {"seconds": elapsed, "gc": gc_ari(adata), "oc": oc_ari(adata)}


def warm_up():
    """A small fit, which compiles the kernels or loads them."""
    adata, genotype_pcs = nam.datasets.simulate("paper", n_donors=20)
    fit = nam.tl.fit  # imports the package, which is not timed
    return {"seconds": seconds(lambda: fit(adata, "donor", genotype_pcs, n_init=1))}


def leiden(**size):
    import scanpy as sc

    def cluster(adata):
        sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
        sc.tl.leiden(adata, flavor="igraph", n_iterations=2, key_added="nam_oc")

    cluster(nam.datasets.simulate(n_donors=10)[0])
    adata, _ = nam.datasets.simulate(**size)
    return {"seconds": seconds(lambda: cluster(adata)), "oc": oc_ari(adata)}


def measure(case, env=None, **options):
    command = [sys.executable, __file__, "--case", case.__name__, "--options", json.dumps(options)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | (env or {})).stdout)


def table_row(name, result, unit):
    result = result | {"iterations": result["seconds"] / unit}
    digits = {"seconds": 1, "iterations": 2, "gib": 2, "gc": 3, "oc": 3}
    cells = [f"{result[column]:.{n}f}" if column in result else "" for column, n in digits.items()]
    return f"| {name} | {' | '.join(cells)} |"


def report(quick):
    blas = {
        f"{info['internal_api']} {info.get('architecture')}" for info in threadpool_info() if info["user_api"] == "blas"
    }
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {', '.join(blas)}\n")
    unit = measure(sklearn_iteration)["seconds"]
    passes = measure(one_pass)
    print("| 930,248 cells, 50 components | Seconds | Times faster |\n| --- | --- | --- |")
    for name, elapsed in {
        "`BayesianGaussianMixture`, one iteration": unit,
        "Our pass, one thread": passes["one"],
        "Our pass, two threads": passes["two"],
        "Its two matrix products alone, per two cores": passes["products"],
    }.items():
        print(f"| {name} | {elapsed:.3f} | {unit / elapsed:.0f} |")

    fewer = {"n_donors": 961, "cells_per_donor": 100}
    cases = {
        "961 donors x 968 cells": ONEK1K,
        "The paper's simulation, 100 x 100": {"scenario": "paper", "repeats": 3},
        "961 x 100": fewer,
    }
    if not quick:
        cases["961 x 968, 30 PCs"] = ONEK1K | {"n_pcs": 30}
        cases["Ten times the cells, 961 x 9,680"] = {"n_donors": 961, "cells_per_donor": 9680}
        cases["Ten times the donors, 9,610 x 968"] = {"n_donors": 9610, "cells_per_donor": 968}
    print(
        "\n| Whole default fit | Seconds | scikit-learn iterations | Peak GiB | GC ARI | OC ARI |\n"
        + "| --- " * 6
        + "|"
    )
    for name, size in cases.items():
        print(table_row(name, measure(whole_fit, **size), unit), flush=True)
    if quick:
        return
    print(table_row("961 x 968 on two Dask workers", measure(on_dask, **ONEK1K), unit))
    print(table_row("Neighbours and Leiden, 961 x 100", measure(leiden, **fewer), unit))
    with tempfile.TemporaryDirectory() as cache:
        first, cached = (measure(warm_up, {"NUMBA_CACHE_DIR": cache})["seconds"] for _ in range(2))
    print(f"\nThe first small fit of a process: {first:.1f} s when it compiles, {cached:.1f} s from the cache.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip the largest cases")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    parser.add_argument("--options", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", category=ConvergenceWarning, module="sklearn")
    warnings.filterwarnings("ignore", "All 50 atoms")
    if arguments.case:
        print(json.dumps(globals()[arguments.case](**json.loads(arguments.options))))
    else:
        report(arguments.quick)
