"""One HTML page, and the tables behind it, from a fitted object."""

from ._csv import as_csv
from ._findings import findings
from ._page import render, report
from ._results import RUN_WARNINGS, TABLES, Results, gather
from ._sharing import for_sharing
from ._traits import donor_level, usable_traits

__all__ = [
    "RUN_WARNINGS",
    "TABLES",
    "Results",
    "as_csv",
    "donor_level",
    "findings",
    "for_sharing",
    "gather",
    "render",
    "report",
    "usable_traits",
]
