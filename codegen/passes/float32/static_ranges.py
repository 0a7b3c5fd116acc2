"""The static values of a program, and the ranges that they keep to."""

from __future__ import annotations

from flatloop.model.analysis.domain import is_defined_on
from flatloop.model.analysis.evaluation import exact_value, value_of
from flatloop.model.analysis.static_values import StaticValues
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.interval import HUGE, MAYBE, Interval, point
from flatloop.model.ir.model import Clock
from flatloop.model.ir.operators import OPERATORS, RISING
from flatloop.model.ir.program import Program

LARGEST_SIZE = 60  # of an expression that is written out again
# A limit is followed only through these. A wave or a remainder, for example, would hide it.
_FOLLOWED = {"add", "sub", "mul", "div", "neg", "square", "abs", "min", "max", "clamp", "where"}
_FOLLOWED |= {"floor", "ceil", *RISING}


class StaticRanges(StaticValues):
    def __init__(self, program: Program) -> None:
        super().__init__(program, LARGEST_SIZE)
        self.definitions = {statement.target: statement for statement in program.statements}
        self.parameters = {parameter.symbol: parameter for parameter in program.parameters}
        self._spans: dict[Expr, Interval | None] = {}
        for statement in program.statements:
            if static := self.of(statement.expr, statement.clock):
                self.define(statement.target, static, statement.clock)

    def is_fresh(self, name: str, clock: Clock) -> bool:
        """Tells whether a reader on `clock` sees this statement's value of the same tick."""
        return name in self.definitions and self.definitions[name].clock.covers(clock)

    def span(self, static: Expr) -> Interval | None:
        """Returns None if no finite range is known, or if the value can fault."""
        if static not in self._spans:
            self._spans[static] = self._span(static)
        return self._spans[static]

    def _span(self, static: Expr) -> Interval | None:
        if static.is_constant:
            return None if (value := value_of(static)) is None else point(value)
        if static.op == "symbol":
            parameter = self.parameters[static.value]
            return Interval(exact_value(parameter.low), exact_value(parameter.high))
        # Rounding may turn a condition either way, whatever it is over the reals.
        spans = [MAYBE if arg.is_truth else self.span(arg) for arg in static.args]
        return span_of(static.op, spans)

    def sign(self, static: Expr) -> int:
        """Returns 1 if the value is never negative, -1 if it is never positive, and else 0."""
        span = self.span(static)
        return 0 if span is None else 1 if span.low >= 0 else -1 if span.high <= 0 else 0

    def is_at_most(self, first: Expr, second: Expr) -> bool:
        if first is second:
            return True
        below, above = self.span(first), self.span(second)
        return below is not None and above is not None and below.high <= above.low


def span_of(op: str, spans: list[Interval | None]) -> Interval | None:
    """Returns the range of an operation, if that is finite and the operation cannot fault."""
    known = [span for span in spans if span]
    if op not in _FOLLOWED or len(known) < len(spans) or not is_defined_on(op, known):
        return None
    result = OPERATORS[op].interval(*known)
    return result if result.is_finite and max(map(abs, result)) < HUGE else None
