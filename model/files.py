"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from flatloop.model import limits
from flatloop.model.errors import InputError, Position

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The file's text, with `\\n` for every kind of line end and no byte-order mark."""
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
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("this is not a text file", whole_file, "Save it as UTF-8 text.")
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
        return text  # UTF-8, perhaps with a damaged byte
    # The degree and micro signs have the same bytes in all of Windows' 125x code pages.
    return data.decode("cp1252", errors="replace")


def is_stream(path: Path) -> bool:
    """A pipe or a terminal cannot be replaced, nor can the file behind /dev/stdout."""
    if re.fullmatch(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", os.path.abspath(path)):
        return True
    return path.exists() and not stat.S_ISREG(path.stat().st_mode)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it has been written to its end."""
    try:
        if is_stream(path):
            with path.open("ab") as stream:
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
        cause = f"cannot write this file: {error.strerror or error}"
        hint = "Choose another path, or make room."
        raise InputError(cause, Position(str(path)), hint) from None


def write_whole(path: Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)
