"""Reads one tick of a program as a timed automaton: its counters, its modes and its guards.

All of this is guesswork. A wrong guess costs a proof, and can never make one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import islice, product

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.dependencies import reachable
from flatloop.model.ir.expr import ONE, ZERO, Expr, apply, symbol, symbols_in, walk, with_args
from flatloop.model.ir.formulas import OPPOSITE, ge
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import TICK

_CHOICES = ("where", "min", "max", "clamp")
_MOST_CASES = 24
_UNKNOWN = symbol("a value that the state does not fix")  # no signal can have this name


class Timers:
    """`after` has the next value of each state variable. Guards may also read `params`."""

    def __init__(
        self, after: Mapping[str, Expr], claims: Sequence[Expr], params: Collection[str]
    ) -> None:
        self.after, self.fixed = after, {*after, *params}
        self.cases: dict[Expr, list[Expr]] = {}
        for expr in walk(*claims, *after.values()):
            self.cases[expr] = list(dict.fromkeys(islice(self._cases_of(expr), _MOST_CASES)))
        steps, stamps, modes = self._steps(), self._stamps(), self._modes()
        followed = {*steps, *stamps, *modes}
        # What lies behind any other state variable is left to the other invariants.
        near = reachable(
            symbols_in(*claims),
            lambda name: symbols_in(after[name]) if name in followed else (),
        )
        self.steps = {name: steps[name] for name in near if name in steps}
        self.stamps = {name: stamps[name] for name in near if name in stamps}
        self.modes = [name for name in near if name in modes]
        roots = [*claims, *(after[name] for name in near if name in followed)]
        self.guards = list(dict.fromkeys(x for expr in walk(*roots) for x in self._guards_in(expr)))

    def _cases_of(self, expr: Expr) -> Iterator[Expr]:
        """Yields the values that an expression can take, whichever way its choices go."""
        if expr.is_truth or expr.op == "real":
            yield from (ZERO, ONE)
        elif not expr.args:
            yield expr if expr.is_constant or expr.value in self.fixed else _UNKNOWN
        elif expr.op in _CHOICES:
            chosen = (x for arg in expr.args[expr.op == "where" :] for x in self.cases[arg])
            yield from dict.fromkeys(chosen)
        elif _wraps(expr):
            yield from (*self.cases[expr.args[0]], ZERO)
        else:
            for args in product(*(self.cases[arg] for arg in expr.args)):
                is_known = _UNKNOWN not in args and expr.op in ("add", "sub", "neg", "mul", "div")
                yield with_args(expr, args) if is_known or expr.is_constant else _UNKNOWN

    def _steps(self) -> dict[str, list[Fraction]]:
        """Finds what each counter adds in a tick. A copy of a counter counts as that does."""
        steps = {}
        for name, update in self.after.items():
            forms = exact_forms(self.cases[update])
            own = (x for x in forms if x.keys() == {symbol(name), ONE} and x[symbol(name)] == 1)
            if found := list(dict.fromkeys(form[ONE] for form in own)):
                steps[name] = found[:2]
        copies = {
            name: steps[case.value]
            for name, update in self.after.items()
            for case in self.cases[update]
            if case.op == "symbol" and case.value in steps and case is not TICK
        }
        return copies | steps

    def _stamps(self) -> dict[str, Fraction]:
        """Finds the state variables that note the time, each with its value for one tick."""
        return {
            name: form[TICK]
            for name, update in self.after.items()
            for form in exact_forms(self.cases[update])
            if form.keys() - {ONE} == {TICK} and name != TICK.value
        }

    def _modes(self) -> set[str]:
        """Finds the state variables that only take constants, and each other's values."""
        modes = set(self.after)
        while others := {
            name
            for name in modes
            for case in self.cases[self.after[name]]
            if not case.is_constant and not (case.op == "symbol" and case.value in modes)
        }:
            modes -= others
        return modes

    def _guards_in(self, expr: Expr) -> Iterator[Expr]:
        if expr.op not in (*COMPARISONS, "min", "max", "clamp") and not _wraps(expr):
            return
        op = expr.op if expr.op in COMPARISONS else "le" if expr.op == "max" else "ge"
        for other in expr.args[1:]:
            for a, b in product(self.cases[expr.args[0]], self.cases[other]):
                read = set(symbols_in(a, b))
                if _UNKNOWN not in (a, b) and read.intersection(self.after).difference(self.modes):
                    yield from self._normal_guards(op, a, b)

    def _normal_guards(self, op: str, a: Expr, b: Expr) -> Iterator[Expr]:
        """Writes a threshold on a counter as `counter >= n`, so that equal ones are one guard."""
        (form,) = exact_forms([a - b])
        constant = form.pop(ONE, Fraction(0))
        if len(form) != 1 or (term := next(iter(form))).value not in self.steps:
            if form:
                yield apply(OPPOSITE[op] if op in ("lt", "le", "ne") else op, a, b)
            return
        size = abs(self.steps[term.value][0])
        edge = -constant / form[term] / size
        is_rising = (op in ("ge", "lt")) == (form[term] > 0)
        if is_rising or op in ("eq", "ne"):
            yield ge(term, math.ceil(edge) * size)
        if not is_rising or op in ("eq", "ne"):
            yield ge(term, (math.floor(edge) + 1) * size)


def _wraps(expr: Expr) -> bool:
    """Tells whether this may be a counter that starts again. A phase of time is none."""
    return expr.op == "mod" and TICK not in walk(expr)
