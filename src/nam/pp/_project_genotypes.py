"""Place new donors in an existing genotype PCA."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.spatial import KDTree

from nam._utils import examples, in_memory, warn

from ._call_rates import FEWEST_CALLS, failed_donors_message, relative_to_usual
from ._loadings import AttachedLoadings, Loadings, expected_shrinkage, least_overlap, raw_scores
from ._match_variants import describe_variants, match_variants
from ._variants import GenotypeInput, as_genotypes, iter_variant_blocks, spread_sample

# The part of the PCA's variants below which projection warns, and below which it is refused.
_MANY_VARIANTS, _FEWEST_VARIANTS = 0.9, 0.1


def project_genotypes(
    genotypes: GenotypeInput, reference: pd.DataFrame | Mapping[str, Any], *, n_jobs: int | None = None
) -> pd.DataFrame:
    """Compute the PCs of new donors in the genotype PCA of a reference cohort.

    Variants match by position or by name, also where alleles are swapped or on the other strand. Scores are scaled
    up for absent variants and missing calls. Projection pulls new donors towards zero, above all on weak PCs,
    and this is corrected :cite:p:`lee2010`. Donors of the reference get their own PCs back.

    Parameters
    ----------
    genotypes
        Donors x variants, or a path for :func:`nam.io.read_genotypes`.
    reference
        The PCs from :func:`genotype_pca` or :func:`recipe`, or the loadings that a fit on them keeps in
        ``uns["nam"]["genotype_loadings"]``.
    n_jobs
        The number of threads that read a ``.bed`` file; by default every core.

    Returns
    -------
    pandas.DataFrame
        The columns of `reference`, indexed by donor. A donor with under half the usual number of calls is left out
        with a warning. ``attrs`` holds ``n_variants``, the number that matched, and the ``warnings``.

    Examples
    --------
    >>> files = nam.datasets.simulate_files("cohort", n_donors=30, cells_per_donor=10, n_genes=150, n_variants=500)
    >>> genotypes = nam.io.read_genotypes(files["genotypes"])
    >>> pcs = nam.pp.genotype_pca(genotypes[:25], 2)
    >>> nam.pp.project_genotypes(genotypes[25:], pcs).shape
    (5, 2)
    """
    loadings, names = _loadings_of(reference)
    genotypes = as_genotypes(genotypes, n_jobs)
    available = describe_variants(in_memory(genotypes.var))
    columns, flipped = match_variants(loadings.variants, available)
    messages = _check_coverage(columns, loadings.variants, available)
    # Counting the other allele mirrors the standardised genotype.
    frequencies = np.where(flipped, 1 - loadings.frequencies, loadings.frequencies)
    weights = np.where(flipped[:, None], -loadings.weights, loadings.weights)
    _check_alleles(genotypes, columns, frequencies)
    raw, covered = raw_scores(genotypes, np.ones(genotypes.n_obs, dtype=bool), columns, frequencies, weights)
    kept = relative_to_usual(covered[:, 0]) >= FEWEST_CALLS
    if not kept.all():
        messages.append(failed_donors_message(genotypes.obs_names[~kept]))
    overlap = _overlap(raw, covered, genotypes.obs_names, loadings)
    scores = raw / expected_shrinkage(loadings.shrinkage, overlap)
    pcs = _frame(scores[kept], genotypes.obs_names[kept])[names]
    pcs.attrs = {"n_variants": int(np.sum(columns >= 0)), "warnings": messages}
    for message in messages:
        warn(message)
    return pcs


def _frame(scores: np.ndarray, donors: Any) -> pd.DataFrame:
    columns = [f"PC{number + 1}" for number in range(scores.shape[1])]
    return pd.DataFrame(scores, pd.Index(donors, name="donor"), columns)


def _loadings_of(reference: object) -> tuple[Loadings, list[str]]:
    """The loadings, and the names of the PCs that `reference` has."""
    names = [field.name for field in fields(Loadings)]
    if isinstance(reference, Mapping) and set(names) <= set(reference):
        loadings = Loadings(**{name: in_memory(reference[name]) for name in names})
        return loadings, list(_frame(loadings.scores, loadings.donors))
    if not isinstance(reference, pd.DataFrame) or not isinstance(reference.attrs.get("loadings"), AttachedLoadings):
        msg = (
            "`reference` has no loadings. Pass the PCs as `nam.pp.genotype_pca` or `nam.pp.recipe` returned them "
            '(a table on disk loses its loadings), or `adata.uns["nam"]["genotype_loadings"]` of a fit on them.'
        )
        raise ValueError(msg)
    loadings = reference.attrs["loadings"].loadings
    original = _frame(loadings.scores, loadings.donors)
    names = [name for name in reference if name in original]
    shared = reference.index.intersection(original.index)
    if not names or not np.allclose(reference.loc[shared, names], original.loc[shared, names], atol=1e-4):
        msg = (
            "The PCs in `reference` were changed after the PCA. Project onto the original ones, then change both alike."
        )
        raise ValueError(msg)
    return loadings, names


def _check_coverage(columns: np.ndarray, wanted: pd.DataFrame, available: pd.DataFrame) -> list[str]:
    found = columns >= 0
    text = f"The genotypes have {found.sum()} of the {len(found)} variants of the reference's PCA"
    if found.mean() < _FEWEST_VARIANTS:
        msg = (
            f"{text}. They lack {examples(wanted.index[~found], 3)}, and have {examples(available.index, 3)}. "
            "Use the same genome build or variant ids in both, or compute the PCA on the variants that they share."
        )
        raise ValueError(msg)
    if found.mean() < _MANY_VARIANTS:
        return [f"{text}, so the projected PCs are noisier. A PCA of the variants that both share avoids that."]
    return []


def _check_alleles(genotypes: AnnData, columns: np.ndarray, frequencies: np.ndarray) -> None:
    """Raise if the alleles that are rare in the reference are the common ones here."""
    expected = np.full(genotypes.n_vars, np.nan)
    expected[columns[columns >= 0]] = frequencies[columns >= 0]
    agreement = scale = 0.0
    sample = spread_sample(np.abs(expected - 0.5) > 0.2, 2000)
    for numbers, block in iter_variant_blocks(genotypes, np.ones(genotypes.n_obs, dtype=bool), sample):
        leaning = 2 * expected[numbers, None] - 1
        agreement += np.nansum((block - 1) * leaning)
        scale += np.sum(~np.isnan(block) * leaning**2)
    if sample.sum() >= 50 and agreement < -0.2 * scale:
        msg = (
            "The genotypes count the other allele than the reference did: its rare alleles are common here. "
            "Give both their true alleles in `var['ref']` and `var['alt']`, where `alt` is the counted one."
        )
        raise ValueError(msg)


def _overlap(raw: np.ndarray, covered: np.ndarray, donors: pd.Index, loadings: Loadings) -> np.ndarray:
    """How much of each donor's genome the PCA saw. The reference's own donors are recognised by their scores."""
    overlap = least_overlap(raw, loadings.shrinkage, loadings.scores)
    known = loadings.scores * expected_shrinkage(loadings.shrinkage, loadings.overlap)
    noise = np.linalg.norm(loadings.weights, axis=0) + 1e-12
    # A donor with a known id may have lost variants since, or been genotyped again. Any other must match exactly.
    namesakes = pd.Index(loadings.donors).get_indexer(donors)
    tolerance = noise * (0.5 + 4 * np.sqrt(np.abs(1 - covered) / np.maximum(covered, 1e-6)))
    is_namesake = (namesakes >= 0) & (np.abs(raw - known[namesakes]) <= tolerance).all(axis=1)
    distances, nearest = KDTree(known / noise).query(raw / noise)
    same = np.where(is_namesake, namesakes, np.where(distances < 1e-3, nearest, -1))
    return np.where(same >= 0, loadings.overlap[same], overlap)
