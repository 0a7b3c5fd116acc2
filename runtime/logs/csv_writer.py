"""Writes rows of numbers as CSV, with no loss of precision."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flatloop.model.files import replacing
from flatloop.model.parse.csv_layout import STATE_NAME
from flatloop.model.state_chart import name_of_state

_PIECE = 4096  # values at a time: their text stays in the processor's cache


def as_cell(text: str) -> str:
    """Returns the text in a form that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def header_line(names: Sequence[str], with_states: Collection[str] = ()) -> bytes:
    """Each column in `with_states` is followed by one for the names of its states."""
    names = [x for name in names for x in (name, name + STATE_NAME)[: 1 + (name in with_states)]]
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


def _with_state_names(rows: NDArray[np.float64], states: Mapping[int, Sequence[str]]) -> bytes:
    parts, start = [], 0
    for column, names in states.items():
        values = rows[:, column].tolist()
        cells = {value: name_of_state(names, value).encode() for value in set(values)}
        parts += [format_rows(rows[:, start : column + 1]).split(), [cells[x] for x in values]]
        start = column + 1
    if start < rows.shape[1]:
        parts.append(format_rows(rows[:, start:]).split())
    return b"\n".join(map(b",".join, zip(*parts, strict=True))) + b"\n"


@contextmanager
def csv_log(
    path: Path, names: Sequence[str], states: Mapping[str, Sequence[str]] | None = None
) -> Iterator[Callable[[NDArray[np.float64]], object]]:
    """Yields a function that appends rows. The file appears when the block ends without error.

    `states` has the names of the states for each column that shows a state machine's state.
    """
    named = {n: states[name] for n, name in enumerate(names) if states and name in states}
    with replacing(path) as file:
        file.write(header_line(names, states or ()))

        def append(rows: NDArray[np.float64]) -> None:
            count = max(1, _PIECE // len(names))
            for start in range(0, len(rows), count):
                piece = rows[start : start + count]
                file.write(_with_state_names(piece, named) if named else format_rows(piece))

        yield append
