"""The runs of a sweep: every given case, with every random draw, at every point of the grid."""

from __future__ import annotations

import difflib
import math
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flatloop.model.errors import InputError, Position, suggest
from flatloop.model.parse.csv_reader import folded, read_table
from flatloop.model.parse.diagram import ParsedDiagram
from flatloop.runtime.sweep.values import MOST_RUNS, Distribution, ParamColumn, listed, read_values

_LOOKS_NUMERIC = re.compile(r"[-+\u2212]?[0-9]*[.,]?[0-9]+(e[-+]?[0-9]+)?", re.I)


@dataclass(frozen=True)
class Cases:
    """The param values of each run. `labels` are columns of text, copied to the results."""

    columns: tuple[ParamColumn, ...] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    origins: Mapping[str, Position] = field(default_factory=dict)  # of each column, for errors
    shape: tuple[int, ...] = ()  # the last of its axes changes fastest
    is_grid: bool = True  # each column is an axis

    def __len__(self) -> int:
        return math.prod(self.shape)

    def crossed(self, other: Cases) -> Cases:
        if twice := sorted(self.origins.keys() & other.origins.keys()):
            cause = f"'{twice[0]}' is varied twice"
            raise InputError(cause, other.origins[twice[0]], "Give its values in one place.")
        require_few_enough(len(self) * len(other))
        slow, fast = np.divmod(np.arange(len(self) * len(other)), len(other))
        parts = ((self, slow), (other, fast))
        return Cases(
            tuple(replace(c, values=c.values[at]) for part, at in parts for c in part.columns),
            {n: [x[i] for i in at] for part, at in parts for n, x in part.labels.items()},
            {**self.origins, **other.origins},
            self.shape + other.shape,
            self.is_grid and other.is_grid,
        )


def require_few_enough(runs: int) -> None:
    if runs > MOST_RUNS:
        cause = f"{runs} runs pass the limit of {MOST_RUNS}"
        raise InputError(cause, hint="Use a coarser grid, random draws, or several sweeps.")


def make_cases(
    given: Cases, vary: Mapping[str, Any], draws: int | None, seed: int, whole: Collection[str] = ()
) -> Cases:
    """The random draws for the names in `whole` are rounded to whole numbers."""
    read = [read_values(name, values) for name, values in vary.items()]
    random = [item for item in read if isinstance(item, Distribution)]
    axes = [item for item in read if isinstance(item, ParamColumn)]
    if random and (draws is None or draws < 1):
        cause = f"'{random[0].name}' is random, but the number of draws is not given"
        raise InputError(cause, hint="Add --draws N, with N at least 1.")
    if draws is not None and not random:
        hint = "Give a distribution, as in --vary 'k=uniform(1, 2)', or leave out --draws."
        raise InputError("there is nothing to draw", Position("--draws"), hint)
    require_few_enough(len(given) * (draws or 1) * math.prod(len(axis.values) for axis in axes))
    cases = given
    if draws:
        drawn = [item.draw(draws, seed) for item in random]
        drawn = [replace(x, values=x.values.round() + 0.0) if x.name in whole else x for x in drawn]
        cases = cases.crossed(_from_options(drawn, False))
    for axis in axes:
        cases = cases.crossed(_from_options([axis], True))
    if not cases.columns:
        hint = "Add --vary NAME=LO:HI:N, or --cases with a column for each param."
        raise InputError("nothing is varied", hint=hint)
    return cases


def _from_options(columns: list[ParamColumn], is_grid: bool) -> Cases:
    origins = {column.name: Position(f"--vary {column.name}") for column in columns}
    return Cases(tuple(columns), {}, origins, (len(columns[0].values),), is_grid)


def cases_from_csv(path: Path, diagram: ParsedDiagram) -> Cases:
    """Reads cases. A column that names a param or `block.param` sets it; any other is a label."""
    known = _param_names(diagram)
    table = read_table(path, known)
    columns, labels, origins = [], {}, {}
    for column in table.columns:
        at, name = table.at(None, column), _param_named(column.name, known, diagram)
        if name is None:
            cells = [row[column.index] if column.index < len(row) else "" for _, row in table.rows]
            _require_not_misspelt(column.name, cells, known, at)
            name, labels[column.header] = column.header, cells
        else:
            columns.append(ParamColumn(name, table.numbers(column), table.unit(column)))
        if name in origins:
            raise InputError(f"two columns are called '{name}'", at, "Remove or rename one.")
        origins[name] = at
    if not columns:
        hint = suggest(table.columns[0].name, known)
        raise InputError("no column names a param", table.at(), hint)
    return Cases(tuple(columns), labels, origins, (len(table.rows),), False)


def cases_from_mapping(given: Mapping[str, Any], diagram: ParsedDiagram) -> Cases:
    known, at = _param_names(diagram), Position("cases")
    columns, labels = [], {}
    for key in given.keys():  # noqa: SIM118 - so that a DataFrame works too
        if name := _param_named(str(key), known, diagram):
            columns.append(listed(name, given[key]))
        else:
            labels[str(key)] = [str(cell) for cell in np.atleast_1d(np.array(given[key], object))]
            _require_not_misspelt(str(key), labels[str(key)], known, at)
    lengths = {len(column.values) for column in columns} | set(map(len, labels.values()))
    origins = dict.fromkeys([*(column.name for column in columns), *labels], at)
    if len(lengths) != 1 or len(origins) < len(columns) + len(labels):
        cause = "the columns of the cases differ in length, or share a name"
        raise InputError(cause, at, "Give each param one value for every case.")
    return Cases(tuple(columns), labels, origins, (lengths.pop(),), False)


def _param_names(diagram: ParsedDiagram) -> list[str]:
    settings = (f"{n}.{key}" for n, b in diagram.blocks.items() for key in b.settings.entries)
    return [*diagram.params, *settings, *diagram.inputs]


def _param_named(header: str, known: Collection[str], diagram: ParsedDiagram) -> str | None:
    """Returns the param that a header names, as the diagram spells it, or None.

    Whether a block has such a parameter is checked later.
    """
    base, bracket, index = header.partition("[")
    if base in known:
        return header
    if len(alike := [name for name in known if folded(name) == folded(base)]) == 1:
        return alike[0] + bracket + index
    block, _, rest = header.partition(".")
    return header if rest and block in diagram.blocks else None


def _require_not_misspelt(
    name: str, cells: list[str], known: Collection[str], at: Position
) -> None:
    """Refuses a column of numbers whose name is close to a param's, and warns of any other.

    As a label, a misspelt param would leave every run at its default.
    """
    if not all(_LOOKS_NUMERIC.match(cell) for cell in cells):
        return
    if close := difflib.get_close_matches(name.lower()[:100], list(known)[:2000], 1, 0.75):
        hint = f"Did you mean '{close[0]}'? To keep it as a label, rename it."
        raise InputError(f"there is no param '{name}'", at, hint)
    warnings.warn(f"{at}: {name!r} is not a param, so it is only a label", stacklevel=2)
