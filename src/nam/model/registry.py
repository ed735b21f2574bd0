"""The models, each as a row that names its parts. No other code tests a model's name."""

from collections.abc import Callable
from dataclasses import dataclass

from .prior import Prior
from .weights.priors import Dirichlet, Sticks, WeightPrior


@dataclass(frozen=True)
class Model:
    """The parts in which models differ."""

    takes_genotypes: bool
    atom_weight_prior: Callable[[Prior, int, int], WeightPrior]
    """Builds the prior on each GC's atom weights from the hyperparameters, `max_gc` and `max_oc`."""


def _sticks(prior: Prior, max_gc: int, max_oc: int) -> WeightPrior:
    return Sticks(max_gc, max_oc, prior.beta_shape, prior.beta_rate)


def _dirichlet(prior: Prior, max_gc: int, max_oc: int) -> WeightPrior:
    return Dirichlet(max_oc, prior.dirichlet_weight)


MODELS = {
    "nam": Model(takes_genotypes=True, atom_weight_prior=_sticks),
    "cam": Model(takes_genotypes=False, atom_weight_prior=_sticks),
    "fisan": Model(takes_genotypes=False, atom_weight_prior=_dirichlet),
}
