"""Keeps Python's cycle collector out of the way of work that builds many lasting objects."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused_collector() -> Iterator[None]:
    """The collector would scan those objects again and again, and find almost nothing to free."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if not gc.get_freeze_count():  # this makes them all old, without a scan
                gc.freeze()
                gc.unfreeze()
            gc.enable()
