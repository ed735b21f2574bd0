"""The `nam` command. Nothing heavy is imported until the arguments have been read."""

from ._main import main

__all__ = ["main"]
