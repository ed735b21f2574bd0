"""The global factors of a fit, and the assignment of donors and cells given them."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nam.model.cells.source import Cells
from nam.model.clusters.atom_tree import adopt_strays, build_tree, has_gaussian_types, part_distinct, tempering
from nam.model.families.normal_wishart import Gaussians, features
from nam.model.weights import overdispersion

from .donor_level import softmax
from .rounds import fits_float32

# Fixed numbers of rounds keep a donor's result independent of the donors assigned with it.
_ROUNDS_WITHOUT_GC, _ROUNDS_WITH_GC = 4, 6


class Assignment(NamedTuple):
    """Cells x atoms, donors x GCs, donors x atoms, and each source's log evidence for donors x GCs."""

    atom_probabilities: sparse.csr_array
    gc_probabilities: np.ndarray
    counts: np.ndarray
    genotype_scores: np.ndarray
    cell_scores: np.ndarray


@dataclass(frozen=True)
class Posterior:
    """Everything learnt that belongs to no single donor or cell, in the units of the scaled data."""

    atoms: Gaussians
    genotypes: Gaussians
    log_pi: np.ndarray
    log_omega: np.ndarray
    table_counts: np.ndarray
    atom_weights: np.ndarray
    gc_weights: np.ndarray
    alpha: float
    beta: float
    kappa: float
    max_kappa: float

    def as_dict(self) -> dict[str, Any]:
        """Nested dicts of arrays and numbers."""
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Posterior":
        """The inverse of `as_dict`."""
        values = {field.name: stored[field.name] for field in fields(cls)}
        values.update({name: Gaussians(**values[name]) for name in ("atoms", "genotypes")})
        return cls(**values)

    def reordered(self, gcs: np.ndarray, atoms: np.ndarray) -> "Posterior":
        """The same factors under other numbers."""
        return replace(
            self,
            atoms=self.atoms.take(atoms),
            genotypes=self.genotypes.take(gcs),
            log_pi=self.log_pi[gcs],
            log_omega=self.log_omega[np.ix_(gcs, atoms)],
            table_counts=self.table_counts[np.ix_(gcs, atoms)],
            atom_weights=self.atom_weights[atoms],
            gc_weights=self.gc_weights[gcs],
        )

    def atom_tree(self, cells: Cells) -> np.ndarray:
        """The tree under pooled weights. Under each donor's own, one type's atoms in different donors never overlap."""
        coefficients, log_weights = self.atoms.coefficients(), np.log(self.atom_weights)
        tempered = coefficients * tempering(self.atoms.mean.shape[1])
        overlap = cells.statistics(tempered, log_weights, moments=False, overlap=True).overlap
        # Elsewhere, a ratio that differs between GCs is as likely to mark the states or batches of one type.
        if has_gaussian_types(overlap, coefficients.shape[1]):
            overlap = part_distinct(overlap, self.table_counts)
        return build_tree(adopt_strays(overlap, features(self.atoms.mean) @ coefficients.T + log_weights))

    def assign(self, cells: Cells, genotypes: np.ndarray) -> Assignment:
        """Solve for the donors' and cells' own factors. A donor whose row is NaN is judged by its cells alone."""
        coefficients = self.atoms.coefficients().astype(np.float32 if fits_float32(self.atoms) else np.float64)
        genotype_scores = np.nan_to_num(features(genotypes) @ self.genotypes.coefficients().T)
        log_weights = np.log(self.atom_weights)
        # Each donor's own proportions come first: a GC chosen early would bend the counts its way.
        for _ in range(_ROUNDS_WITHOUT_GC):
            counts = cells.statistics(coefficients, log_weights, moments=False).counts
            log_weights = np.log(counts + len(coefficients) * self.atom_weights)
        for remaining in reversed(range(_ROUNDS_WITH_GC + 1)):
            cell_scores = overdispersion.scores(counts, self.log_omega, self.kappa)
            rho, _ = softmax(self.log_pi + genotype_scores + cell_scores)
            log_weights = overdispersion.cell_log_weights(counts, rho, self.log_omega, self.kappa)
            if remaining:
                counts = cells.statistics(coefficients, log_weights, moments=False).counts
        return Assignment(cells.probabilities(coefficients, log_weights), rho, counts, genotype_scores, cell_scores)
