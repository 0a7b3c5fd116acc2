"""The exit statuses of the command line, and how errors and warnings reach the terminal."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from flatloop.model.errors import InputError, InputWarning

FINE, FAILED, BAD_INPUT, UNKNOWN = range(4)
INTERRUPTED = 130  # A shell reports this for Ctrl-C.


@contextmanager
def reporting_problems() -> Iterator[None]:
    """Prints warnings and input errors without a traceback. An input error ends the process."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            yield
        except InputError as error:
            click.echo(str(error), err=True)
            sys.exit(BAD_INPUT)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(message if isinstance(message, InputWarning) else f"note: {message}", err=True)
