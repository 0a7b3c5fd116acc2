"""Finds inductive invariants of the state with the Houdini algorithm.

It starts from many guesses, and drops or weakens each guess that a tick can break, until the
remaining guesses are inductive together.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.dependencies import reachable
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, range_of, ranges_under
from flatloop.model.ir.expr import ONE, Expr, apply, symbol, walk
from flatloop.model.ir.formulas import eq, le
from flatloop.model.ir.interval import ANYTHING, INF, YES, End, Interval, outwards
from flatloop.model.ir.operators import COMPARISONS
from flatloop.verify.checker.safety import InvariantObligations, SafetyProblem
from flatloop.verify.solver.prover import LINEAR, QUICK, Prover
from flatloop.verify.solver.strategy import products_in

Failed = set[tuple[Expr, ...]]  # each goal that was not proved, with its facts
_ROUND_NUMBERS = [Fraction(n) for n in (0, 1, 10, 100, 10**4, 10**6)]
_MOST_THRESHOLDS, _MOST_COMPUTED_BOUNDS, _MOST_PAIRED, _MOST_PARAM_TERMS = 10, 8, 5, 4
_MOST_TRIES = 32
_SMALL = 100  # nodes; a larger update gets fewer tries


@dataclass
class _Bound:
    """The guess that sign·state ≤ limit."""

    name: str
    sign: int
    limit: End
    tries: int = 0

    def condition(self) -> Expr:
        state = symbol(self.name)
        return le(state, self.limit) if self.sign > 0 else le(-self.limit, state)


def houdini_invariants(
    problem: SafetyProblem,
    prover: Prover,
    retuned: bool,
    only_near: bool,
    failed: Failed,
    left_out: Collection[str] = (),
) -> list[Expr]:
    """Returns conditions on the state that hold before every tick.

    With `only_near`, the search covers only the state variables that the claim depends on other
    than through a clamp. It never covers those whose owner is `left_out`.
    """
    return _Houdini(problem, prover, retuned, only_near, failed, left_out).invariants()


class _Houdini:
    def __init__(
        self,
        problem: SafetyProblem,
        prover: Prover,
        retuned: bool,
        only_near: bool,
        failed: Failed,
        left_out: Collection[str],
    ) -> None:
        self.prover, self.failed = prover, failed
        self.obligations = asked = InvariantObligations(problem, retuned)
        self.unroller, self.stores = asked.unroller, asked.stores
        self.updates = {
            n: x for n, x in asked.updates.items() if self.stores[n].owner not in left_out
        }
        self.claim = next((frame.of(problem.claim) for frame in asked.frames.values()), ONE)
        if only_near:
            self.updates = {name: self.updates[name] for name in self.near()}
        self.bounds = [bound for name in self.updates for bound in self.first_bounds(name)]
        guesses = self.other_guesses(retuned)
        self.guesses = [x for x in guesses if prover.discharges(asked.initially(x), LINEAR)]

    def near(self) -> list[str]:
        def reads(expr: Expr) -> tuple[Expr, ...]:
            if expr.op == "symbol" and expr.value in self.updates:
                return (self.updates[expr.value],)
            return expr.args[expr.op == "clamp" :]

        seen = set(reachable([self.claim], reads))
        return [name for name in self.updates if symbol(name) in seen]

    def first_bounds(self, name: str) -> Iterator[_Bound]:
        facts = elementary(*self.unroller.facts_about(self.unroller.initial[name]))
        low, high = outwards(*range_of(self.unroller.initial[name], ranges_under(facts)), 56)
        yield from (_Bound(name, 1, high), _Bound(name, -1, -low))

    def other_guesses(self, retuned: bool) -> Iterator[Expr]:
        for name, update in self.updates.items():
            state = symbol(name)
            if granularity := _granularity(update, self.unroller.initial[name]):
                yield eq(apply("floor", state / granularity) * granularity, state)
            for term in () if retuned else self.param_terms(update):
                yield from (le(state, term), le(term, state), le(-term, state))
        plain = [
            symbol(m.name) for m in self.unroller.program.state_variables if m.name in self.updates
        ]
        if len(plain) <= _MOST_PAIRED:
            yield from (le(a, b) for a, b in permutations(plain, 2))
        alike: dict[tuple[object, ...], Expr] = {}  # updates of the same size may be copies
        for state in plain if len(plain) > _MOST_PAIRED else ():
            store = self.stores[state.value]
            key = store.clock, store.initial, self.updates[store.name].size
            if (other := alike.setdefault(key, state)) is not state:
                yield eq(other, state)

    def param_terms(self, update: Expr) -> list[Expr]:
        """Returns the largest parts of the update or the claim that read only params."""
        params = {item.symbol for item in self.unroller.program.parameters}
        fixed, terms = set[Expr](), dict[Expr, None]()
        for expr in walk(update, self.claim):
            if expr.value in params if expr.op == "symbol" else set(expr.args) <= fixed:
                fixed.add(expr)
            else:
                parts = (arg for arg in expr.args if arg in fixed and not arg.is_truth)
                terms.update(dict.fromkeys(arg for arg in parts if not arg.is_constant))
        return list(terms)[:_MOST_PARAM_TERMS]

    def current(self) -> list[Expr]:
        return [bound.condition() for bound in self.bounds if bound.limit < INF] + self.guesses

    def invariants(self) -> list[Expr]:
        while True:
            before = self.current()
            for bound in self.bounds:
                while bound.limit < INF and not self.is_inductive(bound.condition()):
                    self.weaken(bound)
            self.guesses = [guess for guess in self.guesses if self.is_inductive(guess)]
            if self.current() == before:
                return before

    def is_inductive(self, guess: Expr) -> bool:
        for step in self.obligations.kept(guess, self.current()):
            key = (step.goal, *step.given)
            effort = QUICK if len(products_in(elementary(step.goal))) <= 8 else LINEAR
            if key in self.failed or not self.prover.discharges(step, effort):
                self.failed.add(key)
                return False
        return True

    def weaken(self, bound: _Bound) -> None:
        """Raises the bound's limit to the next value that is worth trying."""
        state, (update,) = symbol(bound.name), elementary(self.updates[bound.name] * bound.sign)
        known = ranges_under(
            elementary(*self.obligations.facts(update, bound.name, self.current()))
        )
        free = {expr: span for expr, span in known.items() if expr.op == "symbol"}
        ranges = enclose([update], free | {state: ANYTHING})
        # Two limits are computed: the most that the update can be for any state, and the fixed
        # point of a·state + rest.
        (form,) = exact_forms([update])
        keeps = abs(form.pop(state, Fraction(0)))
        rest = sum(max(w * end for end in ranges.get(term, YES)) for term, w in form.items())
        computed = [ranges[update].high, rest / (1 - keeps) if keeps < 1 else INF]
        bound.tries += 1
        if bound.tries <= _MOST_COMPUTED_BOUNDS and all(not term.args for term in form):
            thresholds = []  # the update is linear, so no limit below the computed ones can hold
        else:
            thresholds = [
                *_thresholds(self.claim),
                *_thresholds(update),
                *_reaches(ranges),
                *_ROUND_NUMBERS,
            ]
        options = [sign * threshold for threshold in thresholds for sign in (1, -1)]
        for limit in computed if bound.tries <= _MOST_COMPUTED_BOUNDS else computed[:1]:
            options.append(outwards(limit, limit, 56).high)
        most = _MOST_TRIES if len(ranges) < _SMALL else _MOST_TRIES // 4
        higher = (option for option in options if option > bound.limit)
        bound.limit = min(higher, default=INF) if bound.tries <= most else INF


def _reaches(ranges: Mapping[Expr, Interval]) -> list[Fraction]:
    """Returns the magnitudes that the bounded terms of unbounded sums can reach.

    The value that a first-order lag settles to is among them.
    """
    sums = (e for e, span in ranges.items() if e.op in ("add", "sub") and not span.is_finite)
    spans = [outwards(*ranges[arg], 56) for e in sums for arg in e.args if ranges[arg].is_finite]
    return list(dict.fromkeys(max(-span.low, span.high) for span in spans))[:_MOST_THRESHOLDS]


def _thresholds(root: Expr) -> list[Fraction]:
    """Returns the numbers that values are compared with or limited to, the outermost first."""
    limiting = (*COMPARISONS, "clamp", "min", "max", "where", "mod")
    found = [
        outwards(*range_of(arg), 56)
        for expr in walk(root)
        if expr.op in limiting
        for arg in expr.args
        if arg.is_constant and not arg.is_truth
    ]
    sizes = dict.fromkeys(max(-span.low, span.high) for span in found[::-1] if span.is_finite)
    return list(sizes)[:_MOST_THRESHOLDS]


def _granularity(update: Expr, initial: Expr) -> Fraction | None:
    """Guesses a number of which a counter or a mode is always a multiple, or returns None."""
    numbers, stack, seen = [], [update, initial], set[Expr]()
    while stack:
        if (expr := stack.pop()) in seen:
            continue
        seen.add(expr)
        if expr.op == "number":
            numbers.append(expr.value)
        elif expr.op in ("real", "step", "sign", "floor", "ceil"):
            numbers.append(Fraction(1))
        elif expr.op in ("add", "sub", "neg", "where", "min", "max", "clamp", "mod", "abs", "mul"):
            stack += expr.args[expr.op == "where" :]
        elif expr.op != "symbol" or "#" in expr.value:
            return None
    scale = math.lcm(*(value.denominator for value in numbers))
    whole = math.gcd(*(int(value * scale) for value in numbers))
    return Fraction(whole, scale) if whole and scale <= 10**6 else None
