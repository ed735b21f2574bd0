"""PCA of genotypes, guarded against failed samples, relatives and single loci."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from nam._utils import check_choice, check_count, check_fraction, examples, in_memory, logger, warn
from nam._utils.threads import limited_blas

from ._call_rates import FEWEST_CALLS, failed_donors_message, relative_call_rates
from ._chromosomes import NOT_AUTOSOMES, variant_chromosomes
from ._kinship import NO_PAIRS, describe_pairs, has_duplicates, related_pairs, set_aside
from ._ld import Pruner, usual_max_r2
from ._loadings import AttachedLoadings, Loadings, expected_shrinkage, least_overlap, raw_scores
from ._loci import Locus, dominant_loci
from ._match_variants import describe_variants
from ._relationship import Components, principal_components, usable_variants
from ._variants import GenotypeInput, as_genotypes

Relatives: TypeAlias = Literal["auto", "project", "ignore"]

# Relatives shape a PC if their kinship accounts for this part of its signal.
_KINSHIP_SHARE = 0.1
# With less than this part of the usual calls, filling in the mean would pull a donor visibly towards zero.
_ENOUGH_CALLS = 0.8
# Loci are left out in at most this many rounds, and while they hold at most this part of the variants.
_MOST_ROUNDS, _MOST_EXCLUDED = 4, 0.2


@dataclass(frozen=True)
class PcaOptions:
    """The options of `genotype_pca`."""

    n_comps: int
    max_r2: float | Literal["auto"] | None
    relatives: Relatives
    ld_window: int = 200
    autosomes_only: bool = True

    def __post_init__(self) -> None:
        check_count("n_comps", self.n_comps)
        check_count("ld_window", self.ld_window)
        check_choice("relatives", self.relatives, ["auto", "project", "ignore"])
        if self.max_r2 not in (None, "auto"):
            check_fraction("max_r2", self.max_r2)


def genotype_pca(
    genotypes: GenotypeInput,
    n_comps: int = 5,
    *,
    max_r2: float | Literal["auto"] | None = None,
    ld_window: int = 200,
    autosomes_only: bool = True,
    relatives: Relatives = "auto",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Compute the principal components of genotypes, as ``plink2 --pca meanimpute`` does.

    Each variant is centred and divided by ``sqrt(2 f (1 - f))``, where ``f`` is its allele frequency.
    Missing calls take the mean, and variants that do not vary are skipped.

    Three things other than ancestry can take over a PC, and each gives a warning: relatives and duplicates (see
    `relatives`), one locus such as the MHC (see `max_r2`), and donors with few calls. A donor with under 80% of
    the usual number of calls is projected onto the others' PCs, and one with under 50% is left out.

    Parameters
    ----------
    genotypes
        Donors x variants, or a path for :func:`nam.io.read_genotypes`.
    n_comps
        The number of PCs, fewer than the donors.
    max_r2
        Prune by linkage disequilibrium: skip a variant whose squared correlation with an earlier one that
        was kept exceeds this. A locus that still takes over a PC :cite:p:`price2008` is then left out.
        ``"auto"`` is 0.2, and higher below 63 donors, where unlinked variants reach that by chance.
        By default nothing is pruned.
    ld_window
        How many variants back, on the same chromosome, pruning looks.
    autosomes_only
        Skip the sex chromosomes and MT, which would make sex a component. In humans these include PLINK's
        codes 23 to 26.
    relatives
        What to do about half-siblings and closer relatives, found by their KING-robust kinship
        :cite:p:`manichaikul2010`. ``"project"`` computes the PCs on unrelated donors and projects the others.
        ``"auto"`` does so if there are duplicates or if kinship shapes a PC, and otherwise gives PLINK's result.
        ``"ignore"`` does not look for relatives.
    n_jobs
        The number of threads; by default every core.

    Returns
    -------
    pandas.DataFrame
        Columns ``PC1``, ``PC2``, ..., indexed by donor. Over the donors that were not projected, each has length 1
        and its largest entry is positive. ``attrs`` holds:

        ``eigenvalues``, ``n_variants``
            The PCs' variances, and the number of variants used.
        ``loadings``
            What :func:`project_genotypes` needs. :func:`nam.tl.fit` keeps it with the fit.
        ``related``, ``projected``, ``excluded_loci``, ``warnings``
            The pairs of relatives with their kinship, the projected donors, the loci that were left out, and
            the text of each warning.

    Examples
    --------
    >>> files = nam.datasets.simulate_files("cohort", n_donors=30, cells_per_donor=10, n_genes=150, n_variants=500)
    >>> pcs = nam.pp.genotype_pca(files["genotypes"], 3, max_r2="auto")
    >>> list(pcs.columns), len(pcs)
    (['PC1', 'PC2', 'PC3'], 30)
    """
    options = PcaOptions(n_comps, max_r2, relatives, ld_window, autosomes_only)
    genotypes = as_genotypes(genotypes, n_jobs)
    donors, variants = np.ones(genotypes.n_obs, dtype=bool), np.ones(genotypes.n_vars, dtype=bool)
    with limited_blas(n_jobs):
        return masked_pca(genotypes, donors, variants, options)


def masked_pca(genotypes: AnnData, donors: np.ndarray, variants: np.ndarray, options: PcaOptions) -> pd.DataFrame:
    """`genotype_pca` of some donors and variants, without a copy of them."""
    var, names = in_memory(genotypes.var), genotypes.obs_names
    chrom = variant_chromosomes(var)
    autosomal = variants & ~chrom.isin(NOT_AUTOSOMES)
    rates = relative_call_rates(genotypes, donors, autosomal if autosomal.any() else variants)
    failed, donors = donors & (rates < FEWEST_CALLS), rates >= FEWEST_CALLS
    messages = [failed_donors_message(names[failed])] if failed.any() else []
    if options.n_comps >= (n_donors := donors.sum()):
        msg = f"{n_donors} donors have at most {n_donors - 1} genotype PCs, not {options.n_comps}. Ask for fewer."
        raise ValueError(msg)
    basis = _well_called(donors, rates, names, options.n_comps, messages)
    pairs = NO_PAIRS if options.relatives == "ignore" else related_pairs(genotypes, donors, autosomal, chrom.codes)

    variants = autosomal if options.autosomes_only else variants
    if options.max_r2 is not None:
        max_r2 = usual_max_r2(basis.sum(), options.ld_window) if options.max_r2 == "auto" else options.max_r2
        prune = Pruner(max_r2, options.ld_window, int(basis.sum()))
        variants = usable_variants(genotypes, basis, variants, chrom.codes, prune)
    pca = None
    if len(pairs):
        if options.relatives == "auto" and not has_duplicates(pairs):
            pca = principal_components(genotypes, basis, variants, options.n_comps)
        if pca is None or _kinship_shapes_a_pc(pca, basis, pairs):
            pca, (basis, outcome) = None, _unrelated(basis, rates, pairs, options.n_comps)
        else:
            outcome = 'Their kinship shapes no PC, so all are in the PCA; `relatives="project"` leaves them out of it.'
        messages.append(
            f"{describe_pairs(pairs, names)} {outcome} Relatives are not independent replicates in tests between "
            'GCs; `attrs["related"]` of the PCs lists them all.'
        )
    pca = pca or principal_components(genotypes, basis, variants, options.n_comps)
    pca, excluded = _without_dominant_loci(pca, genotypes, basis, var, options, messages)
    scores, overlap = _place_donors(genotypes, pca, basis, donors & ~basis, pairs)

    pcs = pd.DataFrame(
        scores[donors].copy(),
        index=pd.Index(names[donors], name="donor"),
        columns=[f"PC{number + 1}" for number in range(options.n_comps)],
    )
    loadings = Loadings(
        variants=describe_variants(var, pca.variants),
        frequencies=pca.frequencies,
        weights=pca.weights,
        shrinkage=pca.shrinkage,
        donors=names[donors].to_numpy(dtype=object),
        scores=scores[donors],
        overlap=overlap[donors],
    )
    pcs.attrs = {
        "eigenvalues": pca.eigenvalues.tolist(),
        "n_variants": len(pca.variants),
        "loadings": AttachedLoadings.of(loadings),
        "related": [(names[first], names[second], kinship) for first, second, kinship in pairs.itertuples(index=False)],
        "projected": names[donors & ~basis].tolist(),
        "excluded_loci": excluded,
        "warnings": messages,
    }
    for message in messages:
        warn(message)
    return pcs


def _well_called(
    donors: np.ndarray, rates: np.ndarray, names: pd.Index, n_comps: int, messages: list[str]
) -> np.ndarray:
    """A mask of the donors with enough calls to take part in the PCA."""
    basis = donors & (rates >= _ENOUGH_CALLS)
    if basis.sum() <= n_comps:
        return donors
    if (sparse := donors & ~basis).any():
        messages.append(
            f"{sparse.sum()} donors lack over a fifth of the usual genotype calls: {examples(names[sparse], 10)}. "
            "Their PCs are projected from the calls that they have, and are less certain."
        )
    return basis


def _kinship_shapes_a_pc(pca: Components, basis: np.ndarray, pairs: pd.DataFrame) -> bool:
    scores = np.zeros((len(basis), len(pca.eigenvalues)))
    scores[basis] = pca.scores
    # A pair adds twice its kinship to two entries of the relationship matrix.
    from_kinship = 4 * pairs["kinship"].to_numpy() @ (scores[pairs["first"]] * scores[pairs["second"]])
    return bool(np.any(from_kinship > _KINSHIP_SHARE * pca.eigenvalues * pca.shrinkage))


def _unrelated(basis: np.ndarray, rates: np.ndarray, pairs: pd.DataFrame, n_comps: int) -> tuple[np.ndarray, str]:
    """`basis` without relatives, and a sentence on the outcome."""
    unrelated = basis.copy()
    unrelated[set_aside(pairs[basis[pairs["first"]] & basis[pairs["second"]]], rates)] = False
    if unrelated.sum() <= n_comps:
        return basis, f"Too few are unrelated for {n_comps} PCs, so the PCs describe families and not ancestry."
    return unrelated, f"The PCs are those of {unrelated.sum()} unrelated donors, onto which the others are projected."


def _without_dominant_loci(
    original: Components,
    genotypes: AnnData,
    basis: np.ndarray,
    var: pd.DataFrame,
    options: PcaOptions,
    messages: list[str],
) -> tuple[Components, list[str]]:
    """The PCA without the loci that take over a PC, and their names.

    If pruning is off, or leaving loci out does not help, the result is the `original` with a warning.
    """
    chrom = variant_chromosomes(var)
    positions = var["pos"].to_numpy(dtype=float) if "pos" in var.columns else None

    def loci_of(pca: Components) -> list[Locus]:
        places = None if positions is None else positions[pca.variants]
        return dominant_loci(pca.weights, pca.shrinkage, chrom.codes[pca.variants], places)

    def name(columns: np.ndarray) -> str:
        first, last = columns[0], columns[-1]
        if positions is None:
            return f"variants {var.index[first]} to {var.index[last]}"
        return f"{chrom[first]}:{positions[first]:.0f}-{positions[last]:.0f}"

    pca, loci = original, loci_of(original)
    first_loci, remaining, excluded = loci, np.zeros(len(var), dtype=bool), []
    remaining[original.variants] = True
    for _ in range(0 if options.max_r2 is None else _MOST_ROUNDS):
        for locus in loci:
            remaining[pca.variants[locus.variants]] = False
            excluded.append(name(pca.variants[locus.variants]))
        if not loci or remaining.sum() < max(options.n_comps, (1 - _MOST_EXCLUDED) * len(original.variants)):
            break
        pca = principal_components(genotypes, basis, remaining, options.n_comps)
        loci = loci_of(pca)
    if not loci:
        if excluded:
            logger.info("These loci took over genotype PCs and are left out: %s", ", ".join(excluded))
        return pca, list(dict.fromkeys(excluded))
    listed = "; ".join(
        f"PC{locus.component + 1} on {name(original.variants[locus.variants])} ({locus.share:.0%} of its weight)"
        for locus in first_loci
    )
    remedy = 'Prune with `max_r2="auto"`, or use' if options.max_r2 is None else "Pruning did not help. Use"
    messages.append(
        f"Some genotype PCs load on one locus: {listed}. GCs may then follow that locus and not ancestry. "
        f"{remedy} variants from across the whole genome."
    )
    return original, []


def _place_donors(
    genotypes: AnnData, pca: Components, basis: np.ndarray, others: np.ndarray, pairs: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of all rows of `genotypes`, and the part of each one's genome that the PCA saw."""
    scores, overlap = np.zeros((len(basis), len(pca.eigenvalues))), basis.astype(float)
    scores[basis] = pca.scores
    if others.any():
        for own, relative in [("first", "second"), ("second", "first")]:
            np.add.at(overlap, pairs[own].to_numpy(), 2 * pairs["kinship"].to_numpy() * basis[pairs[relative]])
        raw, _ = raw_scores(genotypes, others, pca.variants, pca.frequencies, pca.weights)
        overlap[others] = np.maximum(overlap[others], least_overlap(raw, pca.shrinkage, pca.scores))
        overlap = overlap.clip(max=1)
        scores[others] = raw / expected_shrinkage(pca.shrinkage, overlap[others])
    return scores, overlap
