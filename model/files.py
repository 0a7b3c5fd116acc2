"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from flatloop.model import limits
from flatloop.model.errors import InputError, Position

STANDARD_OUTPUT = Path("-")
_STANDARD_NAMES = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_MOST_LINKS = 40

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """Returns the file's text, with `\\n` for every kind of line end and no byte-order mark."""
    whole_file = Position(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot read this file: {reason}", whole_file, "Check the path."
        ) from None
    if len(data) > most_bytes:
        cause = f"the file is larger than the limit of {most_bytes // 2**20} MiB"
        raise InputError(cause, whole_file, "Split it into smaller files.")
    if "\0" in (text := plain_text(data)):
        raise InputError("this is not a text file", whole_file, "Save it as UTF-8 text.")
    return text


def plain_text(data: bytes) -> str:
    """Returns the text as `read_text` gives it. The result holds `\\0` if the data is no text."""
    try:
        text = _decode(data)
    except UnicodeError:
        return "\0"
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    text = data.decode("utf-8", errors="replace")
    strays = text.count("\ufffd")
    if 2 * strays <= len(text) - len(text.encode("ascii", errors="ignore")):
        return text  # It is UTF-8, perhaps with a damaged byte.
    # The degree and micro signs have the same bytes in all of Windows' 125x code pages.
    return data.decode("cp1252", errors="replace")


def descriptor_of(path: Path) -> int | None:
    """Returns the open descriptor that a path stands for, as `-` and `/dev/stdout` stand for 1."""
    if path == STANDARD_OUTPUT:
        return 1
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        if name in _STANDARD_NAMES:
            return _STANDARD_NAMES[name]
        if found := re.fullmatch(rf"/(?:dev|proc/self|proc/{os.getpid()})/fd/(\d{{1,9}})", name):
            return int(found[1])
        if not os.path.islink(name):
            break
        name = os.path.normpath(Path(name).parent.resolve() / os.readlink(name))
    return None


def is_stream(path: Path) -> bool:
    """Returns whether a path can only be appended to, as a descriptor, a pipe or a device can."""
    if descriptor_of(path) is not None or re.fullmatch(r"/proc/\w+/fd/\d+", os.path.abspath(path)):
        return True
    return path.exists() and not stat.S_ISREG(path.stat().st_mode)


def open_stream(path: Path) -> BinaryIO:
    """Opens a stream for writing.

    A descriptor is duplicated and not opened again by name. Opening it again would give it a second
    position in its file, and whatever the shell wrote next would overwrite our data.
    """
    if (descriptor := descriptor_of(path)) is None:
        return path.open("ab")
    if printed := {1: sys.stdout, 2: sys.stderr}.get(descriptor):
        printed.flush()
    return os.fdopen(os.dup(descriptor), "wb")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yields a file that replaces `path` only once it is complete. A stream is written directly."""
    try:
        is_redirected = sys.stdout is not sys.__stdout__ and hasattr(sys.stdout, "buffer")
        if path == STANDARD_OUTPUT and is_redirected:  # The caller has replaced `sys.stdout`.
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.flush()
            return
        if is_stream(path):
            with open_stream(path) as stream:
                yield stream
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
        try:
            with draft.open("xb") as file:
                yield file
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if isinstance(error, BrokenPipeError) and descriptor_of(path) == 1:
            raise  # As with `print`: the reader has had enough, and the command ends quietly.
        cause = f"cannot write this file: {error.strerror or error}"
        hint = "Choose another path, or make room."
        raise InputError(cause, Position(str(path)), hint) from None


def write_whole(path: Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
