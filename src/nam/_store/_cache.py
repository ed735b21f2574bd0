"""Remember what was computed from an immutable object, for as long as that object lives."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

_Result = TypeVar("_Result")


def once_per_object(function: Callable[[Any], _Result]) -> Callable[[Any], _Result]:
    """Cache by identity, since indexes and Dask arrays cannot be hashed."""
    results: dict[int, _Result] = {}

    @wraps(function)
    def cached(argument: Any) -> _Result:
        if id(argument) not in results:
            results[id(argument)] = function(argument)
            weakref.finalize(argument, results.pop, id(argument), None)
        return results[id(argument)]

    return cached
