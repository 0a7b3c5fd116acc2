"""The files that a command is to write. They are checked first, so that no long run is lost."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from flatloop.cli.options import refuse_to_overwrite
from flatloop.model.errors import InputError, Position
from flatloop.model.files import is_stream


def or_standard_output(path: Path | None) -> Path | None:
    return Path("/dev/stdout") if path == Path("-") and os.name == "posix" else path


def any_is_a_stream(*targets: Path | None) -> bool:
    """If so, a summary goes to standard error, where it cannot get into the data."""
    return any(target and is_stream(target) for target in targets)


def check_destinations(targets: Sequence[Path | None], read: Sequence[Path | None]) -> None:
    taken = set()
    for target in filter(None, targets):
        try:
            refuse_to_overwrite(target, read)
            _require_room(target)
        except (OSError, RuntimeError) as error:  # a name that is too long, or a loop of links
            cause = f"cannot write this file: {getattr(error, 'strerror', None) or error}"
            raise InputError(cause, Position(str(target)), "Choose another path.") from None
        if target.resolve() in taken:
            cause = "two options would write this file"
            raise InputError(cause, Position(str(target)), "Give each a path of its own.")
        taken.add(target.resolve())


def _require_room(target: Path) -> None:
    if target.is_dir():
        raise InputError("this is a folder", Position(str(target)), "Name a file.")
    if is_stream(target):
        return
    above = next(parent for parent in target.resolve().parents if parent.exists())
    if not above.is_dir() or not os.access(above, os.W_OK | os.X_OK):
        cause = f"cannot write this file: {above} is {'read-only' if above.is_dir() else 'a file'}"
        raise InputError(cause, Position(str(target)), "Choose another path.")
