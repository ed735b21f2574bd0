"""Find the donors whose genotyping failed."""

from collections.abc import Collection

import numpy as np
from anndata import AnnData

from nam._utils import examples

from ._variants import iter_variant_blocks, spread_sample

# A donor with less than this part of the usual number of calls gets no PCs.
FEWEST_CALLS = 0.5
_N_SAMPLED = 20_000


def relative_call_rates(genotypes: AnnData, donors: np.ndarray, variants: np.ndarray) -> np.ndarray:
    """Each chosen donor's calls in a sample of `variants`, relative to a usual donor's; 0 for the others."""
    calls = np.zeros(len(donors))
    for _, block in iter_variant_blocks(genotypes, donors, spread_sample(variants, _N_SAMPLED)):
        calls[donors] += len(block) - np.isnan(block).sum(axis=0)
    return relative_to_usual(calls)


def relative_to_usual(calls: np.ndarray) -> np.ndarray:
    """`calls` divided by their median among the donors that have any."""
    if not calls.any():
        msg = "No donor has any genotype call. Check the file, and that only missing calls are NaN."
        raise ValueError(msg)
    return calls / np.median(calls[calls > 0])


def failed_donors_message(names: Collection[str]) -> str:
    """The warning about donors below `FEWEST_CALLS`."""
    return (
        f"{len(names)} donors have no genotype calls, or under half as many as the others, and are left out: "
        f"{examples(names, 10)}. Their cells cannot be fitted with genotypes."
    )
