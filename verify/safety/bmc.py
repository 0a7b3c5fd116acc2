"""Bounded model checking: the solver looks for a run of limited length that breaks a claim."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import FALSE, TRUE, Expr, symbol
from flatloop.model.ir.formulas import all_of, any_of, between, negated, variables
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.checker.step import TickFrame, Unroller
from flatloop.verify.margins import broken_by
from flatloop.verify.replay import Stimulus, float_within, trial_value
from flatloop.verify.safety.confirmation import CandidateCounterexample
from flatloop.verify.sampling import Sampler
from flatloop.verify.solver.prover import QUICK, THOROUGH, Prover, holds_at

_MARGINS = (Fraction(1, 50), Fraction(1, 10**4), Fraction(1, 10**7))
_MOST_UNROLLED = 60_000


class BoundedModelChecker:
    """Asks the solver for a run from the initial state, a stretch of ticks at a time."""

    def __init__(self, problem: SafetyProblem, prover: Prover) -> None:
        self.problem, self.prover, self.unroller = problem, prover, problem.unroller()
        self.source = self.unroller.from_start()
        self.frames: list[TickFrame] = []
        self.assumed: list[Expr] = []  # for each frame, that the assumptions have held so far
        self.clear = 0  # the number of first frames at which the claim is proved
        slowest = max(clock.period for clock in self.unroller.clocks) // self.unroller.stride
        delays = sum(
            delay_line.length * delay_line.clock.period for delay_line in problem.cone().delay_lines
        )
        wanted = min(64 * max(slowest, 1) + delays // self.unroller.stride, 2000)
        self.longest = max(64, min(wanted, _MOST_UNROLLED // size_of(self.unroller.program)))

    @property
    def clear_ticks(self) -> int:
        return self.clear * self.unroller.stride

    def unroll(self, length: int) -> None:
        while len(self.frames) < length:
            self.prover.time_left()
            self.frames.append(frame := next(self.source))
            now = frame.holds(self.problem.assumed, self.problem.clock)
            self.assumed.append(all_of([*self.assumed[-1:], now]))

    def candidates(
        self, length: int | None = None, effort: int = QUICK
    ) -> Iterator[CandidateCounterexample]:
        """Unrolls up to `length` frames, or `longest` by default, and yields the runs found."""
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
                yield from self.robust_candidates(start, effort)
            if answer.values or answer.status == "sat":
                is_exact = holds_at(plain, answer.values)
                is_undefined = answer.status == "sat" and not holds_at(
                    self.defined(), answer.values
                )
                yield CandidateCounterexample(
                    self.run(answer.values), is_exact, is_undefined and not is_exact
                )

    def deeper_candidates(self) -> Iterator[CandidateCounterexample]:
        """Goes on from the frames that are clear, in stretches as long as the solver can decide."""
        stretch = max(1, self.clear // 2)
        while stretch and self.clear < self.longest:
            end = min(self.clear + stretch, self.longest)
            self.unroll(end)
            plain = self.query(self.clear, negated(self.problem.claim), end)
            answer = self.prover.solve([plain, *self.unroller.facts_about(plain)], THOROUGH)
            if answer.status == "sat":
                yield from self.robust_candidates(self.clear, THOROUGH)
                yield CandidateCounterexample(
                    self.run(answer.values), holds_at(plain, answer.values)
                )
                return
            is_clear = answer.status == "unsat"
            self.clear, stretch = (end, 2 * stretch) if is_clear else (self.clear, stretch // 4)

    def sampled_candidates(self) -> Iterator[CandidateCounterexample]:
        """Tries the first tick at random points, without the solver."""
        frame = next(self.unroller.from_start())
        goal, assumed = (
            frame.holds(x, self.problem.clock) for x in (self.problem.claim, self.problem.assumed)
        )
        point = Sampler().failure(goal, [assumed, *self.unroller.facts_about(goal, assumed)])
        if point is not None:
            yield CandidateCounterexample(self.run(point, [frame]))

    def robust_candidates(self, start: int, effort: int) -> Iterator[CandidateCounterexample]:
        """Yields candidates that stay within every domain, first those with a wide margin.

        A replay of these is unlikely to be spoilt by rounding or by a fault.
        """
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

    def query(self, start: int, broken: Expr, end: int | None = None) -> Expr:
        return any_of(
            all_of([assumed, frame.due[self.problem.clock], frame.of(broken)])
            for frame, assumed in zip(self.frames[start:end], self.assumed[start:end], strict=True)
            if frame.due[self.problem.clock] is not FALSE
        )

    def defined(self) -> Expr:
        needs = [(domain_of(s.expr), s.clock) for s in self.unroller.program.statements]
        needs.append((domain_of(self.problem.claim), self.problem.clock))
        partial = [(need, clock) for need, clock in needs if need is not TRUE]
        return all_of(frame.holds(*need) for frame in self.frames for need in partial)

    def run(self, values: Mapping[Expr, Fraction], frames: Sequence[TickFrame] = ()) -> Stimulus:
        return stimulus_of(self.unroller, [(frame, values) for frame in frames or self.frames])


def stimulus_of(
    unroller: Unroller, ticks: Sequence[tuple[TickFrame, Mapping[Expr, Fraction]]]
) -> Stimulus:
    """Returns the run that has, in each frame, the values that a solver has found for it."""
    program, inputs, first = unroller.program, {}, ticks[0][1]
    for item in program.inputs:
        found = [values.get(frame.values[item.name]) for frame, values in ticks]
        rest = trial_value(item)
        row = [rest if value is None else float_within(value, item) for value in found]
        inputs[item.name] = np.repeat(row, unroller.stride)
    params = {
        item.symbol: float_within(first[symbol(item.symbol)], item)
        for item in program.parameters
        if symbol(item.symbol) in first
    }
    return Stimulus(len(ticks) * unroller.stride, inputs, params)
