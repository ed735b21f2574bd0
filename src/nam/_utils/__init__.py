"""Small helpers that every layer may use.

Those named here need NumPy alone, so the model may import them. The others are imported from their modules.
"""

from .checks import check_choice, check_count, check_flag, check_fraction, check_positive, make_rng
from .extras import import_extra
from .lazy import in_memory, is_dask
from .messages import examples, logger, noted_warnings, warn

__all__ = [
    "check_choice",
    "check_count",
    "check_flag",
    "check_fraction",
    "check_positive",
    "examples",
    "import_extra",
    "in_memory",
    "is_dask",
    "logger",
    "make_rng",
    "noted_warnings",
    "warn",
]
