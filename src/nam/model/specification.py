"""From the options of a fit to the problem that the engine solves."""

from dataclasses import dataclass

import numpy as np

from nam._utils import check_choice, check_count, check_flag
from nam.model.cells.scaling import Scaling
from nam.model.cells.source import Cells
from nam.model.families.learnt_prior import MIN_DONORS
from nam.model.families.normal_wishart import NormalWishart, features
from nam.model.inference.donor_level import DonorLevel
from nam.model.inference.rounds import Problem
from nam.model.search.settings import SETTINGS
from nam.model.weights.priors import Sticks

from .prior import Prior
from .registry import MODELS

MAX_COMPONENTS = 1000


@dataclass(frozen=True, kw_only=True)
class Specification:
    """The options that define the model, and so its bound."""

    model: str
    standardize: bool
    max_gc: int
    max_oc: int
    overdispersion: bool
    prior: Prior

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        for name in ("max_gc", "max_oc"):
            check_count(name, getattr(self, name))
            if getattr(self, name) > MAX_COMPONENTS:
                msg = f"`{name}` can be at most {MAX_COMPONENTS}, not {getattr(self, name)}."
                raise ValueError(msg)
        for name in ("standardize", "overdispersion"):
            check_flag(name, getattr(self, name))
        if not isinstance(self.prior, Prior):
            msg = f"`prior` must be a `nam.model.Prior`, not {self.prior!r}."
            raise TypeError(msg)

    def problem(self, cells: Cells, donor_level: DonorLevel) -> Problem:
        """Scale the cells, and join them to the donor level."""
        cells.learn_scaling(standardize=self.standardize)
        if len(cells.scaling.columns) == 0:
            msg = "All cells have the same values, so there is nothing to cluster. Check the representation."
            raise ValueError(msg)
        atom_prior = self._normal_wishart(cells.scaling, self.prior.cell_scale)
        return Problem(cells, atom_prior, donor_level, exact=cells.n_cells <= SETTINGS.sample_size)

    def donor_level(self, genotypes: np.ndarray, scaling: Scaling) -> DonorLevel:
        """The donor level, for `genotypes` that `scaling` has been applied to."""
        prior = self.prior
        return DonorLevel(
            features(genotypes),
            self._normal_wishart(scaling, prior.donor_scale),
            Sticks(1, self.max_gc, prior.alpha_shape, prior.alpha_rate),
            MODELS[self.model].atom_weight_prior(prior, self.max_gc, self.max_oc),
            overdispersed=self.overdispersion,
            learns_prior=self._learns_donor_prior and len(genotypes) >= MIN_DONORS and genotypes.shape[1] > 0,
        )

    @property
    def _learns_donor_prior(self) -> bool:
        prior = self.prior
        left_alone = (prior.mean_precision, prior.donor_scale) == (Prior.mean_precision, Prior.donor_scale)
        return bool(prior.learn_donor_prior and self.overdispersion and self.standardize and left_alone)

    def _normal_wishart(self, scaling: Scaling, scale: float) -> NormalWishart:
        # The data are always centred, for accuracy. A prior mean of zero in the user's units has to move with them.
        mean = np.zeros_like(scaling.centre) if self.standardize else -scaling.centre
        return NormalWishart(mean, self.prior.mean_precision, len(mean) + self.prior.extra_dof, scale)
