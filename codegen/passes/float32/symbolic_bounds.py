"""The limits that each value keeps to over the reals, as constants or in terms of parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flatloop.codegen.passes.float32.static_ranges import LARGEST_SIZE, StaticRanges, span_of
from flatloop.codegen.precision import is_float32
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, number, number_from
from flatloop.model.ir.interval import Interval
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.ir.program import Program


@dataclass(frozen=True)
class Bounds:
    low: Expr | None = None
    high: Expr | None = None
    is_limited: bool = False  # a limit of the user's had a part in them
    survive_rounding: bool = False  # they hold in float32 with no help

    @property
    def is_static(self) -> bool:
        return self.low is not None and self.low is self.high


def limit_chosen(expr: Expr) -> tuple[str, Expr, Expr] | None:
    """Reads `limit if x > limit else y` as ("min", limit, x), and likewise "max"."""
    if expr.op != "where" or expr.args[0].op not in ("lt", "le", "gt", "ge"):
        return None
    condition, chosen, other = expr.args
    smaller, larger = condition.args if condition.op[0] == "l" else condition.args[::-1]
    for limit, value in ((smaller, larger), (larger, smaller)):
        if limit.size <= LARGEST_SIZE and limit in (chosen, other) and value not in (chosen, other):
            return ("min" if (limit is chosen) == (limit is smaller) else "max"), limit, value
    if {chosen, other} == {smaller, larger}:
        return ("min" if chosen is smaller else "max"), chosen, other
    return None


class BoundsAnalysis:
    def __init__(self, program: Program, statics: StaticRanges) -> None:
        self.statics = statics
        self._named = {
            item.name: Bounds(item.low, item.high, False, True) for item in program.inputs
        }
        self._found: dict[tuple[Expr, Clock], Bounds] = {}
        for _ in range(2):  # the second time, with what is known of the stored values
            for statement in program.statements:
                self._named[statement.target] = self.of(statement.expr, statement.clock)
            for stored in program.stores:
                values = self.of(stored.initial, EVERY_TICK), self.of(stored.update, stored.clock)
                self._named[stored.name] = self._lasting(self._hull(*values))
            if not any(self._named[stored.name].is_limited for stored in program.stores):
                break
            self._found.clear()

    def of(self, expr: Expr, clock: Clock) -> Bounds:
        if (expr, clock) not in self._found:
            found = self._of(expr, clock)
            low, high = (
                end if end and self._is_usable(end) else None for end in (found.low, found.high)
            )
            exact = all(
                is_float32(value_of(end)) if end.is_constant else end.op == "symbol"
                for end in (low, high)
                if end
            )
            self._found[expr, clock] = Bounds(
                low, high, found.is_limited, found.survive_rounding and exact
            )
        return self._found[expr, clock]

    def _is_usable(self, end: Expr) -> bool:
        span = self.statics.span(end) if end.size <= LARGEST_SIZE else None
        return span is not None and max(map(abs, span)) < 10**30

    def _of(self, expr: Expr, clock: Clock) -> Bounds:
        if expr.is_truth:
            return Bounds()
        if static := self.statics.of(expr, clock):
            return Bounds(static, static, False, True)
        if expr.op == "symbol":
            found = self._named.get(expr.value, Bounds())
            definition = self.statics.definitions.get(expr.value)
            if definition is None or definition.clock.covers(clock):
                return found
            return self._lasting(self._hull(found, self.of(definition.idle, clock)))
        if ends := OPERATORS[expr.op].whole_range:
            is_saturation = OPERATORS[expr.op].rises
            return Bounds(number(ends[0]), number(ends[1]), is_saturation, True)
        args = [self.of(arg, clock) for arg in expr.args]
        if expr.op == "where":
            return self._choice(expr, clock, args[1], args[2])
        is_limit = expr.op in ("min", "max", "clamp")
        signals = [arg.is_limited for arg in args if not arg.is_static]
        has_limit = is_limit and any(arg.is_static and arg.low is not ZERO for arg in args)
        return Bounds(
            *self._ends(expr.op, args),
            is_limited=has_limit or (any if expr.op == "mul" else all)(signals),
            survive_rounding=all(arg.survive_rounding for arg in args)
            and (is_limit or all(end.is_constant for a in args for end in (a.low, a.high) if end)),
        )

    def _choice(self, expr: Expr, clock: Clock, chosen: Bounds, other: Bounds) -> Bounds:
        """A branch that is the compared value itself is also bounded by the comparison."""
        condition, first, second = expr.args
        if condition.op not in ("lt", "le", "gt", "ge"):
            return self._hull(chosen, other)
        sides = condition.args if condition.op[0] == "l" else condition.args[::-1]
        narrowed = []
        for branch, found, (small, large) in ((first, chosen, sides), (second, other, sides[::-1])):
            inner = branch.args[1:] if branch.op == "where" else ()
            if small is branch or (small in inner and limit_chosen(branch)):
                cap = self.of(large, clock).high
                if branch is not small:  # the inner choice may give its own limit instead
                    rest = self.of(inner[inner[0] is small], clock).high
                    cap = self._either("max", cap, rest, both=True)
                found = Bounds(found.low, self._either("min", found.high, cap), True)
            if large is branch or (large in inner and limit_chosen(branch)):
                base = self.of(small, clock).low
                if branch is not large:
                    rest = self.of(inner[inner[0] is large], clock).low
                    base = self._either("min", base, rest, both=True)
                found = Bounds(self._either("max", found.low, base), found.high, True)
            narrowed.append(found)
        return self._hull(*narrowed)

    def _ends(self, op: str, args: list[Bounds]) -> tuple[Expr | None, Expr | None]:
        a, b = args[0], args[-1]
        if op == "clamp":
            return self._ends("min", [Bounds(*self._ends("max", args[:2])), b])
        if op in ("min", "max"):
            low = self._either(op, a.low, b.low, both=op == "min")
            return low, self._either(op, a.high, b.high, both=op == "max")
        if op == "neg":
            return a.high and -a.high, a.low and -a.low
        if op == "abs":
            return ZERO, self._either("max", a.low and -a.low, a.high, both=True)
        if op in ("floor", "ceil"):
            return a.low and apply(op, a.low), a.high and apply(op, a.high)
        if op in ("add", "sub"):
            low, high = (b.low, b.high) if op == "add" else (b.high, b.low)
            return a.low and low and apply(op, a.low, low), a.high and high and apply(
                op, a.high, high
            )
        for value, factor in {"mul": ((a, b), (b, a)), "div": ((a, b),)}.get(op, ()):
            if factor.low and factor.low is factor.high and (sign := self.statics.sign(factor.low)):
                low = value.low and _scaled(op, _without("ceil", value.low), factor.low)
                high = value.high and _scaled(op, _without("floor", value.high), factor.low)
                return (low, high) if sign > 0 else (high, low)
        whole = span_of(op, [self._span(arg) for arg in args])
        return (number(whole[0]), number(whole[1])) if whole else (None, None)

    def _either(self, op: str, a: Expr | None, b: Expr | None, both: bool = False) -> Expr | None:
        """Returns the min or max of two bounds. Unless `both` are needed, either one will do."""
        if a is None or b is None:
            return None if both else a or b
        for small, large in ((a, b), (b, a)):
            if self.statics.is_at_most(small, large):
                return small if op == "min" else large
        return apply(op, a, b)

    def _hull(self, a: Bounds, b: Bounds) -> Bounds:
        return Bounds(
            self._either("min", a.low, b.low, both=True),
            self._either("max", a.high, b.high, both=True),
            a.is_limited or b.is_limited,
            a.survive_rounding and b.survive_rounding,
        )

    def _span(self, bounds: Bounds) -> Interval | None:
        low, high = (end and self.statics.span(end) for end in (bounds.low, bounds.high))
        return Interval(low[0], high[1]) if low and high else None

    def _lasting(self, bounds: Bounds) -> Bounds:
        """Widens the bounds of a value from an earlier tick, when the params may have differed."""

        def widest(end: Expr | None, side: int) -> Expr | None:
            if end is None or (span := self.statics.span(end)) is None:
                return None
            return number_from(end, span[side]) if end.is_constant else number(span[side])

        return replace(bounds, low=widest(bounds.low, 0), high=widest(bounds.high, 1))


def _without(op: str, end: Expr) -> Expr:
    """Drops a rounding from a bound: floor(x) ≤ x, so whole steps up to a limit keep to it."""
    return end.args[0] if end.op == op and not end.is_constant else end


def _scaled(op: str, end: Expr, factor: Expr) -> Expr:
    undone = "div" if op == "mul" else "mul"
    if end.op == undone and end.args[1] is factor:
        return end.args[0]
    if end.op in ("mul", "div") and end.args[1].is_constant and factor.is_constant:
        joined = apply(op, apply(end.op, ONE, end.args[1]), factor)
        return end.args[0] * joined
    return apply(op, end, factor)
