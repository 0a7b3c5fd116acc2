"""Proves limits for the generated C in IEEE arithmetic, by abstract interpretation of its step.

An invariant gives bounds for each stored value. One step from an invariant bounds every signal, at
every tick. `float_intervals.py` has the arithmetic, and says what it assumes of the C compiler.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from flatloop.codegen.precision import Precision
from flatloop.model.analysis.dependencies import cone
from flatloop.model.analysis.evaluation import exact_value, value_of
from flatloop.model.ir.expr import Expr, symbols_in, walk
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.interval import INF, YES, End, Interval, point
from flatloop.model.ir.model import EVERY_TICK, Clock, ModelInput, Tunable
from flatloop.model.ir.patterns import reads_the_past
from flatloop.model.ir.program import TICK, Program
from flatloop.verify.checker.float_intervals import (
    FORMATS,
    UNBOUNDED,
    Extent,
    FloatEvaluator,
    ParamLimit,
)

# More rounds would prove more, and take longer. No number of them can make a proof wrong.
_NARROWING_ROUNDS, _WIDENING_ROUNDS = 3, 8
_JUST_INSIDE = 1 - Fraction(1, 2**20)  # so that a guess cannot round to a float beyond the claim
Stored = Mapping[str, Extent]  # of state variables and delay lines
Step = Callable[[str, Clock], Extent]  # bounds a name at the ticks of a clock


class FloatBounds:
    """The analysis of one program, which all of its claims share.

    For float32, `program` must be the one that the float32 pass has rewritten.
    """

    def __init__(self, program: Program, precision: Precision) -> None:
        self._program, self._form = program, FORMATS[precision]
        self._given = {TICK.value: Extent(Interval(Fraction(0), Fraction(2**64)))}
        self._given |= {item.name: Extent(self._accepted(item)) for item in program.inputs}
        self._given |= {item.symbol: self._param(item) for item in program.parameters}
        self._stores = {store.name for store in program.stores}
        self._results: dict[tuple[Expr, tuple[Extent, ...]], Extent] = {}

    def holds(self, condition: Expr, clock: Clock, *, retuned: bool = True) -> bool:
        """Tells whether the condition is shown to hold at each tick of `clock` without a fault.

        That is for all inputs and tunable params in their ranges, with no other assumption. With
        `retuned`, the params may also be set during the run. False means only "not shown".

        Each name in the condition stands for the float that the C computes. The condition's own
        constants and arithmetic are exact, and there is no tolerance. One thing is allowed: a
        constant that is a whole side of `<=` or `>=` may be read as the double nearest to it.
        So `x <= 0.055` holds for the double 0.055, but not for `0.055f` if that is larger.
        """
        if reads_the_past(condition) or any(expr.op == "eq" for expr in walk(condition)):
            return False
        read = symbols_in(condition)
        this_tick = set(cone(self._program, read, free=self._stores))
        any_tick = set(cone(self._program, read))
        stores = [store for store in self._program.stores if store.name in any_tick]
        start = self._step(set(), {})
        initial = {x.name: self._stored(x.initial, start, EVERY_TICK, retuned) for x in stores}

        def follows_from(stored: Stored) -> bool:
            step = self._step(this_tick, stored)
            return _is_true(condition, FloatEvaluator(lambda x: self._float(step(x, clock)), None))

        def successor(stored: Stored, names: set[str], also: Stored) -> Stored:
            step = self._step(names, stored)
            return {
                x.name: also[x.name].join(self._stored(x.update, step, x.clock, retuned))
                for x in stores
            }

        if not follows_from(initial):
            return False
        # Narrowing. A stored value is its initial value, or a step from an invariant stored it.
        invariant: Stored = dict.fromkeys(initial, UNBOUNDED)
        for names in (this_tick, *[any_tick] * _NARROWING_ROUNDS):
            invariant = successor(invariant, names, initial)
            if follows_from(invariant):
                return True
        # Widening. A guess is an invariant if it holds at the start, and no step leaves it.
        guess, thresholds = initial, _thresholds(condition)
        for _ in range(_WIDENING_ROUNDS):
            reached = successor(guess, any_tick, guess)
            if reached == guess:
                return follows_from(guess)
            guess = {name: _widened(x, thresholds) for name, x in reached.items()}
            if not follows_from(guess):
                break
        return False

    def _accepted(self, item: ModelInput | Tunable) -> Interval:
        """The C compares a value with the rounded ends of its range."""
        low, high = item.low and exact_value(item.low), item.high and exact_value(item.high)
        declared = Interval(-INF if low is None else low, INF if high is None else high)
        return self._form.rounded(declared)

    def _param(self, item: Tunable) -> Extent:
        span = self._accepted(item).hull(self._form.rounded(point(exact_value(item.value))))
        itself = ParamLimit(item.symbol, 1, span.low)
        negative = ParamLimit(item.symbol, -1, -span.high)
        return Extent(span, frozenset([itself]), frozenset([negative]))

    def _float(self, value: Extent) -> Extent:
        """A variable of the C holds only the rounded value."""
        return value._replace(range=self._form.rounded(value.range))

    def _stored(self, expr: Expr, step: Step, clock: Clock, retuned: bool) -> Extent:
        value = self._float(self._evaluated(expr, step, clock))
        # A param that limited a value when it was stored may since have been set lower.
        return Extent(value.range) if retuned else value

    def _step(self, names: set[str], stored: Stored) -> Step:
        """Runs the statements that assign `names`, from stored values within these bounds."""
        at_any_tick = {**self._given, **stored}
        when_due: dict[str, tuple[Clock, Extent]] = {}

        def step(name: str, clock: Clock) -> Extent:
            if name in when_due and when_due[name][0].covers(clock):
                return when_due[name][1]
            return at_any_tick.get(name, UNBOUNDED)

        for s in (*self._program.setup, *self._program.statements):
            if s.target in names:
                value = self._evaluated(s.expr, step, s.clock)
                when_due[s.target] = s.clock, value
                if s.clock != EVERY_TICK:
                    at_any_tick[s.target] = value.join(self._evaluated(s.idle, step, EVERY_TICK))
        return step

    def _evaluated(self, expr: Expr, step: Step, clock: Clock) -> Extent:
        """Most bounds are the same in every round and for every claim, so results are kept."""
        key = expr, tuple(step(name, clock) for name in symbols_in(expr))
        if (found := self._results.get(key)) is None:
            evaluator = FloatEvaluator(lambda name: step(name, clock), self._form)
            found = self._results[key] = evaluator.bounds(expr)
        return found


def _is_true(condition: Expr, exact: FloatEvaluator) -> bool:
    def is_shown(part: Expr) -> bool:
        if part.op == "or":
            return any(_is_true(arg, exact) for arg in part.args)
        if part.op not in ("le", "ge"):
            return exact.bounds(part).range == YES
        less, more = part.args if part.op == "le" else part.args[::-1]
        below, above = exact.bounds(less), exact.bounds(more)
        # If less <= p and -more <= -p for one param p, then less <= more.
        if any((x.param, x.sign) == (y.param, -y.sign) for x in below.upper for y in above.lower):
            return True
        high = min([below.range.high, *_nearest_double(less)])
        low = max([above.range.low, *_nearest_double(more)])
        return bool(high <= low)

    return all(map(is_shown, conjuncts(condition)))


def _nearest_double(side: Expr) -> list[Fraction]:
    value = value_of(side) if side.is_constant else None
    return [] if value is None else [Fraction(float(value))]


def _thresholds(condition: Expr) -> list[End]:
    """The numbers in a claim are good guesses at the bounds of the states behind it."""
    numbers = [expr.value for expr in walk(condition) if expr.op == "number"]
    numbers += [number * _JUST_INSIDE for number in numbers]
    return [-INF, Fraction(0), INF, *numbers, *(-number for number in numbers)]


def _widened(x: Extent, thresholds: Sequence[End]) -> Extent:
    low = max(end for end in thresholds if end <= x.range.low)
    high = min(end for end in thresholds if end >= x.range.high)
    return x._replace(range=Interval(low, high))
