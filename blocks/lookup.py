"""Lookup tables, which are interpolated linearly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from flatloop.model.block import Block, Equations, Input, Output, Parameter, Setting
from flatloop.model.symbolic import clamp, where


def by_segment(x: Any, points: Sequence[Any], piece: Callable[[int], Any]) -> Any:
    """Returns a binary search that gives `piece(i)` where x is in the segment from points[i]."""

    def search(first: int, last: int) -> Any:
        if last - first == 1:
            return piece(first)
        middle = (first + last) // 2
        return where(x < points[middle], search(first, middle), search(middle, last))

    return search(0, len(points) - 1)


def _line(x: Any, points: Sequence[Any], index: int, left: Any, right: Any) -> Any:
    return left + (right - left) * (x - points[index]) / (points[index + 1] - points[index])


_OUTSIDE = Setting(
    "beyond the ends, it holds the last value or goes on along the last segment",
    choices=("hold", "extrapolate"),
    default="hold",
)


class _Table(Block):
    outside: Any

    def inside(self, name: str, x: Any, about: str) -> Any:
        """Returns x, which `hold` keeps within the breakpoints of the parameter `about`."""
        points = getattr(self, about)
        rising = len(points) > 1 and all(a < b for a, b in pairwise(points))
        self.require(rising, f"'{about}' must rise", "Give two or more, in order.", about)
        return self.let(name, clamp(x, points[0], points[-1]) if self.outside == "hold" else x)


class Table1d(_Table):
    """A table of one input: y = values[i] at u = points[i].

    `file: curve.csv` reads them from two columns, with any units in the header. If the file has
    more columns, `points` and `values` name two of them.
    """

    type_name = "table_1d"
    u = Input("where to look")
    points = Parameter("the breakpoints, rising", shape=("n",), fixed=True)
    values = Parameter("the value at each", shape=("n",))
    outside = _OUTSIDE
    y = Output("the interpolated value", like="values")

    def equations(self) -> Equations:
        u, points, values = self.inside("at", self.u, "points"), self.points, self.values
        return {self.y: by_segment(u, points, lambda i: _line(u, points, i, *values[i : i + 2]))}


class Table2d(_Table):
    """A table of two inputs: y = values[i][j] at u = rows[i] and v = columns[j].

    `file: map.csv` reads all three: `columns` from its first row, and `rows` from its first column.
    """

    type_name = "table_2d"
    u = Input("chooses the row")
    v = Input("chooses the column")
    rows = Parameter("the breakpoints of u, rising", shape=("n",), fixed=True)
    columns = Parameter("the breakpoints of v, rising", shape=("m",), fixed=True)
    values = Parameter("a list of rows", shape=("n", "m"))
    outside = _OUTSIDE
    y = Output("the interpolated value", like="values")

    def equations(self) -> Equations:
        u, v = self.inside("at_u", self.u, "rows"), self.inside("at_v", self.v, "columns")

        def cell(i: int, j: int) -> Any:
            near, far = (_line(v, self.columns, j, *self.values[k][j : j + 2]) for k in (i, i + 1))
            return _line(u, self.rows, i, near, far)

        def row(i: int) -> Any:
            return by_segment(v, self.columns, lambda j: cell(i, j))

        return {self.y: by_segment(u, self.rows, row)}
