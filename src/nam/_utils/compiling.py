"""Keep Numba working where neither the installation nor the home folder can be written, as in many containers.

Numba refuses to define a function with `cache=True` if it finds no folder for the compiled code. umap-learn and
scanpy define such functions too, so importing this module gives Numba a temporary folder where it has no other.
Even that may be impossible, so the compiled functions of this package pass `cache=CACHE`.
"""

import atexit
import os
import shutil
import tempfile

import numba


def _probe() -> None:
    """Never compiled: asking Numba to cache it shows whether there is a folder for this package."""


def _can_cache() -> bool:
    try:
        # The second function stands for the other libraries, which may be installed somewhere else.
        for function in (_probe, numba.typeof):
            numba.njit(cache=True)(function)
    except RuntimeError:
        return False
    return True


def _cache_in_temporary_folder() -> bool:
    try:
        folder = tempfile.mkdtemp(prefix="nam-numba-")
    except OSError:
        return False
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # Numba has read the variable already, but worker processes have not.
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    return _can_cache()


CACHE = _can_cache() or _cache_in_temporary_folder()
