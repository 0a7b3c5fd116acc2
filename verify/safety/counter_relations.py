"""Finds how counters keep pace with each other, as the zones of a timed automaton.

The modes and the guards part the states into cells. Each cell that a run can reach gets a zone,
which bounds each counter and each difference of two. The solver finds a tick that leaves the zones,
and they grow until there is none. The work hardly depends on how far the counters count.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import enclose
from flatloop.model.ir.expr import ZERO, Expr, apply, substitute, symbol, walk
from flatloop.model.ir.formulas import all_of, any_of, eq, ge, gt, le, negated, replaced, variables
from flatloop.model.ir.interval import point
from flatloop.model.ir.model import Clock
from flatloop.model.ir.operators import COMPARISONS
from flatloop.model.ir.program import TICK, Role
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.safety.timers import Timers
from flatloop.verify.solver.enclosures import FUNCTIONS
from flatloop.verify.solver.encoding import is_nonlinear
from flatloop.verify.solver.prover import LINEAR, Prover

Cell = tuple[Fraction, ...]  # the value of each mode, and then the truth of each guard
_MOST_COUNTERS, _MOST_GUARDS, _MOST_CELLS = 8, 40, 300
_FAR = 10**11  # ticks; no window is as long
_MOST_SEARCHES = 4  # for the largest value of one term, on one way into a cell


class _Sample(NamedTuple):
    cell: Cell
    terms: list[Fraction]


class _NoZonesError(Exception):
    """The zones cannot prove the claim."""


def counter_relations(
    problem: SafetyProblem, prover: Prover, retuned: bool, invariants: Sequence[Expr]
) -> Expr | None:
    """Returns a condition that holds before every tick and implies the claim, if it finds one.

    It reads state variables and params. With time, `prev` or several rates, it reads the tick too.
    """
    try:
        return _Zones(problem, prover, retuned, invariants).condition()
    except _NoZonesError:
        return None


class _Zones:
    def __init__(
        self, problem: SafetyProblem, prover: Prover, retuned: bool, invariants: Sequence[Expr]
    ) -> None:
        self.prover, unroller = prover, problem.unroller(retuned)
        state = {store.name: symbol(store.name) for store in unroller.program.stores}
        frame = unroller.frame(unroller.any_tick(), state)
        asked = (frame.holds(x, problem.clock) for x in (problem.claim, problem.assumed))
        self.claim, assumed, *updates = _linearised([*asked, *frame.after.values()])
        after = dict(zip(frame.after, updates, strict=True))
        self.next = after | {TICK.value: frame.tick + unroller.stride}
        timers = _timers(problem, retuned)
        clocks = {store.name: store.clock for store in unroller.program.state_variables}
        clocks[TICK.value] = Clock(unroller.stride)
        self.modes = [symbol(name) for name in timers.modes]
        self.guards = [x for x in timers.guards if _is_linear(substitute(x, after))]
        # Whether a pattern's counter runs matters even where nothing compares it with 0.
        own = (x.name for x in unroller.program.state_variables if x.role is Role.AUXILIARY)
        running = (ge(symbol(name), 1) for name in own if name in timers.steps)
        self.guards = list(dict.fromkeys([*self.guards, *running]))
        if not 0 < len(timers.steps) <= _MOST_COUNTERS or len(self.guards) > _MOST_GUARDS:
            raise _NoZonesError
        self.terms = _terms(timers, clocks, problem.clock, unroller.stride)
        self.parts = [*self.modes, *self.guards, *self.terms]
        self.now = {TICK.value: frame.tick}
        self.first = unroller.initial | {TICK.value: ZERO}
        facts = (*invariants, *problem.given(frame, retuned))
        self.facts = [assumed, *filter(_is_linear, facts)]
        read = (substitute(x, values) for x in self.parts for values in (self.next, self.first))
        self.ranges = unroller.facts_about(self.claim, *self.facts, *read)
        self.zones: dict[Cell, list[Fraction | None]] = {}  # None where there is no bound
        self.raises = Counter[tuple[Cell | None, Cell, int]]()
        self.successors = defaultdict[Cell, dict[Cell, None]](dict)
        self.pending: dict[Cell, None] = {}

    def condition(self) -> Expr:
        while sample := self.sample([negated(self.within(self.zones, self.first))], self.first):
            self.include(sample, None)
        while self.pending:
            self.explore(next(iter(self.pending)))
        return self.within(self.zones, {})

    def explore(self, cell: Cell) -> None:
        """Grows a cell's zone until no tick in the cell leaves it, and then its successors'."""
        stays = substitute(self.cell_condition(cell), self.next)
        while sample := self.step(cell, stays, negated(self.within([cell], self.next))):
            self.include(sample, cell)
        del self.pending[cell]
        # Zones only grow, so a claim that fails in one now will fail in the end.
        if self.step(cell, negated(self.claim)):
            raise _NoZonesError
        known = self.successors[cell]
        while sample := self.step(cell, negated(stays), negated(self.within(known, self.next))):
            known[sample.cell] = None
            for index in self.include(sample, cell):
                self.maximise(cell, sample.cell, index)

    def include(self, sample: _Sample, source: Cell | None) -> list[int]:
        """Grows a zone to hold a state. Returns the terms whose bounds keep on rising."""
        cell, rising, is_loop = sample.cell, [], sample.cell == source
        if cell not in self.zones:
            if len(self.zones) == _MOST_CELLS:
                raise _NoZonesError
            self.zones[cell], self.pending[cell] = list(sample.terms), None
        zone = self.zones[cell]
        for index, (bound, value) in enumerate(zip(zone, sample.terms, strict=True)):
            if bound is not None and value > bound:
                self.raises[source, cell, index] += 1
                count, self.pending[cell] = self.raises[source, cell, index], None
                zone[index] = None if count > (1 if is_loop else _MOST_SEARCHES) else value
                rising += [index] * (count > 1 and not is_loop)
        return rising

    def maximise(self, source: Cell, target: Cell, index: int) -> None:
        """Raises a bound to the most that its term can be on a way in, by bisection."""
        zone, term = self.zones[target], substitute(self.terms[index], self.next)
        arrives = substitute(self.cell_condition(target), self.next)
        if (low := zone[index]) is None or not self.step(source, arrives, gt(term, low)):
            return
        if self.step(source, arrives, gt(term, _FAR)):
            zone[index] = None
            return
        high, stride = Fraction(_FAR), 1
        while high - low >= 1:
            middle = min(low + stride, Fraction(math.ceil((low + high) / 2)))
            if sample := self.step(source, arrives, ge(term, middle)):
                low, stride = sample.terms[index], stride * 16
                for other, (bound, value) in enumerate(zip(zone, sample.terms, strict=True)):
                    zone[other] = bound if bound is None else max(bound, value)
            else:
                high = middle - 1

    def step(self, cell: Cell, *conditions: Expr) -> _Sample | None:
        """Returns the state after some tick that starts in a cell's zone, and meets conditions."""
        return self.sample([*conditions, self.within([cell], self.now), *self.facts], self.next)

    def sample(self, facts: Sequence[Expr], state: Mapping[str, Expr]) -> _Sample | None:
        parts = elementary(*(substitute(part, state) for part in self.parts))
        answer = self.prover.solve([*facts, *self.ranges], LINEAR)
        if answer.status == "unsat":
            return None
        if answer.status != "sat":
            raise _NoZonesError
        at = {name: point(answer.values.get(name, 0)) for name in variables(*parts)}
        ranges = enclose(parts, at)
        values, size = [ranges[part].middle for part in parts], len(self.parts) - len(self.terms)
        return _Sample(tuple(values[:size]), values[size:])

    def cell_condition(self, cell: Cell) -> Expr:
        truths = zip(self.guards, cell[len(self.modes) :], strict=True)
        guards = (guard if is_true else negated(guard) for guard, is_true in truths)
        return all_of([*map(eq, self.modes, cell), *guards])

    def within(self, cells: Iterable[Cell], state: Mapping[str, Expr]) -> Expr:
        def zone_condition(cell: Cell) -> Expr:
            bounds = zip(self.terms, self.zones[cell], strict=True)
            return all_of(
                [self.cell_condition(cell), *(le(x, b) for x, b in bounds if b is not None)]
            )

        return substitute(any_of(map(zone_condition, cells)), state)


def _timers(problem: SafetyProblem, retuned: bool) -> Timers:
    """Reads each update at a tick at which it is due, so that idle holds stay out of the zones.

    Time is one more counter, but not for a clock that reads it only to know when it is due.
    """
    unroller = problem.unroller()
    stores = unroller.program.state_variables
    state = {x.name: symbol(x.name) for x in unroller.program.stores}
    frames = {clock: unroller.frame(TICK, state, clock) for clock in unroller.clocks}
    roots = [frames[problem.clock].of(x) for x in (problem.claim, problem.assumed)]
    roots += [frames[store.clock].of(store.update) for store in stores]
    dues = (x for frame in frames.values() for x in frame.due.values() if not x.is_constant)
    free = dict.fromkeys(dues, gt(symbol("a clock is due"), 0))
    claim, assumed, *updates = _linearised(replaced(roots, free))
    after = {store.name: update for store, update in zip(stores, updates, strict=True)}
    params = () if retuned else set(unroller.param_names.values())
    return Timers(after | {TICK.value: TICK + unroller.stride}, [claim, assumed], params)


def _terms(timers: Timers, clocks: Mapping[str, Clock], own: Clock, stride: int) -> list[Expr]:
    """Returns what a zone bounds. Two counters are compared by the ticks that they stand for.

    A slow counter stands for the ticks since its clock was last due as well.
    """
    used = dict.fromkeys([own, *(clocks[name] for name in (*timers.steps, *timers.modes))])
    phases = {
        clock: apply("mod", TICK - (clock.offset + stride), clock.period)
        for clock in used
        if len(used) > 1 and clock.period > stride
    }
    counts = [symbol(name) / steps[0] for name, steps in timers.steps.items()]
    times = [
        symbol(name) * (clocks[name].period / step) + phases.get(clocks[name], ZERO)
        for name, steps in timers.steps.items()
        for step in steps
    ]
    ages = [*phases.values(), *(TICK - symbol(name) / x for name, x in timers.stamps.items())]
    alone = [term for count in (*counts, *ages) for term in (count, -count)]
    return alone + [a - b for a, b in permutations([*times, *ages], 2)]


def _is_linear(root: Expr) -> bool:
    return not any(is_nonlinear(x) or x.op in FUNCTIONS for x in walk(root) if not x.is_constant)


def _linearised(roots: Sequence[Expr]) -> list[Expr]:
    """Lets each comparison of nonlinear values come out either way, to keep the solver quick."""
    hard, free = set[Expr](), dict[Expr, Expr]()
    for expr in (expr for expr in walk(*roots) if not expr.is_constant):
        if is_nonlinear(expr) or expr.op in FUNCTIONS or not hard.isdisjoint(expr.args):
            if expr.op in COMPARISONS:
                free[expr] = gt(symbol(f"the outcome of comparison {len(free)}"), 0)
            else:
                hard.add(expr)
    return replaced(roots, free)
