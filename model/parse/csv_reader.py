"""Reading CSV files as people and spreadsheets save them."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.files import read_text
from flatloop.model.parse.csv_layout import NUMBER, Column, Row, folded, layout
from flatloop.model.parse.header_units import header_unit
from flatloop.model.units import Dimension, Unit, require_fit

__all__ = ["Column", "CsvTable", "folded", "read_table"]

MOST_BYTES = 256 * 2**20
_TRUTHS = {"true": "1", "false": "0"}
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class CsvTable:
    path: Path
    header_line: int
    columns: tuple[Column, ...]
    rows: list[Row]
    delimiter: str

    def at(self, row: int | None = None, column: Column | None = None) -> Position:
        """Returns the position of a cell or of the header. Its column number counts cells."""
        line = self.header_line if row is None else self.rows[row][0]
        return Position(str(self.path), line, column.index + 1 if column else 1)

    def find(self, name: str) -> Column | None:
        """Returns the column with this name, or else one that differs only in case and spaces."""
        for matches in (
            [column for column in self.columns if column.name == name],
            [column for column in self.columns if folded(column.name) == folded(name)],
        ):
            if len(matches) > 1:
                cause = f"two columns are called '{matches[1].name}'"
                raise InputError(cause, self.at(None, matches[1]), "Remove or rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, name: str, hint: str = "") -> Column:
        if (column := self.find(name)) is None:
            names = [column.name for column in self.columns]
            cause = f"there is no column '{name}'"
            raise InputError(cause, self.at(), f"{suggest(name, names)} {hint}".strip())
        return column

    def unit(self, column: Column, dimension: Dimension | None = None) -> Unit | None:
        """`dimension`, if it is known, helps to read a unit whose case is wrong."""
        if not column.unit_text:
            return None
        header = "".join(item.name + item.unit_text for item in self.columns)
        try:
            return header_unit(column.unit_text, dimension, header.isupper())
        except InputError as error:
            raise error.at(self.at(None, column)) from None

    def texts(self, column: Column) -> list[str]:
        cells = [row[column.index] if column.index < len(row) else "" for _, row in self.rows]
        if "" in cells:
            cause = f"the cell under '{column.name}' is empty"
            raise InputError(cause, self.at(cells.index(""), column), "Fill it, or delete the row.")
        return cells

    def numbers(
        self,
        column: Column,
        dimension: Dimension | None = None,
        *,
        finite: bool = True,
        truths: bool = False,
    ) -> NDArray[np.float64]:
        """Returns a column's values, converted to SI from the unit in its header.

        That unit must have `dimension`, if both are known. With `truths`, a cell may also be TRUE
        or FALSE, in either case.
        """
        unit, cells = self.unit(column, dimension), self._with_points(column)
        if truths:
            cells = [_TRUTHS.get(cell.lower(), cell) for cell in cells]
        try:
            what, hint = f"column '{column.name}'", "Correct the unit in its header."
            require_fit(unit.dimension if unit else None, dimension, what, hint)
        except InputError as error:
            raise error.at(self.at(None, column)) from None
        are_numbers = list(map(bool, map(NUMBER.fullmatch, cells)))
        wrong = None if all(are_numbers) else are_numbers.index(False)
        values = np.array(cells if wrong is None else [], dtype=float)
        if finite and not np.isfinite(values).all():
            wrong = int(np.argmin(np.isfinite(values)))
        if wrong is not None:
            cause = (
                f"'{self.rows[wrong][1][column.index][:40]}' under '{column.name}' is not a number"
            )
            hint = (
                "Write plain numbers, without digit grouping; a unit goes in the header: `x [mA]`."
            )
            raise InputError(cause, self.at(wrong, column), hint)
        return values if unit is None or unit.is_si else _scaled(cells, values, unit)

    def times(self, column: Column, dimension: Dimension) -> NDArray[np.float64]:
        """Returns a column's values in SI. Raises InputError if they ever decrease."""
        values = self.numbers(column, dimension)
        if len(back := np.flatnonzero(np.diff(values) < 0)):
            row, cells = int(back[0]) + 1, self.texts(column)
            cause = f"time runs backwards, from {cells[row - 1]} to {cells[row]}"
            raise InputError(cause, self.at(row, column), "Sort the rows by time, or correct it.")
        return values

    def _with_points(self, column: Column) -> list[str]:
        """Returns the cells with decimal points. Raises InputError if a mark is ambiguous."""
        cells = self.texts(column)
        if "\u2212" in (whole := "".join(cells)):
            cells = [cell.replace("\u2212", "-") for cell in cells]
        if self.delimiter == "," and "," not in whole:
            return cells
        decimal = self._decimal_marks
        for row, cell in enumerate(cells):
            mark = "," if "," in cell else "." if "." in cell else ""
            usual = "," if self.delimiter == ";" else "."
            if _MAYBE_GROUPED.fullmatch(cell) and (decimal or {usual}) != {mark}:
                cause = f"'{cell}' under '{column.name}' could be a decimal, or grouped thousands"
                hint = "Save the file with one decimal mark throughout, and no digit grouping."
                raise InputError(cause, self.at(row, column), hint)
        return [cell.replace(",", ".") for cell in cells]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Returns the decimal marks of the numbers that can be read in only one way."""
        cells = {cell for _, row in self.rows for cell in row}
        return {mark for mark in ",." if any(mark in cell and _is_plain(cell) for cell in cells)}


def _is_plain(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", "."))) and not _MAYBE_GROUPED.fullmatch(cell)


def _scaled(cells: list[str], values: NDArray[np.float64], unit: Unit) -> NDArray[np.float64]:
    """Converts values to SI.

    A power of ten is added to the exponent in the text, so that `4.1 ms` gives exactly the same
    double as `0.0041`.
    """
    power = round(np.log10(unit.factor))
    if unit.pi_power or float(f"1e{power}") != unit.factor or not np.isfinite(values).all():
        return values * unit.factor
    parts = (cell.lower().partition("e") for cell in cells)
    return np.array(
        [f"{digits}e{int(old[:8] or 0) + power}" for digits, _, old in parts], dtype=float
    )


def read_table(path: Path, expected: Collection[str] = (), is_plain: bool = False) -> CsvTable:
    """Reads a CSV file. The names in `expected` help to find the header row.

    Without them, the header is the row of text above the numbers. `layout` explains `is_plain`.
    """
    lines = read_text(path, MOST_BYTES).split("\n")
    delimiter, line, columns, rows = layout(lines, expected, path, is_plain)
    return CsvTable(path, line, tuple(columns), rows, delimiter)
