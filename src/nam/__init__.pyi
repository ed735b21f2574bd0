from . import datasets, get, io, model, pl, pp, tl
from ._report import report

__all__ = ["datasets", "get", "io", "model", "pl", "pp", "report", "tl"]
__version__: str
