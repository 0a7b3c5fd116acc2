"""Looking for a run that breaks a claim: with the solver, and by simulation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.domain import domain_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import FALSE, TRUE, Expr, symbol
from flatloop.model.ir.formulas import all_of, any_of, between, negated, variables
from flatloop.model.ir.interval import Interval
from flatloop.model.ir.model import fields_of
from flatloop.runtime.compiler import find_compiler
from flatloop.runtime.loops import Loop
from flatloop.verify.program_transforms import size_of, with_watches
from flatloop.verify.replay import Stimulus, float_within, load, pieces, trial_value
from flatloop.verify.safety.problem import SafetyProblem
from flatloop.verify.safety.scenarios import Scenarios, SeedPoint
from flatloop.verify.solver.margins import broken_by
from flatloop.verify.solver.prover import QUICK, Prover, holds_at
from flatloop.verify.unrolling import TickFrame

ROUNDING = Fraction(1, 10**9)  # a claim that is broken by less may be broken by rounding alone
_MARGINS = (Fraction(1, 50), Fraction(1, 10**4), Fraction(1, 10**7))
_WORK = 100_000_000  # operations in one simulated run
_SLOWER_IN_PYTHON = 200
_AFTERMATH = 300  # ticks in which a small leak may grow plain
_MOST_UNROLLED = 60_000


@dataclass(frozen=True)
class CandidateCounterexample:
    run: Stimulus
    is_exact: bool = False  # over the reals, it surely breaks the claim
    is_undefined: bool = False  # the solver's witness leaves the domain of an operation


class BoundedModelChecker:
    """Asks the solver for a run from the initial state, a stretch of ticks at a time."""

    def __init__(self, problem: SafetyProblem, prover: Prover) -> None:
        self.problem, self.prover, self.unroller = problem, prover, problem.unroller()
        self.source = self.unroller.from_start()
        self.frames: list[TickFrame] = []
        self.assumed: list[Expr] = []  # at each frame and all before it
        self.clear = 0  # frames that are known to keep to the claim
        slowest = max(clock.period for clock in self.unroller.clocks) // self.unroller.stride
        delays = sum(
            delay_line.length * delay_line.clock.period for delay_line in problem.cone().delay_lines
        )
        wanted = min(64 * max(slowest, 1) + delays // self.unroller.stride, 2000)
        self.longest = max(64, min(wanted, _MOST_UNROLLED // size_of(self.unroller.program)))
        self.is_stuck = False

    @property
    def clear_ticks(self) -> int:
        return self.clear * self.unroller.stride

    def unroll(self, length: int) -> None:
        while len(self.frames) < length:
            self.prover.time_left()
            self.frames.append(frame := next(self.source))
            now = frame.holds(self.problem.assumed, self.problem.clock)
            self.assumed.append(all_of([*self.assumed[-1:], now]))

    def suspects(
        self, length: int | None = None, effort: int = QUICK
    ) -> Iterator[CandidateCounterexample]:
        """Up to `length` frames, or as far as is worth while."""
        failures, last = 0, length or self.longest
        while len(self.frames) < last and failures < 3:
            start = len(self.frames)
            self.unroll(min(last, max(1, 2 * start)))
            plain = self.query(start, negated(self.problem.claim))
            answer = self.prover.solve([plain, *self.unroller.facts_about(plain)], effort)
            if answer.status == "unsat":
                self.clear = len(self.frames) if self.clear == start else self.clear
                continue
            failures += 1
            if answer.status == "sat":
                yield from self.sturdy_suspects(start, effort)
            if answer.values or answer.status == "sat":
                is_exact = holds_at(plain, answer.values)
                is_undefined = answer.status == "sat" and not holds_at(
                    self.defined(), answer.values
                )
                yield CandidateCounterexample(
                    self.run(answer.values), is_exact, is_undefined and not is_exact
                )

    def sturdy_suspects(self, start: int, effort: int) -> Iterator[CandidateCounterexample]:
        """Those that neither rounding nor a fault will spoil."""
        for margin in _MARGINS:
            query = self.query(start, broken_by(self.problem.claim, margin))
            goal = all_of([query, self.defined()])
            sizes = [between(-(10**9), name, 10**9) for name in variables(goal)]
            answer = self.prover.solve([goal, *self.unroller.facts_about(goal), *sizes], effort)
            if answer.status == "sat":
                yield CandidateCounterexample(
                    self.run(answer.values), holds_at(query, answer.values)
                )
        if (defined := self.defined()) is not TRUE:
            goal = all_of([self.query(start, negated(self.problem.claim)), defined])
            answer = self.prover.solve([goal, *self.unroller.facts_about(goal)], effort)
            if answer.status == "sat":
                yield CandidateCounterexample(
                    self.run(answer.values), holds_at(goal, answer.values)
                )

    def query(self, start: int, broken: Expr) -> Expr:
        return any_of(
            all_of([assumed, frame.due[self.problem.clock], frame.of(broken)])
            for frame, assumed in zip(self.frames[start:], self.assumed[start:], strict=True)
            if frame.due[self.problem.clock] is not FALSE
        )

    def defined(self) -> Expr:
        needs = [(domain_of(s.expr), s.clock) for s in self.unroller.program.statements]
        needs.append((domain_of(self.problem.claim), self.problem.clock))
        partial = [(need, clock) for need, clock in needs if need is not TRUE]
        return all_of(frame.holds(*need) for frame in self.frames for need in partial)

    def run(self, values: Mapping[Expr, Fraction]) -> Stimulus:
        program, stride, inputs = self.unroller.program, self.unroller.stride, {}
        for item in program.inputs:
            found = [values.get(frame.values[item.name]) for frame in self.frames]
            rest = trial_value(item)
            row = [rest if value is None else float_within(value, item) for value in found]
            inputs[item.name] = np.repeat(row, stride)
        params = {
            item.symbol: float_within(values[symbol(item.symbol)], item)
            for item in program.parameters
            if symbol(item.symbol) in values
        }
        return Stimulus(len(self.frames) * stride, inputs, params)


def simulated_candidates(
    problem: SafetyProblem,
    prover: Prover,
    seed_points: Sequence[SeedPoint] = (),
    first: Iterable[Stimulus] = (),
) -> Iterator[CandidateCounterexample]:
    """Runs, those in `first` before others, up to where the claim clearly breaks or one faults."""
    watches = [broken_by(problem.claim, ROUNDING), negated(problem.assumed)]
    cone = problem.cone()
    program = with_watches(cone, [(watch, problem.clock) for watch in watches], problem.position)
    work = _WORK if find_compiler() else _WORK // _SLOWER_IN_PYTHON
    scenarios = Scenarios(cone, _narrowed(problem), seed_points, work)
    starts_vary = any(not store.initial.is_constant for store in cone.stores)
    loop: Loop | None = None
    faults = 0
    for run in (run.completed(cone.inputs) for runs in (first, scenarios) for run in runs):
        if starts_vary:
            loop = load(program, run, run.ticks * size_of(cone))
        else:
            loop = loop or load(program, Stimulus(0), work)
            _restart(loop, run)
        for start, rows, fault in pieces(loop, run):
            prover.time_left()
            stops = np.flatnonzero(rows.any(axis=1))
            if len(stops) and not rows[stops[0], 1]:
                yield CandidateCounterexample(
                    run.until(min(run.ticks - 1, start + int(stops[0]) + _AFTERMATH))
                )
            elif fault and not len(stops) and (faults := faults + 1) <= 3:
                yield CandidateCounterexample(run.until(start + len(rows)))
            if len(stops):
                break


def _restart(loop: Loop, run: Stimulus) -> None:
    loop.reset()
    for name, items in fields_of(loop.program.parameters).items():
        if all(item.symbol in run.params for item in items):
            loop.set(name, [run.params[item.symbol] for item in items])


def _narrowed(problem: SafetyProblem) -> Mapping[Expr, Interval]:
    """The ranges to which the assumptions keep inputs and params."""
    unroller = replace(problem, claim=TRUE).unroller()
    frame = unroller.frame(unroller.any_tick(), unroller.any_memory(), problem.clock)
    assumed = frame.of(problem.assumed)
    ranges = ranges_under(elementary(assumed, *unroller.facts_about(assumed)))
    return {
        symbol(unroller.input_names.get(e, e.value)): r
        for e, r in ranges.items()
        if e.op == "symbol"
    }
