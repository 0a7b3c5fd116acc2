"""Reads the `file` of a lookup table as if its numbers had been written in the diagram."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from flatloop.model import limits
from flatloop.model.errors import InputError
from flatloop.model.parse.csv_layout import Column, is_number
from flatloop.model.parse.csv_reader import CsvTable, read_table
from flatloop.model.parse.document import Mapping, Node, Scalar, Sequence, as_text, without


def with_table(settings: Mapping, file: Path, is_grid: bool) -> Mapping:
    table = read_table(file, is_plain=True)
    if sum(len(cells) for _, cells in table.rows) > 2 * limits.VECTOR_LENGTH:
        cause = f"the table passes the limit of {limits.VECTOR_LENGTH} values"
        raise InputError(cause, table.at(), "Keep fewer rows.")
    found = _grid(table, settings) if is_grid else _curve(table, settings)
    places = dict.fromkeys(found, settings.key_positions["file"])
    rest = without(settings, "file")
    return Mapping(rest.entries | found, places | rest.key_positions, rest.position)


def _curve(table: CsvTable, settings: Mapping) -> dict[str, Node]:
    """`points` and `values` may name the columns. They must, if there are over two."""
    if all(is_number(column.header) for column in table.columns):
        table = _with_header_as_row(table)
    found: dict[str, Node] = {}
    for index, key in enumerate(("points", "values")):
        if node := settings.get(key):
            column = table.require(as_text(node, f"beside `file`, '{key}' names a column, and"))
        elif len(table.columns) == 2:
            column = table.columns[index]
        else:
            cause = f"the table has {len(table.columns)} columns, and not two"
            raise InputError(cause, table.at(), "Name two, as in `points: angle, values: torque`.")
        found[key] = Sequence(_cells(table, column), table.at(None, column))
    return found


def _grid(table: CsvTable, settings: Mapping) -> dict[str, Node]:
    """The first row has the breakpoints of the columns, and the first column those of the rows."""
    if given := [key for key in ("rows", "columns", "values") if settings.get(key)]:
        cause = f"'{given[0]}' is given twice: here, and by `file`"
        raise InputError(cause, settings.key_positions[given[0]], "Remove one of them.")
    named, whole = {column.index: column for column in table.columns}, _with_header_as_row(table)
    first, *others = (named.get(i) or Column(i, "", "", "") for i in range(max(named) + 1))
    rows = _cells(table, first)
    if not (columns := [_cells(whole, column) for column in others]):
        raise InputError("the table has only one column", table.at(), "Check its separators.")
    header, *values = (Sequence(row, row[0].position) for row in zip(*columns, strict=True))
    return {
        "rows": Sequence(rows, table.at(0)),
        "columns": header,
        "values": Sequence(tuple(values), table.at(0)),
    }


def _with_header_as_row(table: CsvTable) -> CsvTable:
    cells = {column.index: column.header for column in table.columns}
    row = [cells.get(index, "") for index in range(max(cells) + 1)]
    return replace(table, rows=[(table.header_line, row), *table.rows])


def _cells(table: CsvTable, column: Column) -> tuple[Node, ...]:
    unit = table.unit(column)
    suffix = f" {unit.si}" if unit and unit.si not in ("", "1") else ""
    values = enumerate(table.numbers(column).tolist())
    return tuple(Scalar(f"{value!r}{suffix}", table.at(row, column)) for row, value in values)
