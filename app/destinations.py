"""The one rule for where a command may write. It is checked first, so that no long run is lost.

`-` stands for standard output wherever one file is written, and is never the name of a file or a
folder. A destination must not be an input, read-only, of the wrong kind, or named twice.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from flatloop.model.errors import InputError, Position
from flatloop.model.files import STANDARD_OUTPUT, descriptor_of, is_stream

Paths = Iterable[Path | None]  # None stands for an option that was not given.


def check_destinations(
    *, files: Paths = (), folders: Paths = (), inputs: Paths = (), overwrites: bool = True
) -> None:
    """Raises InputError unless all of `files` and `folders` can be written. It creates nothing.

    Two options may share a folder, because what they put there has different names.
    """
    read = {_identity(path) for path in inputs if path and os.path.isfile(path)}
    named_files, named_folders = list(filter(None, files)), list(filter(None, folders))
    taken = set[Hashable]()
    for folder in named_folders:
        with _refusing(folder, "write into this folder"):
            _check_folder(folder)
            taken.add(_identity(folder))
    for path in (*named_files, *named_folders):
        with _refusing(path, "write this file"):
            taken.update(path.resolve().parents)  # These will be folders, if they do not exist yet.
    for file in named_files:
        with _refusing(file, "write this file"):
            if (identity := _identity(file)) in read:
                cause = "this file is read by the command, and would be overwritten"
                raise InputError(cause, hint="Write to another path.")
            _check_file(file, overwrites)
            if is_discarded(file):
                continue
            if identity in taken:
                what = "to standard output" if _is_standard_output(file) else "this file"
                hint = "Give each a path of its own."
                raise InputError(f"two options would write {what}", hint=hint)
            taken.add(identity)


def check_log(log: Path, inputs: Sequence[Path], also: Path | None = None) -> None:
    """Checks the two files of a deployment's log, and another file that the command writes."""
    from flatloop.runtime.deploy.log import events_path

    # An earlier log is moved aside and never overwritten, so it may be read-only.
    check_destinations(files=[log, also], inputs=inputs, overwrites=False)
    if not is_stream(log):
        check_destinations(files=[events_path(log.resolve())], inputs=inputs, overwrites=False)


def is_any_piped(*files: Path | None) -> bool:
    """Tells whether data may reach standard output. A summary then goes to standard error.

    Any stream counts, because the program at its other end may share our standard output.
    """
    return any(is_stream(file) or _is_standard_output(file) for file in filter(None, files))


def is_discarded(path: Path) -> bool:
    """Tells whether the path is the null device, which any number of options may name."""
    return descriptor_of(path) is None and path.resolve() == Path(os.devnull)


def drawing_format(file: Path) -> str | None:
    """Returns "svg" for a descriptor whose name tells no format, and None for any other file."""
    return None if file.suffix or descriptor_of(file) is None else "svg"


def _is_standard_output(file: Path) -> bool:
    with suppress(OSError, RuntimeError, ValueError):
        return _identity(file) == _identity(STANDARD_OUTPUT)
    return False


def _check_file(file: Path, overwrites: bool) -> None:
    if (descriptor := descriptor_of(file)) is not None:
        os.write(descriptor, b"")  # This fails unless the descriptor is open for writing.
    elif file.is_dir():
        raise InputError("this is a folder", hint="Name a file.")
    elif (
        overwrites
        and file.exists()
        and not (os.access(file, os.W_OK) and file.stat().st_mode & 0o222)
    ):
        raise PermissionError("it is read-only")
    elif not is_stream(file):
        _check_room(file, file.resolve().parent)


def _check_folder(folder: Path) -> None:
    if descriptor_of(folder) is not None:
        cause = "several files are written, so they cannot go to standard output or another stream"
        raise InputError(cause, hint="Name a folder.")
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError("this is not a folder", hint="Name a folder.")
    _check_room(folder, folder.resolve())


def _check_room(path: Path, folder: Path) -> None:
    """Checks that `folder` exists or can be made, and that it can take a new entry for `path`."""
    if any(part.name == "-" and not part.exists() for part in (path, *path.parents)):
        raise OSError("`-` stands for standard output, and cannot be part of a path")
    nearest = next(parent for parent in (folder, *folder.parents) if parent.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"{nearest} is read-only")


def _identity(path: Path) -> Hashable:
    """Returns a value that is equal for all the names of one file."""
    if (descriptor := descriptor_of(path)) is None and not path.exists():
        return path.resolve()
    found = path.stat() if descriptor is None else os.fstat(descriptor)
    return (found.st_dev, found.st_ino) if found.st_ino else path.resolve()


@contextmanager
def _refusing(path: Path, action: str) -> Iterator[None]:
    """Turns what is wrong with a path into an InputError that names the path."""
    try:
        yield
    except InputError as error:
        raise error.at(Position(str(path))) from None
    except (OSError, RuntimeError, ValueError) as error:  # A loop of links is a RuntimeError.
        cause = f"cannot {action}: {getattr(error, 'strerror', None) or error}"
        raise InputError(cause, Position(str(path)), "Choose another path.") from None
