"""Simulated genotypes, and the programs that serve as references."""

import shutil
import subprocess

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed


def run(program, *arguments):
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not on PATH")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True)


def make_calls(n_donors=62, n_variants=400, missing=0.02, seed=0):
    rng = np.random.default_rng(seed)
    frequencies = np.clip(rng.uniform(0.1, 0.6, n_variants) + rng.normal(0, 0.15, (4, n_variants)), 0.02, 0.98)
    calls = rng.binomial(2, frequencies[rng.choice(4, n_donors, p=[0.1, 0.2, 0.3, 0.4])]).astype(np.float32)
    calls[rng.random(calls.shape) < missing] = np.nan
    return calls


def write_bed(path, calls, *, donors=None, chrom="1"):
    n_donors, n_variants = calls.shape
    properties = {
        "iid": [f"d{j}" for j in range(n_donors)] if donors is None else donors,
        "chromosome": [chrom] * n_variants,
        "sid": [f"rs{chrom}_{i}" for i in range(n_variants)],
        "bp_position": 1000 * np.arange(1, n_variants + 1),
        "allele_1": ["A"] * n_variants,
        "allele_2": ["G"] * n_variants,
    }
    to_bed(path, np.ascontiguousarray(calls), properties=properties)
    return path


def make_genotypes(n_donors=80, n_variants=4000, fst=0.0, seed=0):
    """Unrelated donors from two populations (even and odd rows), with variants along 20 chromosomes."""
    rng = np.random.default_rng(seed)
    shared = rng.uniform(0.1, 0.5, n_variants)
    own = (shared + rng.normal(size=(2, n_variants)) * np.sqrt(fst * shared * (1 - shared))).clip(0.01, 0.99)
    var = pd.DataFrame({"chrom": 1 + np.arange(n_variants) * 20 // n_variants, "ref": "A", "alt": "G"})
    var["pos"] = 100_000 * (1 + var.groupby("chrom").cumcount())
    calls = rng.binomial(2, own[np.arange(n_donors) % 2]).astype(np.float32)
    obs = pd.DataFrame(index=[f"d{j}" for j in range(n_donors)])
    return ad.AnnData(calls, obs, var.set_axis([f"rs{i}" for i in range(n_variants)]))


def child_of(mother, father, seed=0):
    return np.random.default_rng(seed).binomial(1, [mother / 2, father / 2]).sum(axis=0)
