from . import datasets, get, io, model, pl, pp, tl

__all__ = ["datasets", "get", "io", "model", "pl", "pp", "tl"]
__version__: str
