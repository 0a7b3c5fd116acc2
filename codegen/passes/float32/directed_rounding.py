"""Rewrites a limit so that float32 rounds it in only one direction."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from flatloop.codegen.passes.float32.static_ranges import StaticRanges
from flatloop.codegen.precision import is_float32, to_float32
from flatloop.model.analysis.evaluation import exact_value, value_of
from flatloop.model.ir.expr import Expr, apply, number_from

_ONE_ROUNDING = Fraction(1, 2**23)  # at least the gap between two floats, relative to either
_SEVERAL_ROUNDINGS = Fraction(1, 2**20)
_EXACT_AND_RISING = ("min", "max", "clamp", "floor", "ceil")


class DirectedRounding:
    def __init__(self, statics: StaticRanges) -> None:
        self.statics = statics
        # The ways in which each parameter's own value had better be rounded.
        self.leanings: defaultdict[str, set[int]] = defaultdict(set)

    def __call__(self, static: Expr, direction: int) -> Expr:
        """Returns a value that in float32 is at most `static` for DOWN, and at least it for UP."""
        op, args = static.op, static.args
        if static.is_constant:
            value = value_of(static)
            return static if value is None else number_from(static, to_float32(value, direction))
        if op == "symbol":
            self.leanings[static.value].add(direction)
            return static
        if op == "neg":
            return -self(args[0], -direction)
        if op in _EXACT_AND_RISING:
            return apply(op, *(self(arg, direction) for arg in args))
        if op == "where":
            return apply(op, args[0], *(self(arg, direction) for arg in args[1:]))
        if op == "abs" and args[0].op == "symbol":
            return static
        if op in ("add", "sub"):
            ways = [direction, direction if op == "add" else -direction]
        elif op in ("mul", "div"):
            first, second = (self.statics.sign(arg) for arg in args)
            ways = [direction * second, direction * first * (1 if op == "mul" else -1)]
        else:
            return self._nudged(static, static, direction, _SEVERAL_ROUNDINGS)
        pairs = list(zip(args, ways, strict=True))
        result = apply(op, *(self(arg, way) if way else arg for arg, way in pairs))
        if not all(way or _is_exact(arg) for arg, way in pairs):
            return self._nudged(result, static, direction, _SEVERAL_ROUNDINGS)
        factors = {"mul": args, "div": args[1:]}.get(op, ())
        if any(_is_power_of_two(factor) for factor in factors):
            return result
        return self._nudged(result, static, direction, _ONE_ROUNDING)

    def _nudged(self, result: Expr, static: Expr, direction: int, part: Fraction) -> Expr:
        """Moves the result by a part of its own size, so that a limit of zero stays zero."""
        if sign := self.statics.sign(static):
            return result * (1 + direction * sign * part)
        return apply("add" if direction > 0 else "sub", result, apply("abs", result) * part)


def _is_exact(static: Expr) -> bool:
    return static.op == "symbol" or (static.is_constant and is_float32(value_of(static)))


def _is_power_of_two(static: Expr) -> bool:
    if not static.is_constant:
        return False
    size = abs(exact_value(static))
    return (size.numerator * size.denominator).bit_count() == 1
