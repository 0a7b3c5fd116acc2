"""Writes the ticks of one period as affine forms in the stored values and in bounded rests.

A certificate may suppose a range for any value of the period. A saturation whose argument is then
within its limits is just that argument. Every other operation that is not affine becomes a rest: a
new symbol, whose range follows from the ranges of the operation's arguments.

The form of a value rests only on what is supposed of the values that it is computed from. So if the
forms keep each value within its supposed range, all of those ranges hold, by induction on time and
on the order of evaluation. `linear_reachability.py` checks that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import pairwise

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate, ranges_under
from flatloop.model.ir.expr import TRUE, Expr, symbol, symbols_in, walk, with_args
from flatloop.model.ir.formulas import all_of, conjuncts, replaced
from flatloop.model.ir.interval import ANYTHING, NO, YES, Interval
from flatloop.model.ir.operators import COMPARISONS
from flatloop.verify.checker.certificates import Abstraction, require
from flatloop.verify.checker.safety import SafetyProblem

_PIECES = 128  # of an argument's range, over each of which a function is enclosed
_MOST_STEPS_BACK = 6
_X = symbol("the argument")  # no signal can have this name


class Period:
    """The ticks until all clocks repeat, from any state, as `elementary` expressions."""

    def __init__(self, problem: SafetyProblem, invariants: Sequence[Expr], retuned: bool) -> None:
        unroller = problem.unroller(retuned=True, invariants=invariants)
        program = unroller.program
        require(unroller.can_lift(), "the system is too large, or a clock starts late")
        if unroller.cycle > unroller.stride:
            # An assumption on a later state must not narrow what happens before that is reached.
            fed = {item.name for item in program.inputs}
            parts = (x for x in conjuncts(problem.assumed) if fed.issuperset(symbols_in(x)))
            problem = replace(problem, assumed=all_of(parts))
        start, first = unroller.any_tick(), unroller.any_state()
        frames = unroller.period(start, first)
        names = [stored.name for stored in program.state_variables]
        asked = [frame for frame in frames if frame.due[problem.clock] is TRUE]
        passed = {name: [frame.after[name] for frame in frames] for name in names}
        sides = {side: [frame.of(side) for frame in asked] for side in compared_in(problem.claim)}
        roots = [x for values in (*passed.values(), *sides.values()) for x in values]
        plain = dict(zip(roots, elementary(*roots), strict=True))
        self.length = unroller.cycle
        self.clock, self.roots = problem.clock, list(plain.values())
        self.first = {name: first[name] for name in names}  # a symbol for each state variable
        self.initial = {name: elementary(unroller.initial[name])[0] for name in names}
        self.passed = {name: [plain[x] for x in passed[name]] for name in names}  # after each tick
        self.sides = {side: [plain[x] for x in sides[side]] for side in sides}  # when it is asked
        given = [fact for frame in frames for fact in problem.given(frame, retuned)]
        about = [*first.values(), *self.initial.values(), *roots, *given]
        self.facts = [*given, *unroller.facts_about(*about)]
        self.known = ranges_under(elementary(*self.facts))


def compared_in(claim: Expr) -> list[Expr]:
    """Returns what each comparison in the claim needs a bound on."""
    pairs = (expr.args for expr in walk(claim) if expr.op in COMPARISONS)
    sides = (b if a.is_constant else a if b.is_constant else a - b for a, b in pairs)
    return [side.args[0] if side.op == "abs" else side for side in sides]


def abstracted(
    period: Period, abstraction: Abstraction, coordinates: Mapping[Expr, Expr]
) -> tuple[dict[Expr, Expr], dict[Expr, Interval]]:
    """Returns an affine expression for each value of the period, and the ranges of their symbols.

    `coordinates` gives some values in terms of other symbols.
    """
    ranges = enclose(period.roots, {**period.known, **abstraction.supposed})
    affine, bounded = dict[Expr, Expr](), dict(period.known)
    for index, expr in enumerate(ranges):
        args, spans = [affine[x] for x in expr.args], [ranges[x] for x in expr.args]
        if expr in coordinates or expr.is_constant or not args:
            affine[expr] = coordinates.get(expr, expr)
        elif is_affine(expr.op, args):
            affine[expr] = with_args(expr, args)
        elif (chosen := chosen_argument(expr.op, spans)) is not None:
            affine[expr] = args[chosen]
        else:  # what is supposed of this value itself must not narrow its rest
            affine[expr] = rest = symbol(f"rest {index}")
            bounded[rest] = operate(expr.op, *spans).within(period.known.get(expr, ANYTHING))
            if slope := abstraction.slopes.get(expr):
                base = argument_of(expr)
                require(ranges[base].is_finite, "a slope needs a bounded argument")
                affine[expr] = affine[base] * slope + rest
                bounded[rest] = off_the_line(expr, ranges[base], slope)
    return affine, {x: span for x, span in bounded.items() if x.op == "symbol"}


def is_affine(op: str, args: Sequence[Expr]) -> bool:
    factors = {"mul": args, "div": args[1:]}.get(op, ())
    return op in ("add", "sub", "neg") or any(factor.is_constant for factor in factors)


def chosen_argument(op: str, spans: Sequence[Interval]) -> int | None:
    """Returns the index of the argument that the operation gives throughout these ranges."""
    first, last = spans[0], spans[-1]
    if op == "clamp" and spans[1].high <= first.low and first.high <= last.low:
        return 0
    if op in ("min", "max") and (first.high <= last.low or last.high <= first.low):
        return int((first.high <= last.low) == (op == "max"))
    return {YES: 1, NO: 2}.get(first) if op == "where" else None


def argument_of(function: Expr) -> Expr:
    """Returns the one value x that an operation depends on, such as sin(x) or 0.5·x·abs(x).

    If there is no such value nearby, this is the operation itself.
    """
    values = {x for x in function.args if not x.is_constant}
    for _ in range(_MOST_STEPS_BACK):
        if len(values) <= 1:
            return next(iter(values), function)
        depth = max(x.depth for x in values)
        if depth == 1:
            break
        below = (x.args if x.depth == depth else (x,) for x in values)
        values = {x for parts in below for x in parts if not x.is_constant}
    return function


def off_the_line(function: Expr, span: Interval, slope: Fraction) -> Interval:
    """Encloses f(x) − slope·x, for the argument x of the function."""
    base = argument_of(function)
    require(base is not function, "a slope needs a function of one value")
    return _gaps(replaced([function], {base: _X})[0] - _X * slope, span)


@lru_cache(maxsize=256)  # each tick and solver stage has the same function
def _gaps(gap: Expr, span: Interval) -> Interval:
    edges = [span.low + (span.high - span.low) * Fraction(i, _PIECES) for i in range(_PIECES + 1)]
    pieces = (enclose([gap], {_X: Interval(*ends)})[gap] for ends in pairwise(edges))
    return reduce(Interval.hull, pieces)
