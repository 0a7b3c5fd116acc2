"""The time that a check may take."""

from __future__ import annotations

from flatloop.model.errors import InputError

TIME_LIMIT = 60.0  # seconds for each check


def checked_limit(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit > 0:
        raise InputError("the time limit must be above 0", hint="Give it in seconds, as in 60.")
    return TIME_LIMIT if time_limit is None else time_limit
