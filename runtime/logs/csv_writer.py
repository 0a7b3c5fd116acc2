"""Writes rows of numbers as CSV, with no loss of precision."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flatloop.model.files import replacing

_PIECE = 4096  # values at a time: their text stays in the processor's cache


def as_cell(text: str) -> str:
    """Returns the text in a form that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def header_line(names: Sequence[str]) -> bytes:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_cell, names))
    return line.getvalue().encode()


def format_rows(rows: NDArray[np.float64]) -> bytes:
    """Returns CSV lines with the shortest exact decimals. orjson is ten times as fast as repr."""
    try:
        import orjson
    except ImportError:
        return _with_repr(rows)
    if not rows.size or not np.isfinite(rows).all():  # JSON has no NaN and no infinity.
        return _with_repr(rows)
    listed = orjson.dumps(np.asarray(rows, float).ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    text = np.frombuffer(listed, np.uint8, offset=1).copy()  # without the opening bracket
    text[-1] = ord(",")
    width = rows.shape[1]
    text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord("\n")
    return text.tobytes()


def _with_repr(rows: NDArray[np.float64]) -> bytes:
    return "".join(",".join(map(repr, row)) + "\n" for row in rows.tolist()).encode()


@contextmanager
def csv_log(path: Path, names: Sequence[str]) -> Iterator[Callable[[NDArray[np.float64]], object]]:
    """Yields a function that appends rows. The file appears when the block ends without error."""
    with replacing(path) as file:
        file.write(header_line(names))

        def append(rows: NDArray[np.float64]) -> None:
            count = max(1, _PIECE // len(names))
            for start in range(0, len(rows), count):
                file.write(format_rows(rows[start : start + count]))

        yield append
