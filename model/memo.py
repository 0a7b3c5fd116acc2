"""Keeps what is derived from a frozen value, for as long as that value lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def kept_with_first_argument(function: F) -> F:
    """Is like `functools.cache`, for a model or a program, which are too large to hash."""

    @wraps(function)
    def kept(owner: Any, *args: Any) -> Any:
        results, key = vars(owner).setdefault("_derived", {}), (function.__name__, *args)
        if key not in results:
            results[key] = function(owner, *args)
        return results[key]

    return cast(F, kept)
