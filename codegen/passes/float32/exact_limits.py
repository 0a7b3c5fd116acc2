"""Makes limits hold exactly in float32. Over the reals, it changes nothing but their last digit.

1. The limits of `clamp`, `min`, `max` and `limit if x > limit else x` are rounded inward.
2. Where arithmetic lies between a limit and an output, as in whole steps of a clamped current,
   its result is limited again, to the bounds that it has over the reals.
3. So is each signal that a proved check bounds.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from flatloop.codegen.passes.float32.directed_rounding import DirectedRounding
from flatloop.codegen.passes.float32.static_ranges import StaticRanges
from flatloop.codegen.passes.float32.symbolic_bounds import BoundsAnalysis, limit_chosen
from flatloop.codegen.precision import DOWN, UP
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import ZERO, Expr, apply, number, walk, with_args
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import Program

# An upper limit is rounded DOWN and a lower one UP, so the direction also names the end.
_LIMITS = {"min": (DOWN, DOWN), "max": (UP, UP), "clamp": (0, UP, DOWN)}
_LARGEST_GUARD = 15  # a longer bound is an accident of the equations, and nobody's limit
Ends = dict[int, Expr]


class Limiter:
    def __init__(self, program: Program, proved: Iterable[Expr]) -> None:
        self.program, self.statics = program, StaticRanges(program)
        self.bounding, self.directed = (
            BoundsAnalysis(program, self.statics),
            DirectedRounding(self.statics),
        )
        self.stores = {stored.name: stored for stored in program.stores}
        self.guards: defaultdict[tuple[Expr, Clock], Ends] = defaultdict(dict)
        self.claims: defaultdict[str, list[tuple[int, Expr]]] = defaultdict(list)
        self.ways: defaultdict[Expr, set[int]] = defaultdict(set)  # of each limit in the program
        self._rewritten: dict[tuple[Expr, Clock], Expr] = {}
        for statement in program.statements:
            for expr in walk(statement.expr):
                for arg, way in self._limits_of(expr):
                    if static := self.statics.of(arg, statement.clock):
                        self.ways[_plain(static)].add(way)
                        self.ways[_plain(-static)].add(-way)
        self._guard_outputs()
        for condition in proved:
            self._note_claims(condition)

    def limited(self) -> Program:
        statements = tuple(
            replace(s, expr=self._claimed(s.target, s.expr, s.clock))
            for s in self.program.statements
        )
        state_variables = tuple(
            replace(m, initial=self._claimed(m.name, m.initial, EVERY_TICK))
            for m in self.program.state_variables
        )
        delay_lines = tuple(
            replace(r, initial=self._rewrite(r.initial, EVERY_TICK))
            for r in self.program.delay_lines
        )
        return replace(
            self.program,
            statements=statements,
            state_variables=state_variables,
            delay_lines=delay_lines,
        )

    def _limits_of(self, expr: Expr) -> list[tuple[Expr, int]]:
        if expr.op in _LIMITS:
            return [pair for pair in zip(expr.args, _LIMITS[expr.op], strict=True) if pair[1]]
        if chosen := limit_chosen(expr):
            return [(arg, _LIMITS[chosen[0]][0]) for arg in chosen[1:]]
        return []

    def _guard_outputs(self) -> None:
        """Follows each end of each output back through what only copies or selects a value."""
        waiting = [(output.signal, way) for output in self.program.outputs for way in (DOWN, UP)]
        seen = set(waiting)
        while waiting:
            name, way = waiting.pop()
            if name in self.statics.definitions:
                statement = self.statics.definitions[name]
                sources = [(statement.expr, statement.clock), (statement.idle, statement.clock)]
            elif name in self.stores:
                sources = [(self.stores[name].update, self.stores[name].clock)]
            else:
                continue
            for source in {found for pair in sources for found in self._guard(*pair, way)} - seen:
                seen.add(source)
                waiting.append(source)

    def _guard(
        self, expr: Expr, clock: Clock, way: int, is_limit: bool = False
    ) -> Iterator[tuple[str, int]]:
        end = self._end(expr, clock, way)
        if expr.op == "symbol":
            yield expr.value, way
        elif expr.op in ("neg", "abs"):
            for inner in (-way,) if expr.op == "neg" else (DOWN, UP):
                yield from self._guard(expr.args[0], clock, inner, is_limit)
        elif expr.op in ("where", *_LIMITS):
            if not (end and self._is_own_limit(expr, clock, way, end)):
                for arg in expr.args[expr.op == "where" :]:
                    yield from self._guard(arg, clock, way, (arg, way) in self._limits_of(expr))
        elif end and not (end is ZERO and expr.op not in ("add", "sub")):  # products keep a sign
            bounds = self.bounding.of(expr, clock)
            is_scaled_limit = is_limit and expr.op in ("mul", "div")  # as in `most * fitness`
            matters = bounds.is_limited or is_scaled_limit
            if matters and not bounds.survive_rounding and end.size <= _LARGEST_GUARD:
                self.guards[expr, clock][way] = end

    def _end(self, expr: Expr, clock: Clock, way: int) -> Expr | None:
        bounds = self.bounding.of(expr, clock)
        return bounds.high if way == DOWN else bounds.low

    def _is_own_limit(self, expr: Expr, clock: Clock, way: int, end: Expr) -> bool:
        """Tells whether `expr` itself applies a limit that is at least as tight as `end`."""
        if expr.op not in _LIMITS or (
            (expr.op, way) == ("clamp", UP) and not self._is_ordered(expr, clock)
        ):
            return False
        found = (self.statics.of(arg, clock) for arg, its in self._limits_of(expr) if its == way)
        return any(limit and self.statics.is_at_most(*(limit, end)[::-way]) for limit in found)

    def _is_ordered(self, clamp: Expr, clock: Clock) -> bool:
        low, high = self._end(clamp.args[1], clock, DOWN), self._end(clamp.args[2], clock, UP)
        return bool(low and high and self.statics.is_at_most(low, high))

    def _note_claims(self, condition: Expr) -> None:
        if condition.op == "and":
            for part in condition.args:
                self._note_claims(part)
        elif condition.op in ("lt", "le", "gt", "ge"):
            small, large = condition.args if condition.op[0] == "l" else condition.args[::-1]
            for value, bound, way in ((small, large, DOWN), (large, small, UP)):
                if (static := self.statics.of(bound, EVERY_TICK)) and self.statics.span(static):
                    self._note_claim(value, way, static)

    def _note_claim(self, value: Expr, way: int, bound: Expr) -> None:
        if value.op == "neg" or (value.op, way) == ("abs", DOWN):
            self._note_claim(value.args[0], -way, -bound)
        if (value.op, way) == ("abs", DOWN):
            self._note_claim(value.args[0], way, bound)
        if value.op != "symbol":
            return
        name = value.value
        while (source := self.statics.definitions.get(name)) and source.expr.op == "symbol":
            self.claims[name].append((way, bound))  # a copy, whose source others may read too
            if source.clock != EVERY_TICK:
                return
            name = source.expr.value
        self.claims[name].append((way, bound))
        stored = self.stores.get(name)
        if stored and stored.update.op == "symbol" and stored.clock == EVERY_TICK:
            self.claims[stored.update.value].append((way, bound))

    def _claimed(self, name: str, expr: Expr, clock: Clock) -> Expr:
        result = self._rewrite(expr, clock)
        for way, bound in dict.fromkeys(self.claims.get(name, ())):
            is_copy = expr.op == "symbol" and (way, bound) in self.claims.get(expr.value, ())
            if not is_copy and not self._is_own_limit(expr, clock, way, bound):
                result = self._within(result, {way: bound})
        return result

    def _within(self, expr: Expr, ends: Ends) -> Expr:
        limits = [self.directed(ends[way], way) for way in (UP, DOWN) if way in ends]
        if expr.op == "max" and UP not in ends:
            return apply("clamp", *expr.args, *limits)  # the same value, and easier to read
        return apply("clamp" if len(ends) == 2 else "min" if DOWN in ends else "max", expr, *limits)

    def _rewrite(self, expr: Expr, clock: Clock) -> Expr:
        if not expr.args or expr.is_constant:
            return expr
        if (expr, clock) not in self._rewritten:
            ways = dict(self._limits_of(expr) or self._met_limits(expr, clock))
            args = [self._argument(arg, ways, clock, expr.op == "where") for arg in expr.args]
            result, ends = with_args(expr, args), self.guards.get((expr, clock))
            self._rewritten[expr, clock] = self._within(result, ends) if ends else result
        return self._rewritten[expr, clock]

    def _argument(self, arg: Expr, ways: dict[Expr, int], clock: Clock, is_choice: bool) -> Expr:
        if arg in ways and (static := self.statics.of(arg, clock)):
            return self.directed(static, ways[arg])
        if is_choice and ways and arg.is_truth:  # the test uses the very limit that is chosen
            return with_args(arg, (self._argument(side, ways, clock, False) for side in arg.args))
        return self._rewrite(arg, clock)

    def _met_limits(self, expr: Expr, clock: Clock) -> Iterator[tuple[Expr, int]]:
        """A value at its limit must still equal it, as in `u >= most` and `u - least`."""
        if expr.op not in ("add", "sub", *COMPARISONS):
            return
        for arg, other in (expr.args, expr.args[::-1]):
            if not (static := self.statics.of(arg, clock)) or self.statics.of(other, clock):
                continue
            flip = -1 if expr.op == "add" else 1
            limit = _plain(static if flip > 0 else -static)
            ends = {way: self._end(other, clock, way) for way in (DOWN, UP)}
            ways = {way for way, end in ends.items() if end and _plain(end) is limit}
            if not ways and expr.op != "add":
                ways = self.ways.get(limit, set())
            if len(ways) == 2 and expr.op in ("lt", "le", "gt", "ge"):
                ways = {DOWN if (expr.op in ("ge", "lt")) == (arg is expr.args[1]) else UP}
            if len(ways) == 1:
                yield arg, flip * next(iter(ways))


def _plain(static: Expr) -> Expr:
    value = value_of(static) if static.is_constant else None
    return static if value is None else number(value)
