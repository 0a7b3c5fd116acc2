"""Values that depend on the parameters alone, and the ranges that they keep to."""

from __future__ import annotations

from fractions import Fraction
from itertools import product

from flatloop.model.analysis.constants import exact_value, value_of
from flatloop.model.ir.expr import Expr, apply, number, with_args
from flatloop.model.ir.model import Clock
from flatloop.model.ir.program import Program

Span = tuple[Fraction, Fraction]
LARGEST_SIZE = 60  # of an expression that is written out again
# Each has its extremes at corners of its arguments' ranges, or at zero.
_AT_CORNERS = frozenset(
    "add sub mul div neg square abs min max clamp floor ceil sqrt exp log atan tanh".split()  # noqa: SIM905
)


class Statics:
    def __init__(self, program: Program) -> None:
        self.definitions = {statement.target: statement for statement in program.statements}
        self.parameters = {parameter.symbol: parameter for parameter in program.parameters}
        self._known: dict[str, Expr | None] = {}
        self._found: dict[tuple[Expr, Clock], Expr | None] = {}
        self._spans: dict[Expr, Span | None] = {}
        for statement in program.statements:
            self._known[statement.target] = self.of(statement.expr, statement.clock)

    def is_fresh(self, name: str, clock: Clock) -> bool:
        """Whether a reader on `clock` sees this statement's value of the same tick."""
        return name in self.definitions and self.definitions[name].clock.covers(clock)

    def of(self, expr: Expr, clock: Clock) -> Expr | None:
        """`expr` in terms of parameters, or None if it reads anything else."""
        if expr.is_constant:
            return expr if value_of(expr) is not None else None
        if expr.op == "symbol":
            if expr.value in self.parameters:
                return expr
            return self._known[expr.value] if self.is_fresh(expr.value, clock) else None
        if (expr, clock) not in self._found:
            args = [found for arg in expr.args if (found := self.of(arg, clock))]
            whole = with_args(expr, args) if len(args) == len(expr.args) else None
            if whole and whole.is_constant:
                value = value_of(whole)
                whole = None if value is None else whole if whole.is_truth else number(value)
            self._found[expr, clock] = whole if whole and whole.size <= LARGEST_SIZE else None
        return self._found[expr, clock]

    def span(self, static: Expr) -> Span | None:
        """None if no finite range is known."""
        if static not in self._spans:
            self._spans[static] = self._span(static)
        return self._spans[static]

    def _span(self, static: Expr) -> Span | None:
        if static.is_constant:
            return None if (value := value_of(static)) is None else (value, value)
        if static.op == "symbol":
            parameter = self.parameters[static.value]
            return exact_value(parameter.low), exact_value(parameter.high)
        args = static.args[1:] if static.op == "where" else static.args
        spans = [span for arg in args if (span := self.span(arg))]
        if len(spans) < len(args):
            return None
        if static.op == "where":
            return min(low for low, _ in spans), max(high for _, high in spans)
        return span_of(static.op, spans)

    def sign(self, static: Expr) -> int:
        """1 if it is never negative, -1 if never positive, else 0."""
        span = self.span(static)
        return 0 if span is None else 1 if span[0] >= 0 else -1 if span[1] <= 0 else 0

    def is_at_most(self, first: Expr, second: Expr) -> bool:
        if first is second:
            return True
        below, above = self.span(first), self.span(second)
        return below is not None and above is not None and below[1] <= above[0]


def span_of(op: str, spans: list[Span]) -> Span | None:
    if op not in _AT_CORNERS:
        return None
    points = [{low, high, min(max(Fraction(0), low), high)} for low, high in spans]
    values = [value_of(apply(op, *map(number, point))) for point in product(*points)]
    finite = [value for value in values if value is not None]
    return (min(finite), max(finite)) if len(finite) == len(values) else None
