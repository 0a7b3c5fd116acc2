"""Finds an invariant that bounds each state, and each real mode of the loop's linear part.

A mode is a weighted sum of states that moves by itself, such as where a motor would coast to. The
bounds grow until no period of the clocks leaves them, and then shrink as far as that stays true.
"""

from __future__ import annotations

import math
from contextlib import suppress
from fractions import Fraction
from functools import partial

import numpy as np

from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.expr import Expr, substitute, symbol, symbols_in
from flatloop.model.ir.formulas import all_of, le, total
from flatloop.model.ir.interval import outwards
from flatloop.verify.checker.certificates import Abstraction, PeriodicInvariant, RefusedError
from flatloop.verify.checker.linear_abstraction import Period
from flatloop.verify.checker.linear_reachability import linear_part
from flatloop.verify.checker.periodic import Transition
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.findings import Finding, all_hold
from flatloop.verify.solver.prover import LINEAR, Prover, value_at

_MOST_STATES, _MOST_RAISES, _NARROWINGS, _HALVINGS = 6, 24, 4, 5
_FIRST_STEP = Fraction(1, 1024)
_METHOD = "bounds on the states and on the modes of the generated step, which no period leaves"


def template_proof(problem: SafetyProblem, prover: Prover) -> Finding | None:
    step = Transition(problem, retuned=True)
    read = set(symbols_in(step.claim(), *step.after.values()))
    states = [x.name for x in step.unroller.program.state_variables]
    states = [name for name in states if step.before[name].value in read]
    if not 0 < len(states) <= _MOST_STATES:
        return None
    terms = [*map(symbol, states), *_modes(problem, prover, states)]
    search = _Polyhedron(step, prover, [x for term in terms for x in (term, -term)])
    search.grow()
    for _ in range(_NARROWINGS):
        proof = PeriodicInvariant(search.condition(), retuned=True)
        if all_hold(partial(step.obligations, proof), prover):
            return Finding(proof, _METHOD)
        if not search.shrink():
            break
    return None


def _modes(problem: SafetyProblem, prover: Prover, states: list[str]) -> list[Expr]:
    """Returns the left eigenvectors, with every term that is not linear taken as an input."""
    with suppress(RefusedError):
        part = linear_part(Period(problem, (), True), Abstraction(), prover.time_left)
        values, vectors = np.linalg.eig(part.a.T)
        modes = []
        for vector in (v.real for x, v in zip(values, vectors.T, strict=True) if not x.imag):
            weights = (Fraction(w).limit_denominator(1000) for w in vector / np.abs(vector).max())
            mode = {name: w for name, w in zip(part.starts, weights, strict=True) if w}
            if len(mode) > 1 and set(mode) <= set(states):
                modes.append(total(symbol(name) * weight for name, weight in mode.items()))
        return list(dict.fromkeys(modes))
    return []


class _Polyhedron:
    def __init__(self, step: Transition, prover: Prover, terms: list[Expr]) -> None:
        self.step, self.prover = step, prover
        starts = {term: range_of(substitute(term, step.first)) for term in terms}
        self.least = {x: outwards(*span, 24).high for x, span in starts.items() if span.is_finite}
        self.bounds: dict[Expr, Fraction] = dict(self.least)

    def condition(self) -> Expr:
        return all_of(le(term, bound) for term, bound in self.bounds.items())

    def is_kept(self, term: Expr) -> bool:
        step = self.step
        goal = substitute(le(term, self.bounds[term]), step.after)
        given = [substitute(self.condition(), step.before), *step.given]
        return self.prover.proves([*given, *step.unroller.facts_about(goal, *given)], goal, LINEAR)

    def grow(self) -> None:
        raises, is_growing = dict.fromkeys(self.bounds, 0), True
        while is_growing:
            is_growing = False
            for term in [*self.bounds]:
                if not self.is_kept(term):
                    is_growing, raises[term] = True, raises[term] + 1
                    seen = value_at(substitute(term, self.step.after), self.prover.last.values)
                    stride = _FIRST_STEP * 2 ** raises[term]
                    beyond = max(seen, self.bounds[term]) + stride
                    self.bounds[term] = math.ceil(beyond / _FIRST_STEP) * _FIRST_STEP
                    if raises[term] > _MOST_RAISES or self.prover.last.status != "sat":
                        del self.bounds[term]

    def shrink(self) -> bool:
        """A smaller set keeps the other bounds too. Returns False if no bound could be lowered."""
        before = dict(self.bounds)
        for term in before:
            low, high = self.least[term], self.bounds[term]
            for _ in range(_HALVINGS if low < high else 0):
                self.bounds[term] = middle = (low + high) / 2
                low, high = (low, middle) if self.is_kept(term) else (middle, high)
            self.bounds[term] = high
        return self.bounds != before
