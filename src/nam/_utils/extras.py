"""Import optional dependencies when they are first needed."""

from importlib import import_module
from types import ModuleType


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        msg = f"{purpose} needs {module}. Install it with: pip install 'nested-atoms[{extra}]'"
        raise ImportError(msg) from error
