"""Runs the generated step from its start, in exact numbers or in intervals that enclose them.

Each input and param is its whole range at every tick. So the run covers all runs of the diagram.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.dependencies import reachable
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose, operate, ranges_under
from flatloop.model.ir.expr import ONE, Expr, number, substitute, symbol, walk
from flatloop.model.ir.formulas import implies
from flatloop.model.ir.interval import NO, YES, Interval, outwards, plus, point, times
from flatloop.model.ir.model import Tunable
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import require
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.checker.step import TickFrame

Box = tuple[Interval, ...]  # a range for each state variable
_BITS = 400  # an oscillation widens its intervals at every tick, so sums keep many digits


class _Evaluator:
    """Computes one tick. Sums are collected first, so that x − x/10 is 0.9 times as wide as x."""

    def __init__(self, roots: Sequence[Expr], leaves: Sequence[Expr], facts: list[Expr]) -> None:
        self.roots, self.leaves = elementary(*roots), leaves
        nodes = list(walk(*self.roots))
        forms = dict(zip(nodes, exact_forms(nodes), strict=True))
        sums = {x: form for x, form in forms.items() if form != {x: 1}}
        needed = set(reachable(self.roots, lambda x: sums.get(x, x.args)))
        moving = set(leaves)
        for expr in nodes:
            if not moving.isdisjoint(expr.args):
                moving.add(expr)
        known = {x: span for x, span in ranges_under(elementary(*facts)).items() if not x.args}
        self.fixed = enclose([ONE, *(x for x in nodes if x not in moving)], known)
        self.steps = [
            (x, [(term, point(weight)) for term, weight in sums[x].items()] if x in sums else None)
            for x in nodes
            if x in needed and x in moving and x.args
        ]

    def __call__(self, values: Sequence[Interval]) -> list[Interval]:
        ranges = self.fixed | dict(zip(self.leaves, values, strict=True))
        for expr, terms in self.steps:
            if terms is None:
                ranges[expr] = operate(expr.op, *[ranges[arg] for arg in expr.args])
            else:
                total = NO
                for term, weight in terms:
                    total = plus(total, times(weight, ranges[term]))
                ranges[expr] = outwards(*total, _BITS)
        return [ranges[root] for root in self.roots]


class ExactRun:
    """A run, period by period, for as long as the claim certainly holds."""

    def __init__(self, problem: SafetyProblem) -> None:
        self.problem, self.unroller = problem, problem.with_long_delays().unroller(retuned=True)
        program = self.unroller.program
        require(self.unroller.can_lift() and not program.delay_lines, "it is too large to run")
        self.names = [store.name for store in program.state_variables]
        state = {name: symbol(name) for name in self.names}
        phases = range(0, self.unroller.cycle, self.unroller.stride)
        self.evaluators = [self._tick(self.unroller.frame(TICK, state, phase)) for phase in phases]
        initial = elementary(*(self.unroller.initial[name] for name in self.names))
        starts = enclose(initial, ranges_under(elementary(*self.unroller.facts_about(*initial))))
        self.boxes: list[Box] = [tuple(starts[x] for x in initial)]  # before each period
        self.failure: tuple[int, Interval] | None = None  # a tick, and the claim's truth there

    def _tick(self, frame: TickFrame) -> _Evaluator:
        problem = self.problem
        assumed, claim = (frame.holds(x, problem.clock) for x in (problem.assumed, problem.claim))
        roots = [implies(assumed, claim), *(frame.after[name] for name in self.names)]
        facts = self.unroller.facts_about(*roots)
        return _Evaluator(roots, [TICK, *map(symbol, self.names)], facts)

    def box_after(self, periods: int, in_time: Callable[[], object]) -> Box | None:
        """Returns the state after some periods, or None if the claim may be false before that."""
        while len(self.boxes) <= periods and not self.failure:
            in_time()
            state, start = self.boxes[-1], (len(self.boxes) - 1) * self.unroller.cycle
            for tick, evaluate in zip(count(start, self.unroller.stride), self.evaluators):
                truth, *after = evaluate([point(tick), *state])
                if truth != YES:
                    self.failure = tick, truth
                    return None
                state = tuple(after)
            self.boxes.append(state)
        return self.boxes[periods] if 0 <= periods < len(self.boxes) else None

    def returns_into(self, earlier: int, later: int) -> bool:
        """Tells whether the run repeats itself, so that it has shown all of its states."""
        if not 0 <= earlier < later < len(self.boxes):
            return False
        is_timeless = all(TICK not in walk(*tick.roots) for tick in self.evaluators)
        pairs = zip(self.boxes[earlier], self.boxes[later], strict=True)
        is_inside = all(a.low <= b.low and b.high <= a.high for a, b in pairs)
        return is_timeless and is_inside

    def rest_of(self, periods: int) -> SafetyProblem:
        """Poses the claim for the rest of the run, which starts anywhere in the box."""
        problem, starts, params = self.problem, {}, []
        for name, span in zip(self.names, self.boxes[periods], strict=True):
            require(span.is_finite, "the run has no bounds")
            low, high = map(number, outwards(*span, 40))
            starts[name] = low if low is high else symbol(start := f"start of {name}")
            if low is not high:
                params.append(Tunable(start, start, low, low, high, problem.position))
        later = {TICK.value: TICK + periods * self.unroller.cycle}
        program = self.unroller.program.with_initials(lambda store: starts[store.name])
        program = replace(
            program,
            parameters=(*program.parameters, *params),
            statements=tuple(s.computing(substitute(s.expr, later)) for s in program.statements),
        )
        claim, assumed = (substitute(x, later) for x in (problem.claim, problem.assumed))
        return SafetyProblem(program, claim, problem.clock, problem.position, assumed)


@lru_cache(maxsize=1)  # the checker goes on with the run that a search has asked for
def exact_run(problem: SafetyProblem) -> ExactRun:
    return ExactRun(problem)
