"""Finding the separator, the header and the rows of a CSV file."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from flatloop.model.errors import InputError, Position
from flatloop.model.units import parse_unit

NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?)", re.I
)
# After an output's name, it heads the column that names that output's states. No name has a colon.
STATE_NAME = ":name"
_DELIMITERS = (",", ";", "\t", "|")
_HEADER_SEARCH = 50  # rows, for a title or notes above the header
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\[(?!\s*\d+\s*\])([^\[\]]*)\]|\((.*)\))")
# A spreadsheet's #N/A, #DIV/0! or #### is a damaged cell, and must not pass for a comment.
_COMMENT = re.compile(r"\s*#(?![^\sa-z,;|]+\s*(?:[,;|\t]|$)|\s*[,;|\t])")
Row = tuple[int, list[str]]  # with the line that it starts on


def folded(name: str) -> str:
    """Returns a header in lower case, with underscores for spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"\s+(?=[\[\]])|(?<=\[)\s+", "", name.strip())).casefold()


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # as written, without its unit
    unit_text: str
    header: str  # the whole cell


def layout(
    lines: list[str], expected: Collection[str], path: Path, is_plain: bool = False
) -> tuple[str, int, list[Column], list[Row]]:
    """Returns the delimiter, the header's line number, the columns, and the rows of data.

    If the file `is_plain`, its header may be numbers: it is the first row of the full width.
    """
    wanted = {folded(name) for name in expected}
    # numpy writes the header as a comment.
    head = [re.sub(r"^\s*#+ *", "", line) for line in lines[: 4 * _HEADER_SEARCH]]
    found = [(*_header(list(_rows(head, mark, path, False)), wanted), mark) for mark in _DELIMITERS]
    _, (line, cells), delimiter = max(found, key=lambda item: item[0])
    if is_plain and (data := [x for x in lines if x.strip() and not _COMMENT.match(x)]):
        delimiter = next((mark for mark in _DELIMITERS[::-1] if mark in data[-1]), ",")
        every = list(_rows(lines, delimiter, path, False))
        full = (row for row in every if len(row[1]) >= len(every[-1][1]))
        line, cells = next(full, (line, cells))
    if not cells:
        raise InputError("the file is empty", Position(str(path), 1), "Give it a header and rows.")
    columns = [
        _column(index, cell)
        for index, cell in enumerate(cells)
        if cell and not _only_names(cell, cells[index - 1])
    ]
    rows = [row for row in _rows(lines, delimiter, path, True) if row[0] > line]
    if len(rows) > 1 and (units := _unit_row(rows[0][1], rows[1][1], columns)):
        columns, rows = units, rows[1:]
    for number, row in rows:
        if len(row) > len(cells):
            cause = f"this row has {len(row)} cells, but the header on line {line} has {len(cells)}"
            hint = "Check its separators; with decimal commas, separate cells by semicolons."
            raise InputError(cause, Position(str(path), number, 1, lines[number - 1]), hint)
    if not rows:
        raise InputError(
            "there are no rows under the header", Position(str(path), line), "Add some."
        )
    return delimiter, line, columns, rows


def _only_names(header: str, before: str) -> bool:
    """A log's column of state names repeats the column before it, so no reader needs it."""
    return header == before + STATE_NAME


def _rows(lines: list[str], delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    """Yields the rows, leaving out blank rows, `#` comments, and empty cells at a row's end."""
    kept = ("" if _COMMENT.match(line) else f"{line}\n" for line in lines)
    reader, start = csv.reader(kept, delimiter=delimiter, skipinitialspace=True, strict=False), 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            cause = f"this row cannot be read: {error}"
            raise InputError(cause, Position(str(path), start), "Check its quotes.") from None


def is_number(cell: str) -> bool:
    return bool(
        re.match(r"[-+\u2212]?[.,]?[0-9]", cell)
        and NUMBER.fullmatch(re.sub(r"[,\u2212]", ".", cell.lstrip("\u2212")))
    )


def _header(rows: list[Row], wanted: set[str]) -> tuple[tuple[int, ...], Row]:
    """Returns the score of the row that is most likely the header, and that row."""
    best: tuple[tuple[int, ...], Row] = ((-1,), (1, []))
    for index, (line, cells) in enumerate(rows[:_HEADER_SEARCH]):
        below = rows[index + 1][1] if index + 1 < len(rows) else []
        names = {folded(_column(0, cell).name) for cell in cells}
        is_text = not any(map(is_number, cells))
        score = (len(names & wanted), is_text, len(cells), any(map(is_number, below)), -index)
        if score > best[0]:
            best = score, (line, cells)
    return best


def _column(index: int, cell: str) -> Column:
    text = " ".join(cell.split())
    found = _WITH_UNIT.fullmatch(text) if len(text) < 300 else None
    if found:
        return Column(index, found[1], (found[2] or found[3] or "").strip(), text)
    return Column(index, text, "", text)


def _unit_row(cells: list[str], following: list[str], columns: list[Column]) -> list[Column] | None:
    """Returns the columns with the units in `cells`, or None if that is not a row of units.

    Loggers and LabVIEW often put the units in a row of their own.
    """
    texts = [cell.strip("[]() ") for cell in cells]
    if any(is_number(text) and text != "1" for text in texts):
        return None
    # A label such as A or m looks like a unit, but has no number below it.
    pairs = zip(texts, following, strict=False)
    if any(text not in ("", "-") and not is_number(below) for text, below in pairs):
        return None
    try:
        units = [parse_unit(text) for text in texts if text not in ("", "1")]
    except InputError:
        return None
    texts += [""] * (columns[-1].index + 1 - len(texts))
    below = [replace(c, unit_text=texts[c.index].strip("-") or c.unit_text) for c in columns]
    agree = all(c.unit_text in ("", new.unit_text) for c, new in zip(columns, below, strict=True))
    return below if units and agree else None
