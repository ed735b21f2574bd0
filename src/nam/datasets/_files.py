"""A cohort as the files that a study starts from."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from bed_reader import to_bed
from scipy import sparse

from nam._utils import check_count, make_rng
from nam._utils.ids import as_text

from ._simulate import simulate

_MARKERS_PER_TYPE = 20
_GENES_PER_GC = 10
_GENE_SPACING = 500_000
_FST = 0.02


def simulate_files(
    folder: str | PathLike[str],
    *,
    n_donors: int = 120,
    cells_per_donor: int = 200,
    n_genes: int = 800,
    n_variants: int = 5000,
    n_gc: int = 3,
    n_oc: int = 6,
    rng: int | np.random.Generator | None = 0,
) -> dict[str, Path]:
    """Write a simulated cohort as raw files, to try the whole workflow on.

    GCs are populations that differ in allele frequencies, in cell proportions and in a few genes.
    Each cell type has 20 marker genes. Every name is made up.

    Parameters
    ----------
    folder
        Where to write. The files' names begin with ``simulated``, and replace earlier ones.
    n_donors, cells_per_donor, n_genes, n_variants, n_gc, n_oc
        The sizes.
    rng
        Seed or generator.

    Returns
    -------
    The paths, by name.

    ``"counts"``
        An h5ad file with ``"donor"``, an annotation ``"score"``, ``"true_gc"`` and ``"true_oc"`` in ``obs``.
    ``"genotypes"``
        A PLINK 1 ``.bed`` file.
    ``"tss"``
        The genes' start sites.
    ``"gene_sets"``
        A GMT file of the types' markers, and of random sets.
    ``"traits"``
        A CSV file of the donors' age, sex and disease. Disease depends on the GC.

    Examples
    --------
    >>> files = nam.datasets.simulate_files("cohort", n_donors=12, cells_per_donor=10, n_genes=150, n_variants=100)
    >>> sorted(files)
    ['counts', 'gene_sets', 'genotypes', 'traits', 'tss']
    """
    rng = make_rng(rng)
    obs = simulate(n_donors=n_donors, cells_per_donor=cells_per_donor, n_gc=n_gc, n_oc=n_oc, rng=rng)[0].obs
    check_count("n_genes", n_genes, n_oc * _MARKERS_PER_TYPE + n_gc * _GENES_PER_GC)
    check_count("n_variants", n_variants)
    genes = as_text(f"GENE{gene + 1}" for gene in range(n_genes))
    donors = obs.drop_duplicates("donor")
    gcs = donors["true_gc"].cat.codes.to_numpy()
    special = np.split(
        rng.permutation(n_genes), [n_oc * _MARKERS_PER_TYPE, n_oc * _MARKERS_PER_TYPE + n_gc * _GENES_PER_GC]
    )
    markers, gc_genes = special[0].reshape(n_oc, -1), special[1].reshape(n_gc, -1)

    Path(folder).mkdir(parents=True, exist_ok=True)
    suffixes = {"counts": ".h5ad", "genotypes": ".bed", "tss": "_tss.tsv", "gene_sets": ".gmt", "traits": "_traits.csv"}
    paths = {name: Path(folder, f"simulated{suffix}") for name, suffix in suffixes.items()}
    counts = _counts(obs, gcs, markers, gc_genes, n_genes, rng)
    AnnData(counts, obs.assign(score=rng.beta(12, 1.5, len(obs))), pd.DataFrame(index=genes)).write_h5ad(
        paths["counts"]
    )
    _write_genotypes(paths["genotypes"], donors["donor"].to_numpy(str), gcs, n_variants, n_genes * _GENE_SPACING, rng)
    sites = pd.DataFrame({"gene_id": genes, "chrom": 1, "tss": 1 + _GENE_SPACING * np.arange(n_genes)})
    sites.to_csv(paths["tss"], sep="\t", index=False)

    sets = {f"T{oc} markers": own for oc, own in enumerate(markers)}
    sets |= {f"Random set {number + 1}": rng.choice(n_genes, min(40, n_genes), replace=False) for number in range(30)}
    paths["gene_sets"].write_text(
        "".join("\t".join([name, "simulated", *genes[own]]) + "\n" for name, own in sets.items())
    )
    traits = {
        "donor": donors["donor"].to_numpy(str),
        "age": rng.integers(20, 90, n_donors),
        "sex": rng.choice(["female", "male"], n_donors),
        "disease": np.where(rng.random(n_donors) < np.where(gcs == 0, 0.7, 0.2), "case", "control"),
    }
    pd.DataFrame(traits).to_csv(paths["traits"], index=False)
    return paths


def _counts(
    obs: pd.DataFrame,
    gcs: np.ndarray,
    markers: np.ndarray,
    gc_genes: np.ndarray,
    n_genes: int,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """Negative binomial counts, with effects of the type, the GC and the donor on the log mean."""
    baseline = rng.normal(-1.8, 1.3, n_genes)
    baseline[markers] = rng.normal(-1.8, 0.4, markers.shape)
    baseline[gc_genes] = rng.normal(-1, 0.4, gc_genes.shape)
    by_type = np.tile(baseline, (len(markers), 1))
    np.put_along_axis(by_type, markers, baseline[markers] + rng.uniform(2, 3.2, markers.shape), axis=1)
    blocks = []
    for gc, (_, types) in zip(gcs, obs["true_oc"].cat.codes.groupby(obs["donor"], observed=True), strict=True):
        effects = rng.normal(0, 0.12, n_genes)
        effects[gc_genes[gc]] += 0.7
        means = np.exp(by_type + effects)[types] * rng.lognormal(0, 0.25, (len(types), 1))
        blocks.append(sparse.csr_matrix(rng.negative_binomial(4, 4 / (4 + means)), dtype=np.float32))
    return sparse.vstack(blocks, format="csr")


def _write_genotypes(
    path: Path, donors: np.ndarray, gcs: np.ndarray, n_variants: int, length: int, rng: np.random.Generator
) -> None:
    """Unlinked variants under the Balding-Nichols model, with a few missing calls."""
    ancestral, weight = rng.uniform(0.01, 0.5, n_variants), (1 - _FST) / _FST
    frequencies = rng.beta(weight * ancestral, weight * (1 - ancestral), (gcs.max() + 1, n_variants))
    calls = rng.binomial(2, frequencies[gcs]).astype(np.float32)
    calls[rng.random(calls.shape) < 0.005] = np.nan
    positions = np.sort(rng.integers(1, min(length, 2**31 - 1), n_variants))
    to_bed(path, calls, properties={"iid": donors, "chromosome": ["1"] * n_variants, "bp_position": positions})
