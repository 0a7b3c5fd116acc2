"""Finds inductive invariants of the state with the Houdini algorithm.

It starts from many guesses, and drops or weakens each guess that a tick can break, until the
remaining guesses are inductive together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.dependencies import reachable
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, range_of, ranges_under
from flatloop.model.ir.expr import ONE, Expr, apply, substitute, symbol, walk
from flatloop.model.ir.formulas import eq, le, variables
from flatloop.model.ir.interval import ANYTHING, INF, YES, End, Interval, outwards
from flatloop.model.ir.operators import COMPARISONS
from flatloop.verify.safety.problem import SafetyProblem
from flatloop.verify.solver.prover import LINEAR, QUICK, Obligation, Prover
from flatloop.verify.solver.strategy import products_in

Settled = dict[tuple[Expr, ...], Obligation | None]  # the proof, if any, of each goal and its facts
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
    problem: SafetyProblem, prover: Prover, retuned: bool, only_near: bool, settled: Settled
) -> list[Expr]:
    """Returns conditions on the state that hold before every tick.

    A condition on a delay line holds for every value in it. With `only_near`, the search covers
    only the state variables that the claim depends on other than through a clamp.
    """
    return _Houdini(problem, prover, retuned, only_near, settled).invariants()


class _Houdini:
    def __init__(
        self,
        problem: SafetyProblem,
        prover: Prover,
        retuned: bool,
        only_near: bool,
        settled: Settled,
    ) -> None:
        self.prover, self.unroller = prover, problem.unroller()
        self.stores = {store.name: store for store in self.unroller.program.stores}
        tick, state = self.unroller.any_tick(), {name: symbol(name) for name in self.stores}
        self.frames = {
            clock: self.unroller.frame(tick, state, clock)
            for clock in sorted({store.clock for store in self.stores.values()})
        }
        self.given = {c: problem.given(frame, retuned) for c, frame in self.frames.items()}
        self.updates = {n: self.frames[s.clock].of(s.update) for n, s in self.stores.items()}
        self.claim = next((frame.of(problem.claim) for frame in self.frames.values()), ONE)
        if only_near:
            self.updates = {name: self.updates[name] for name in self.near()}
        self.bounds = [bound for name in self.updates for bound in self.first_bounds(name)]
        self.guesses = [
            guess for guess in self.other_guesses(retuned) if self.holds_initially(guess)
        ]
        self.settled = settled
        self.steps: list[Obligation] = []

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

    def holds_initially(self, guess: Expr) -> bool:
        goal = substitute(guess, self.unroller.initial)
        facts = self.unroller.facts_about(goal)
        return self.prover.proves("an invariant holds at first", facts, goal, LINEAR)

    def current(self) -> list[Expr]:
        return [bound.condition() for bound in self.bounds if bound.limit < INF] + self.guesses

    def invariants(self) -> list[Expr]:
        while True:
            before, self.steps = self.current(), []
            for bound in self.bounds:
                while bound.limit < INF and not self.is_inductive(bound.condition()):
                    self.weaken(bound)
            self.guesses = [guess for guess in self.guesses if self.is_inductive(guess)]
            if self.current() == before:
                self.prover.obligations += self.steps
                return before

    def facts(self, goal: Expr, name: str) -> list[Expr]:
        given = self.given[self.stores[name].clock]
        read = {symbol(name), *variables(goal, *given)}
        near = [fact for fact in self.current() if not read.isdisjoint(variables(fact))]
        return [*near, *given, *self.unroller.facts_about(goal, *given, *near)]

    def is_inductive(self, guess: Expr) -> bool:
        """Tells whether each tick that writes the guess's state keeps it, given all the guesses."""
        names = [item.value for item in variables(guess) if item.value in self.stores]
        for name in {self.stores[name].clock: name for name in names}.values():
            frame = self.frames[self.stores[name].clock]
            goal = substitute(guess, frame.after | {name: self.updates[name]})
            if (key := (goal, *self.facts(goal, name))) not in self.settled:
                effort = QUICK if len(products_in(elementary(goal))) <= 8 else LINEAR
                is_proved = self.prover.proves("an invariant is kept", key[1:], goal, effort)
                self.settled[key] = self.prover.obligations.pop() if is_proved else None
            if (step := self.settled[key]) is None:
                return False
            self.steps.append(step)
        return True

    def weaken(self, bound: _Bound) -> None:
        """Raises the bound's limit to the next value that is worth trying."""
        state, (update,) = symbol(bound.name), elementary(self.updates[bound.name] * bound.sign)
        known = ranges_under(elementary(*self.facts(update, bound.name)))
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
