"""Keep Numba working where nothing can be written, as in a read-only container.

Numba refuses to define a function with `cache=True` if it finds no folder for the compiled code. So every
compiled function of this package passes `cache=CACHE`.
"""

import numba


def _probe() -> None:
    """Never compiled: asking Numba to cache it shows whether there is a folder for that."""


def _can_cache() -> bool:
    try:
        numba.njit(cache=True)(_probe)
    except RuntimeError:
        return False
    return True


CACHE = _can_cache()
