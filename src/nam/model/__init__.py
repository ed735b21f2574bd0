"""The mathematics, on arrays alone."""

from ._fit import Fit, fit
from ._prior import Prior

__all__ = ["Fit", "Prior", "fit"]
