"""Runs of the generated code that break a bound, or that illustrate why there is none."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from flatloop.model.analysis.dependencies import equation_of, items_of, restricted
from flatloop.model.analysis.evaluation import as_float, float_values
from flatloop.model.ir.expr import TRUE, ZERO, Expr, combine, symbol, walk
from flatloop.model.ir.formulas import absolute, all_of, any_of, eq, gt, le, negated
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Clock, Delay, Model, ModelState, Solver
from flatloop.model.ir.program import FaultCode
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.logs.feed import Array
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import is_continuous
from flatloop.verify.checker.dynamics import Dynamics
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.margins import unmet
from flatloop.verify.replay import (
    Stimulus,
    exactly,
    float_within,
    load,
    pieces,
    record,
    steady,
    steady_run,
)
from flatloop.verify.safety.confirmation import (
    RESTING_PARTS,
    CandidateCounterexample,
    confirm_candidate,
)
from flatloop.verify.safety.portfolio import Portfolio
from flatloop.verify.safety.random_simulation import simulated_candidates
from flatloop.verify.solver.prover import Prover
from flatloop.verify.stability.instability import Witness, linear_part, settings
from flatloop.verify.stability.state_choices import IssSubject
from flatloop.verify.verdict import Counterexample
from flatloop.verify.watches import with_watches

_PEAK = "check@peak"
_DIVERGED = 30  # digits
_FINER = 4
_LONGEST_PULSE_RESPONSE = 200_000  # ticks


def _largest(names: Sequence[str]) -> Expr:
    return combine("max", [ZERO, *(absolute(symbol(name)) for name in names)])


class Falsifier:
    def __init__(self, subject: IssSubject, prover: Prover) -> None:
        self.subject, self.prover, self.model = subject, prover, subject.cut.model
        self.shown = [*subject.listed, *subject.claim.input]
        self.size, self.position = _largest(subject.listed), subject.check.position
        self.assumed = all_of(subject.check.assumptions)
        self.cone = restricted(self.model, subject.listed)
        clocks = {signal.clock for signal in self.cone.signals.values()}
        clocks |= {state.clock for state in self.cone.states.values()}
        self.period = min(math.lcm(*(clock.period for clock in clocks)), 1000)
        self.latest = max(clock.offset for clock in clocks)

    def illustration(self, witness: Witness) -> Counterexample | None:
        """Returns a run of the generated code that illustrates an exact witness.

        The witness counts only if the run meets the assumptions, and shows a state that lasts.
        """
        start = dict.fromkeys(self.subject.unlisted, 0.0) | {
            n: float(x) for n, x in witness.start.items()
        }
        first, condition = max(map(abs, start.values())), self.subject.claim.decays_while or TRUE
        watches = [
            (gt(self.size, exactly((first or 1) * 1e6)), EVERY_TICK),
            (unmet(self.assumed), self.subject.clock),
            (self.size, EVERY_TICK),
            (negated(condition), self.model.states[self.subject.listed[0]].clock),
            *((symbol(name), EVERY_TICK) for name in self.shown),
        ]
        program = with_watches(schedule(self.model), watches, self.position)
        short = max(1000, 100 * self.period)
        for ticks, part in product((short, min(100 * short, 10**6)), RESTING_PARTS):
            run = replace(
                steady_run(self.model, witness.sources, self.latest + ticks), initial=start
            )
            run = run.completed(self.model.inputs, part)
            if _lasts(pieces(load(program, run), run), first * witness.stays):
                seen = record(program, run, (0,))
                run = replace(
                    run.until(seen.done - 1),
                    forced=self.subject.cut.forced,
                    shown=tuple(self.shown),
                )
                begin, end = (self.size_text(x) for x in (first, seen.rows[-1, 2]))
                summary = (
                    f"{witness.reason}. The generated code starts at |x| = {begin}, and is at "
                    f"{end} at {phrases.moment(self.model, seen.done - 1)}"
                )
                found = phrases.counterexample(self.model, summary, [run], {"": seen})
                values = self.subject.cut.by_signal(witness.start | witness.sources)
                return replace(
                    phrases.with_witness(self.model, found, values), is_illustration=True
                )
        return None

    def size_text(self, value: float, names: Sequence[str] = (), digits: int = 4) -> str:
        """Writes the size of the listed states, or of `names`, in their unit if they share one."""
        texts = {
            phrases.quantity(self.model, n, value, digits) for n in names or self.subject.listed
        }
        return texts.pop() if len(texts) == 1 else f"{value:.{digits}g}"

    def problem(self, start: dict[str, float], claim: Expr, assumed: Expr) -> SafetyProblem:
        """Returns a safety problem from the state `start`. An extra state holds sup|u| so far."""
        states = {
            n: replace(s, initial=exactly(start[n])) if n in start else s
            for n, s in self.model.states.items()
        }
        delays = {
            n: replace(d, initial=ZERO) if n in start else d for n, d in self.model.delays.items()
        }
        peak = _largest([_PEAK, *self.subject.claim.input])
        states[_PEAK] = ModelState(_PEAK, ZERO, peak, "", EVERY_TICK, None, self.position)
        program = schedule(replace(self.model, states=states, delays=delays))
        return SafetyProblem(program, claim, self.subject.clock, self.position, assumed)

    def confirmed(
        self,
        problem: SafetyProblem,
        start: dict[str, float],
        candidate: CandidateCounterexample,
        agreement: float,
    ) -> Counterexample | None:
        candidate = CandidateCounterexample(
            replace(candidate.run, initial=start), candidate.is_exact
        )
        found = confirm_candidate(problem, self.subject.cut, self.shown, candidate)
        if found is None or not any(map(is_continuous, self.cone.states.values())):
            return found
        # The claim is about the differential equation, so a run with a shorter step must agree.
        (run,) = found.runs
        inputs = {name: np.repeat(values, _FINER) for name, values in run.inputs.items()}
        finer = replace(run, ticks=(run.ticks - 1) * _FINER + 1, inputs=inputs)
        watches = [(self.size, EVERY_TICK)]
        seen = record(with_watches(schedule(_finer(self.cone)), watches, self.position), finer)
        last = max(abs(found.signals[name][-1]) for name in self.subject.listed)
        is_close = (
            seen.fault is None and agreement <= seen.rows[-1, 0] / (last or 1) <= 1 / agreement
        )
        return found if is_close else None

    def past_the_gain(self) -> Counterexample | None:
        """Looks for a run from rest that exceeds the gain.

        From rest the decaying term β is zero, so a single run can break the bound.
        """
        peak, gain = _largest([_PEAK, *self.subject.claim.input]), self.subject.claim.gain
        claim = le(self.size, gain * peak) if gain else any_of([gt(peak, 0), le(self.size, 0)])
        start = dict.fromkeys(self.subject.coupled, 0.0)
        problem = self.problem(
            start, claim, self.assumed if gain else all_of([self.assumed, self.no_input()])
        )
        portfolio = Portfolio(
            problem, self.prover, lambda s: self.confirmed(problem, start, s, 0.99)
        )
        decision = portfolio.refute(first=self.worst_inputs(start) if gain else ())
        if not (found := decision and decision.counterexample):
            return None
        size = max(abs(found.signals[name][-1]) for name in self.subject.listed)
        fed = found.runs[0].inputs
        level = max((np.abs(fed[name]).max() for name in self.subject.fed), default=0)
        at = phrases.moment(self.model, found.runs[0].ticks - 1)
        usual = {item.symbol: as_float(item.value) for item in self.model.parameters}
        # There must be enough digits to show that the claimed gain is passed.
        allowed = level * float_values(gain or ZERO, usual | dict(found.runs[0].params))
        digits = next((n for n in range(4, 17) if size > allowed * (1 + 10 ** (2 - n))), 17)
        x, u = (
            self.size_text(size, (), digits),
            self.size_text(level, self.subject.claim.input, digits),
        )
        return replace(found, summary=f"from rest, |x| is {x} at {at}, while sup|u| is {u}")

    def no_input(self) -> Expr:
        return all_of(eq(symbol(name), 0) for name in self.subject.fed)

    def worst_inputs(self, start: dict[str, float]) -> Iterator[Stimulus]:
        """Yields the worst input for a linear system: the signs of its pulse response, reversed."""
        watches = [(symbol(name), EVERY_TICK) for name in self.subject.listed]
        program = with_watches(schedule(self.cone), watches, self.position)
        fed = [item for item in program.inputs if item.name in self.subject.fed]
        size = min([1.0, *(abs(float_within(end, item)) for item in fed for end in (-1.0, 1.0))])
        ticks = min(_LONGEST_PULSE_RESPONSE, 10**8 // size_of(program)) // self.period * self.period
        rest = Stimulus(ticks, {item.name: steady(0, ticks) for item in fed}, initial=start)
        responses = []
        for item in fed if size and ticks else ():
            pulse = np.where(np.arange(ticks) < self.period, size, 0)
            run = replace(rest, inputs={**rest.inputs, item.name: pulse}).completed(program.inputs)
            rows = np.vstack([rows for _, rows, _ in pieces(load(program, run), run)])
            responses.append(rows[self.period :: self.period])
        if count := min(map(len, responses), default=0):
            sums = np.cumsum(sum(np.abs(rows[:count]) for rows in responses), axis=0)
            column = int(sums[-1].argmax())
            count = min(count, 2 + int(np.argmax(sums[:, column] >= sums[-1, column] * (1 - 1e-9))))
            signs = [
                np.append(np.where(rows[:count, column] < 0, -size, size)[::-1], size)
                for rows in responses
            ]
            inputs = {
                item.name: np.repeat(row, self.period) for item, row in zip(fed, signs, strict=True)
            }
            yield Stimulus((count + 1) * self.period, inputs)

    def divergence(self, dynamics: Dynamics | None) -> Counterexample | None:
        """Looks for a run with no input in which the state grows from 1 to more than 1e30.

        A stable chain of states can amplify by its coefficients, so large ones raise that limit.
        """
        parts = walk(*map(equation_of, items_of(self.cone).values()))
        largest = max(
            [
                1,
                *(
                    max(abs(x.value), 1 / abs(x.value))
                    for x in parts
                    if x.op == "number" and x.value
                ),
            ]
        )
        digits = min(
            250, _DIVERGED + round(math.log10(largest) // 4 * 4 * len(self.subject.stored))
        )
        assumed = all_of([self.assumed, self.no_input()])
        switched = list(self.switching(dynamics)) if dynamics else []
        for weights in ([1.0] * 99, [1.0, -0.618, 0.382] * 33)[: len(self.subject.listed)]:
            start = dict.fromkeys(self.subject.unlisted, 0.0) | dict(
                zip(self.subject.listed, weights, strict=False)
            )
            problem = self.problem(start, le(self.size, 10**digits), assumed)
            candidates = simulated_candidates(problem, self.prover, first=switched)
            for candidate in islice(candidates, 4):
                if found := self.confirmed(problem, start, candidate, 1e-10):
                    at = phrases.moment(self.model, found.runs[0].ticks - 1)
                    return replace(
                        found, summary=f"with no input, |x| grows from 1 to past 1e{digits} by {at}"
                    )
        return None

    def switching(self, dynamics: Dynamics) -> Iterator[Stimulus]:
        """Yields a run that switches between two settings of the other inputs.

        It has the settings and the dwell times that make the state grow fastest.
        """
        from scipy.linalg import expm

        unit = dynamics.period or self.model.step
        modes = []
        for values, fixed in settings(dynamics):
            if (found := linear_part(fixed)) and found[1]:
                a = found[0].astype(float)
                named = {dynamics.sources[leaf]: value for leaf, value in values.items()}
                modes.append(
                    (
                        steady_run(self.model, named, 1),
                        expm(a * float(unit)) if dynamics.is_flow else a,
                    )
                )
        dwells = sorted({round(1.3**power) for power in range(40)})
        best: tuple[float, tuple[Stimulus, Stimulus], tuple[int, int]] | None = None
        for (first, a), (second, b) in combinations(modes[:9], 2):
            with np.errstate(all="ignore"):
                ones, others = (
                    np.array([np.linalg.matrix_power(m, n) for n in dwells]) for m in (a, b)
                )
                cycles = np.nan_to_num(ones[:, None] @ others[None], posinf=0, neginf=0)
                rates = np.log(np.abs(np.linalg.eigvals(cycles)).max(axis=-1)) / np.add.outer(
                    dwells, dwells
                )
            i, j = np.unravel_index(rates.argmax(), rates.shape)
            if first.params == second.params and rates[i, j] > (best[0] if best else 0):
                best = rates[i, j], (first, second), (dwells[i], dwells[j])
        if best:
            rate, pair, lengths = best
            per = int(unit / self.model.step)
            ticks = int(min(5e6, per * (100 / rate + 2 * sum(lengths))))
            cycle = {
                n: np.repeat([run.inputs[n][0] for run in pair], np.multiply(lengths, per))
                for n in pair[0].inputs
            }
            yield Stimulus(
                ticks, {n: np.resize(values, ticks) for n, values in cycle.items()}, pair[0].params
            )


def _lasts(run: Iterable[tuple[int, Array, FaultCode | None]], least: float) -> bool:
    """Tells whether the state grows far, or has stopped decaying at `least` or more.

    The columns are: far out, assumptions broken, size, and `while` false. Where `while` is false
    the state may stay where it is, so only growth counts.
    """
    parts = []
    for _, rows, _ in run:
        parts.append(rows[:, :4])
        if rows[:, :2].any():
            rows = np.vstack(parts)
            return not rows[np.flatnonzero(rows[:, :2].any(axis=1))[0], 1]
    if len(rows := np.vstack(parts)) < 4:
        return False
    earlier, late = (part[:, 2].max() for part in np.array_split(rows, 4)[2:])
    return bool(
        late > max(0.99 * least, earlier * (1 + 1e-9 if rows[:, 3].any() else 0.99), 1e-100)
    )


def _finer(model: Model) -> Model:
    """Returns the model with a shorter step. Every sampled block keeps its period in seconds."""

    def slower(item: Any) -> Any:
        clock = Clock(item.clock.period * _FINER, item.clock.offset * _FINER)
        if isinstance(item, Solver) or not is_continuous(item):
            return replace(item, clock=clock)
        return replace(item, length=item.length * _FINER) if isinstance(item, Delay) else item

    return replace(
        model,
        step=model.step / _FINER,
        signals={name: slower(item) for name, item in model.signals.items()},
        states={name: slower(item) for name, item in model.states.items()},
        delays={name: slower(item) for name, item in model.delays.items()},
        solvers={n: s if n == CONTINUOUS else slower(s) for n, s in model.solvers.items()},
    )
