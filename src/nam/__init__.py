"""Cluster donors and their cells together with the Nested Atoms Model."""

from importlib.metadata import version

import lazy_loader

__version__ = version("nested-atoms")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
