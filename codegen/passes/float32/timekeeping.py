"""Keeps time right in float32, however long the loop runs.

After a day, floats are 8 ms apart. So whatever repeats or jumps with time is computed from readings
of the integer tick count instead: phases without their whole turns, remainders, and differences.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from flatloop.codegen.passes.float32.static_ranges import StaticRanges
from flatloop.codegen.passes.float32.tick_arithmetic import TickArithmetic
from flatloop.model.analysis.affine_time import AffineTime, affine_time
from flatloop.model.analysis.evaluation import exact_value, value_of
from flatloop.model.errors import Problem
from flatloop.model.ir.expr import ONE, PI, ZERO, Expr, apply, with_args
from flatloop.model.ir.model import Clock
from flatloop.model.ir.operators import COMPARISONS, OPERATORS, operators_where
from flatloop.model.ir.program import TICK, Assign, Origin, Program

_TURN = 2 * exact_value(PI)
# Time inside these does not make the result grow. `exp` is here as the usual form of a decay.
_BOUNDED = (*operators_where(lambda op: op.range.is_finite or op.is_periodic), "mod", "exp")
_MOST_STEPS = 200  # through definitions, in search of the time in one argument
# What stands for `rate` times a line, up to whole periods. None if it cannot be had.
Wrap = Callable[[AffineTime, Expr], Expr | None]


class TimeKeeper:
    def __init__(self, program: Program) -> None:
        self.statics = StaticRanges(program)
        self.face = TickArithmetic(self.statics)
        self.coarse: dict[str, Problem] = {}  # signals that will lose their resolution
        self._lines: dict[tuple[Expr, Clock], AffineTime | None] = {}
        self._growing: dict[Expr, bool] = {TICK: True}
        self._budget = 0
        statements = tuple(map(self._statement, program.statements))
        for stored in program.stores:
            source = self.statics.definitions.get(stored.update.value)
            if source and source.idle.value != stored.name and self._grows(stored.update):
                self._note(source.origin)
        self.program = replace(program, statements=statements)

    def _statement(self, statement: Assign) -> Assign:
        self._clock, self._origin = statement.clock, statement.origin
        self._done: dict[Expr, Expr] = {}
        self._line(statement.expr, statement.clock)  # in order, so that nothing recurses far
        self._grows(statement.expr)
        return replace(statement, expr=self._rewrite(statement.expr))

    def _note(self, origin: Origin) -> None:
        cause = f"'{origin.signal}' needs t as a float32, whose values are 8 ms apart after a day"
        hint = "For long runs, count with a state that wraps, or generate without --float32."
        self.coarse.setdefault(origin.signal, Problem(cause, origin.position, hint))

    def _grows(self, expr: Expr) -> bool:
        """Tells whether the value may grow with time. It errs towards yes, as for `min(t, 5)`."""
        if expr not in self._growing:
            definition = self.statics.definitions.get(expr.value) if expr.op == "symbol" else None
            parts = [definition.expr] if definition else expr.args
            is_bounded = expr.op in _BOUNDED
            self._growing[expr] = any([self._grows(part) for part in parts]) and not is_bounded  # noqa: C419
        return self._growing[expr]

    def _line(self, expr: Expr, clock: Clock) -> AffineTime | None:
        if expr.is_constant:
            return None if (value := value_of(expr)) is None else AffineTime.constant(value)
        if expr is TICK:
            return AffineTime(Fraction(1), Fraction(0))
        if expr.op == "symbol":
            if not self.statics.is_fresh(expr.value, clock):
                return None
            definition = self.statics.definitions[expr.value]
            return self._line(definition.expr, definition.clock)
        if (expr, clock) not in self._lines:
            self._lines[expr, clock] = affine_time(
                expr.op, [self._line(a, clock) for a in expr.args]
            )
        return self._lines[expr, clock]

    def _rewrite(self, expr: Expr) -> Expr:
        if not expr.args or expr.is_constant:
            return expr
        if expr not in self._done:
            special = self._special(expr) if any(map(self._grows, expr.args)) else None
            self._done[expr] = special or with_args(expr, map(self._rewrite, expr.args))
        return self._done[expr]

    def _special(self, expr: Expr) -> Expr | None:
        op, lines = expr.op, [self._line(arg, self._clock) for arg in expr.args]
        if line := self._line(expr, self._clock):
            return self.face.late_line(line) or expr
        if op in COMPARISONS and (gap := affine_time("sub", lines)) and gap.slope:
            return apply(op, *self.face.sides(gap))
        if op in ("step", "sign") and lines[0] and lines[0].slope:
            return apply(op, apply("sub", *self.face.sides(lines[0])))
        if op in ("floor", "ceil") and lines[0]:
            sign = 1 if op == "floor" else -1
            whole = self.face.floor(lines[0].times(Fraction(sign)))
            return whole and whole * sign
        if OPERATORS[op].is_periodic:
            return apply(op, self._argument(expr.args[0], self.face.phase_within(_TURN)))
        if op == "mod":
            return self._mod(*expr.args)
        return self._sawtooth(expr.args[1], lines[0]) if op == "sub" and lines[0] else None

    def _mod(self, value: Expr, divisor: Expr) -> Expr | None:
        static, line = self.statics.of(divisor, self._clock), self._line(value, self._clock)
        period = value_of(static) if static and static.is_constant else None
        if not period:
            wrap = self.face.seconds_within(self._rewrite(divisor))
            return apply("mod", self._argument(value, wrap), self._rewrite(divisor))
        if line and period > 0 and (exact := self.face.rest(line, period)):
            return exact
        if value.op == "floor" and period.denominator == 1 and period > 0:
            return apply("floor", self._mod(value.args[0], divisor) or ZERO)
        return apply("mod", self._argument(value, self.face.rest_within(abs(period))), divisor)

    def _sawtooth(self, steps: Expr, line: AffineTime) -> Expr | None:
        """Recognises x − floor(x) and t − T·floor(t/T) as remainders."""
        for whole, size in (steps.args, steps.args[::-1]) if steps.op == "mul" else ((steps, ONE),):
            inner = self._line(whole.args[0], self._clock) if whole.op == "floor" else None
            period = value_of(size) if size.is_constant else None
            if inner and period and period > 0 and inner.times(period) == line:
                return self.face.rest(line, period)
        return None

    def _argument(self, expr: Expr, wrap: Wrap) -> Expr:
        self._budget = _MOST_STEPS
        return self._wrapped(expr, Fraction(1), ONE, wrap)

    def _wrapped(self, expr: Expr, factor: Fraction, rate: Expr, wrap: Wrap) -> Expr:
        """Returns factor·rate·expr, less whole periods."""
        self._budget -= 1
        if self._grows(expr):
            line = self._line(expr, self._clock)
            if line:
                found = wrap(line.times(factor), rate)
            else:
                found = self._taken_apart(expr, factor, rate, wrap) if self._budget > 0 else None
            if found:
                return found
            if not self._levels_off(expr):
                self._note(self._origin)
        return rate * factor * self._rewrite(expr)

    def _taken_apart(self, expr: Expr, factor: Fraction, rate: Expr, wrap: Wrap) -> Expr | None:
        op, args = expr.op, expr.args

        def part(arg: Expr, sign: int = 1) -> Expr:
            return self._wrapped(arg, factor * sign, rate, wrap)

        if op == "symbol" and self.statics.is_fresh(expr.value, self._clock):
            return part(self.statics.definitions[expr.value].expr)
        if op in ("neg", "add", "sub"):
            last = part(args[-1], 1 if op == "add" else -1)
            return last if op == "neg" else part(args[0]) + last
        if op in ("where", "min", "max"):
            test = args[0] if op == "where" else apply("lt" if op == "min" else "gt", *args)
            return apply("where", self._rewrite(test), part(args[-2]), part(args[-1]))
        for value, scale in {"mul": (args, args[::-1]), "div": (args,)}.get(op, ()):
            if static := self.statics.of(scale, self._clock):
                constant, tunable = _factors(static)
                if constant:
                    more = constant if op == "mul" else 1 / constant
                    return self._wrapped(value, factor * more, apply(op, rate, tunable), wrap)
        return None

    def _levels_off(self, expr: Expr, depth: int = 20) -> bool:
        if not self._grows(expr):
            return True
        if expr is TICK or not depth:
            return False
        if expr.op == "symbol":
            return self._levels_off(self.statics.definitions[expr.value].expr, depth - 1)
        if expr.op in ("min", "clamp") and not self._grows(expr.args[-1]):
            return True
        return all(self._levels_off(arg, depth - 1) for arg in expr.args)


def _factors(static: Expr) -> tuple[Fraction, Expr]:
    """Splits a product into its constant factor, which stays exact, and the rest."""
    if static.is_constant:
        return exact_value(static), ONE
    if static.op == "neg":
        constant, rest = _factors(static.args[0])
        return -constant, rest
    if static.op in ("mul", "div"):
        (a, x), (b, y) = map(_factors, static.args)
        if b:
            return (a * b if static.op == "mul" else a / b), apply(static.op, x, y)
    return Fraction(1), static
