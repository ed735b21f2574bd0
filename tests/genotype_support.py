"""Simulated genotypes, and the programs that serve as references."""

import shutil
import subprocess

import numpy as np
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
