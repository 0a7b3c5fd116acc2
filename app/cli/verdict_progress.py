"""Shows each verdict on standard error as it comes, if the checks take long enough to wait for."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from flatloop.verify.verdict import Verdict

# Seconds. A quicker run shows only its summary, which has the same verdicts in their order.
PATIENCE_AT_A_TERMINAL, PATIENCE_IN_A_LOG = 1.0, 3.0


@contextmanager
def shown_as_they_come(is_quiet: bool) -> Iterator[Callable[[Verdict], None]]:
    """With `is_quiet`, only a terminal gets the lines."""
    from flatloop.model.display import printable
    from flatloop.verify.verdict import headline

    lines, lock, is_late = list[str](), threading.Lock(), threading.Event()

    def flush() -> None:
        with lock:
            is_late.set()
            while lines:
                click.echo(lines.pop(0), err=True)

    def show(verdict: Verdict) -> None:
        if verdict.kind != "domain" or verdict.status != "passed":
            lines.append(printable(f"... {headline(verdict)}"))
        if is_late.is_set():
            flush()

    is_terminal = sys.stderr.isatty()
    timer = threading.Timer(PATIENCE_AT_A_TERMINAL if is_terminal else PATIENCE_IN_A_LOG, flush)
    timer.daemon = True
    if is_terminal or not is_quiet:
        timer.start()
    try:
        yield show
    finally:
        timer.cancel()
