"""Writes generated files into a folder: all of them or none, and never over a user's own."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from flatloop.generate.manifest import SUFFIX, digest, recorded_files
from flatloop.model.errors import InputError, Position, Problems

_HINT = "Move or delete it, or choose another folder. Nothing was written."


def write_folder(
    folder: Path,
    files: Mapping[str, bytes],
    manifest: tuple[str, bytes],
    starters: Collection[str] = (),
) -> list[str]:
    """Writes the files, and returns the names of the `starters` that it left as they were.

    A starter is a file that users may take over. Any file is replaced or removed only while it has
    the hash that the previous manifest gives.
    """
    try:
        changes, kept = _plan(folder, files, manifest[0], starters)
        _apply({**changes, folder / manifest[0]: manifest[1]})
    except (OSError, ValueError) as error:
        cause = f"cannot write here: {getattr(error, 'strerror', None) or error}"
        hint = "Choose another folder, or make room. Nothing was written."
        raise InputError(cause, Position(str(folder)), hint) from None
    return kept


def _plan(
    folder: Path, files: Mapping[str, bytes], manifest: str, starters: Collection[str]
) -> tuple[dict[Path, bytes | None], list[str]]:
    problems, changes, kept = Problems(), dict[Path, bytes | None](), []
    earlier = recorded_files(folder / manifest) if os.path.lexists(folder / manifest) else {}
    if earlier is None:
        cause = "this file is not a manifest that this version of flatloop wrote"
        raise InputError(cause, Position(str(folder / manifest)), _HINT)
    for name, content in files.items():
        path = folder / name
        if not os.path.lexists(path):
            changes[path] = content
        elif _has(path, digest(content)):
            continue  # its date stays, so that nothing is built again
        elif _has(path, earlier.get(name)) and not path.is_symlink():
            changes[path] = content
        elif name in starters:
            kept.append(name)
        elif name in earlier:
            problems.add("this generated file has been edited", Position(str(path)), _HINT)
        else:
            problems.add("flatloop did not write this file", Position(str(path)), _HINT)
    problems.raise_any()
    others = (path for path in folder.glob(f"*{SUFFIX}") if path.name != manifest)
    needed = {*files, *(name for path in others for name in recorded_files(path) or ())}
    for name in sorted(earlier.keys() - needed):
        path = folder / name
        if path.resolve().is_relative_to(folder.resolve()) and _has(path, earlier[name]):
            changes[path] = None
    return changes, kept


def _has(path: Path, wanted: str | None) -> bool:
    """Returns whether a file has this hash. Line ends do not count, since git may change them."""
    if not path.is_file():
        return False
    content = path.read_bytes()
    return wanted in (digest(content), digest(content.replace(b"\r\n", b"\n")))


def _apply(changes: Mapping[Path, bytes | None]) -> None:
    """Writes drafts first, and then only renames. Any error or Ctrl-C undoes all of it."""
    token = os.urandom(4).hex()
    drafts = {path: path.with_name(f".{path.name}.{token}.new") for path in changes}
    backups = {path: path.with_name(f".{path.name}.{token}.old") for path in changes}
    with ExitStack() as undo:
        for path, content in changes.items():
            if content is not None:
                for parent in reversed([p for p in path.parents if not p.exists()]):
                    parent.mkdir(exist_ok=True)
                    undo.callback(_remove_if_empty, parent)
                undo.callback(drafts[path].unlink, missing_ok=True)
                drafts[path].write_bytes(content)
        for path, content in changes.items():
            if os.path.lexists(path):
                os.replace(path, backups[path])
                undo.callback(os.replace, backups[path], path)
            if content is not None:
                os.replace(drafts[path], path)
                undo.callback(path.unlink)
        undo.pop_all()
    for path, content in changes.items():
        backups[path].unlink(missing_ok=True)
        if content is None:
            _remove_if_empty(path.parent)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
