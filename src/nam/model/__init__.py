"""The mathematics, on arrays alone."""

from ._fit import Fit, fit
from ._properties import prior_coclustering, prior_moments, sample_prior, truncation_error, truncation_levels
from .prior import Prior

__all__ = [
    "Fit",
    "Prior",
    "fit",
    "prior_coclustering",
    "prior_moments",
    "sample_prior",
    "truncation_error",
    "truncation_levels",
]
