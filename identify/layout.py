"""Where a lab's file keeps time, muscle, current, angle and torque, and in which units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from flatloop.identify.series import Array
from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.parse.csv_reader import Column, CsvTable
from flatloop.model.units import parse_unit, require_fit

ROLES = ("t", "muscle", "current", "angle", "torque")
SI_UNITS = {"t": "s", "current": "A", "angle": "rad", "torque": "N*m"}
_EXAMPLES = {"muscle": "biceps", "current": "30mA", "angle": "90deg", "lever": "0.25m"}
# A value past its limit, in SI, has a missing or wrong unit. The likely unit follows the limit.
_PLAUSIBLE = {"current": (0.2, "mA"), "angle": (3.5, "deg"), "torque": (300.0, "mN*m")}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*([^\d\s.,].*)")
_WITH_UNIT = re.compile(r"(.+?)\s*[\[(]([^\d\])][^\])]*)[\])]")


@dataclass(frozen=True)
class ColumnLayout:
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, str] = field(default_factory=dict)
    pulses: Path | None = None
    lever: str | None = None

    def __post_init__(self) -> None:
        for option, given, valid in (
            ("--column", self.columns, ROLES),
            ("--constant", self.constants, ("muscle", "current", "angle")),
        ):
            if unknown := [role for role in given if role not in valid]:
                cause = f"'{unknown[0]}' cannot be given here"
                raise InputError(cause, Position(option), suggest(unknown[0], valid))
        if both := self.columns.keys() & self.constants.keys():
            cause = f"'{min(both)}' is given as a column too"
            raise InputError(cause, Position("--constant"), "Give one of the two.")

    @property
    def headers(self) -> list[str]:
        return [_split(self.columns.get(role, role))[0] for role in ROLES]

    def column(self, table: CsvTable, role: str) -> Column:
        header = self.columns.get(role, role)
        if role == "t" and role not in self.columns and not table.find("t") and table.find("time"):
            header = "time"
        name, unit = _split(header)
        hint = f"Name it with --column {role}=HEADER"
        hint += f", or give --constant {role}={_EXAMPLES[role]}." if role in _EXAMPLES else "."
        column = table.require(name, hint)
        if unit and column.unit_text and table.unit(column) != _as_written(unit, column):
            cause = f"the file has '{column.name}' in {column.unit_text}, but --column says {unit}"
            raise InputError(cause, table.at(None, column), "Leave the unit out of --column.")
        return replace(column, unit_text=column.unit_text or unit)

    def is_constant(self, table: CsvTable, role: str) -> bool:
        """Says whether --constant gives this role. Raises InputError if a column gives it too."""
        if role in self.constants and (column := table.find(role)):
            cause = f"the file has a column '{column.name}', and --constant gives it too"
            raise InputError(cause, table.at(None, column), "Leave the option out.")
        return role in self.constants

    def is_force(self, table: CsvTable) -> bool:
        unit = table.unit(self.column(table, "torque"))
        return unit is not None and unit.dimension.fits(parse_unit("N").dimension)

    def numbers(self, table: CsvTable, role: str) -> Array:
        if self.is_constant(table, role):
            value = quantity(self.constants[role], SI_UNITS[role], "--constant", role)
            return np.full(len(table.rows), value)
        column = self.column(table, role)
        if role == "torque" and self.is_force(table):
            arm = quantity(self.lever, "m", "--lever", "lever") if self.lever else 1
            return table.numbers(column) * arm
        if role == "torque" and self.lever:
            cause = f"--lever is for a force, but '{column.name}' is not in N"
            raise InputError(cause, table.at(None, column), "Leave it out, or give the unit.")
        values = table.numbers(column, parse_unit(SI_UNITS[role]).dimension)
        _require_plausible(values, role, table, column)
        return values


def quantity(text: str, si: str, option: str, what: str) -> float:
    """Returns the value in SI of text such as `30 mA`, which must have a unit."""
    example = f"Write it as in {_EXAMPLES[what]}."
    if not (found := _QUANTITY.fullmatch(text)):
        raise InputError(f"'{text}' is not a number with a unit", Position(option), example)
    try:
        unit = parse_unit(found[2])
        require_fit(unit.dimension, parse_unit(si).dimension, f"the {what}")
    except InputError as error:
        raise error.at(Position(option)) from None
    value = float(found[1]) * unit.factor
    limit = _PLAUSIBLE[what][0] if what in _PLAUSIBLE else 2
    if abs(value) > limit or (value < 0 and what != "angle") or (value == 0 and what == "lever"):
        raise InputError(f"{text} cannot be the {what}", Position(option), example)
    return value


def _split(header: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(header.strip())
    return (found[1], found[2]) if found else (header, "")


def _as_written(unit: str, column: Column) -> object:
    return replace(parse_unit(unit), text=parse_unit(column.unit_text).text)


def _require_plausible(values: Array, role: str, table: CsvTable, column: Column) -> None:
    limit, likelier = _PLAUSIBLE.get(role, (1e12, "ms"))
    if len(past := np.flatnonzero(np.abs(values) > limit)):
        row = int(past[0])
        shown = f"{table.texts(column)[row]} {column.unit_text or SI_UNITS[role]}"
        cause = f"{shown} under '{column.name}' is past the limit of {limit:g} {SI_UNITS[role]}"
        hint = (
            f"If the unit is another, put it in the header, as in `{column.name} [{likelier}]`,"
            f" or give --column '{role}={column.name} [{likelier}]'."
        )
        raise InputError(cause, table.at(row, column), hint)
