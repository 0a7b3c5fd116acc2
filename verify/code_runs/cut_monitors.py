"""The monitors of the claims that cut signals: `invisible` and `iss`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from flatloop.model.analysis.dependencies import cone, equation_of, item_of
from flatloop.model.analysis.evaluation import float_values
from flatloop.model.ir.claims import Check, Invisible, Iss
from flatloop.model.ir.expr import Expr, substitute, symbol, symbols_in, walk
from flatloop.model.ir.formulas import absolute, all_of, eq, le
from flatloop.model.ir.model import EVERY_TICK, Model
from flatloop.model.ir.operators import JUMPS
from flatloop.model.ir.program import TICK
from flatloop.verify import phrases
from flatloop.verify.checker.certificates import LINEAR_GAIN
from flatloop.verify.checker.cuts import Cut, clock_of, is_continuous
from flatloop.verify.checker.system import in_second_run
from flatloop.verify.code_runs.conditions import Columns
from flatloop.verify.code_runs.monitors import Monitor
from flatloop.verify.code_runs.rounding_errors import source_of
from flatloop.verify.code_runs.stimuli import stimulus
from flatloop.verify.replay import Stimulus, exactly, float_within, steady
from flatloop.verify.safety.scenarios import Scenarios
from flatloop.verify.verdict import FLOW, Verdict

_BOUND = "check@bound"
_CHATTER_STEPS = 4
_MOST_CHATTER = 0.05  # in a step, as a part of the input or the start, or of 1 if those are smaller


def common_period(model: Model, names: Sequence[str]) -> int:
    """Returns the ticks in which all clocks of these names start, and then repeat once."""
    clocks = [EVERY_TICK, *(item.clock for name in names if (item := item_of(model, name)))]
    return max(clock.offset for clock in clocks) + math.lcm(*(clock.period for clock in clocks))


class LeakMonitor(Monitor):
    """Compares two runs that differ in `of`, from the tick `first` on."""

    def __init__(self, cut: Cut, check: Check, first: int = 0) -> None:
        assert isinstance(check.claim, Invisible)
        self.to, self.sources = check.claim.to, [cut.input_of(name) for name in check.claim.of]
        reads = [*self.to, *symbols_in(*check.assumptions)]
        self.copies = {in_second_run(name): name for name in reads if name != "t"}
        renamed = {name: symbol(copy) for copy, name in self.copies.items()}
        both = [*check.assumptions, *(substitute(x, renamed) for x in check.assumptions)]
        same = all_of(eq(symbol(name), renamed[name]) for name in self.to)
        assumed = all_of(both), clock_of(cut.model, check.scope)
        super().__init__(cut.model, (same, replace(EVERY_TICK, offset=first)), [assumed])
        self.shown = list(dict.fromkeys(check.claim.of + self.to))
        self.reads = [*reads, *self.shown]

    def varied(self, run: Stimulus, index: int, scenarios: Scenarios) -> list[Stimulus]:
        other = stimulus(scenarios, index + 1, run.ticks).inputs
        if other and (ticks := min(map(len, other.values()))) < run.ticks:
            run = run.until(ticks - 1)
        return [run, replace(run, inputs={**run.inputs, **{n: other[n] for n in self.sources}})]

    def columns(self, each_run: Sequence[Columns], run: Stimulus) -> Columns:
        return {**each_run[0], **{copy: each_run[-1][name] for copy, name in self.copies.items()}}

    def summary(self, broken: Expr, values: Mapping[str, float], tick: int) -> str:
        (name,) = symbols_in(broken)
        text = phrases.difference(self.model, name, values[name], values[in_second_run(name)])
        return f"at {phrases.moment(self.model, tick)}, {text}"


class BoundMonitor(Monitor):
    """Compares the states with the bound that an `iss` proof gives."""

    def __init__(self, cut: Cut, check: Check, proof: Verdict) -> None:
        assert isinstance(check.claim, Iss)
        model, claim = cut.model, check.claim
        self.started = list(dict.fromkeys(source_of(model, name) for name in claim.state))
        within = all_of(le(absolute(symbol(name)), symbol(_BOUND)) for name in self.started)
        assumed = all_of(check.assumptions), clock_of(model, check.scope)
        super().__init__(model, (within, EVERY_TICK), [assumed])
        self.inputs, self.fed = claim.input, [cut.input_of(name) for name in claim.input]
        self.gain = claim.gain or exactly((proof.bound or proof).gain or 0)
        self.powers = [float(x) for x in (proof.bound.powers if proof.bound else LINEAR_GAIN)]
        self.shown = [*self.started, *claim.input]
        self.reads = [*self.shown, *symbols_in(self.gain, *check.assumptions)]
        self.overshoot = proof.overshoot
        self.rate = 0 if claim.decays_while else proof.decay_rate or 0
        names = cone(model, self.started)
        self.lag = 2 * common_period(model, names)  # a sampled state decays in whole periods
        self.may_chatter = False
        if proof.subject == FLOW:
            self.rate /= 2  # the solver's own rate is a little off, and that adds up over time
            items = (item for name in names if (item := item_of(model, name)))
            nodes = walk(*(equation_of(item) for item in items if is_continuous(item)))
            self.may_chatter = any(expr.op in JUMPS for expr in nodes)

    def varied(self, run: Stimulus, index: int, scenarios: Scenarios) -> list[Stimulus]:
        """Starts every other run away from rest, and gives half of those no input."""
        start, inputs = np.zeros(len(self.started)), dict(run.inputs)
        if index % 2 and self.overshoot is not None:
            start = scenarios.random.choice([-1, -0.3, 0.1, 1], len(start))
            start *= scenarios.random.choice([0.1, 1, 10])
            for item in scenarios.program.inputs if index % 4 == 3 else ():
                if item.name in self.fed:
                    inputs[item.name] = steady(float_within(0.0, item), run.ticks)
        initial = dict(zip(self.started, start.round(2).tolist(), strict=True))
        return [replace(run, inputs=inputs, initial=initial)]

    def columns(self, each_run: Sequence[Columns], run: Stimulus) -> Columns:
        (columns,) = each_run
        ticks, states = columns[TICK.value], np.array([columns[name] for name in self.started])
        if ticks[0] == 0:
            self.peak, self.chatter = 0.0, 0.0
        sizes = [np.full(len(ticks), self.peak), *(abs(columns[name]) for name in self.inputs)]
        peaks = np.maximum.accumulate(np.max(sizes, axis=0))
        seconds = np.maximum(ticks - self.lag, 0) * float(self.model.step)
        start = (self.overshoot or 0) * max(map(abs, run.initial.values()))
        level = np.maximum(*(peaks**power for power in self.powers))
        bound = start * np.exp(-self.rate * seconds) + float_values(self.gain, columns) * level
        if self.may_chatter:
            # A solver cannot slide along a jump. It crosses it back and forth, by a step each time.
            rates = (float_values(self.model.states[name].update, columns) for name in self.started)
            steps = np.max([abs(rate) * np.ones(len(ticks)) for rate in rates], axis=0)
            steps = np.nan_to_num(steps * float(self.model.step))
            steps *= abs(states).max(axis=0) <= bound + _CHATTER_STEPS * steps
            steps = np.minimum(steps, _MOST_CHATTER * np.maximum(np.maximum(peaks, start), 1))
            chatter = np.maximum.accumulate(np.maximum(steps, self.chatter))
            bound, self.chatter = bound + _CHATTER_STEPS * chatter, chatter[-1]
        self.peak = peaks[-1]
        return {**columns, _BOUND: bound}

    def summary(self, broken: Expr, values: Mapping[str, float], tick: int) -> str:
        (name,) = symbols_in(broken)
        size, bound = phrases.told_apart(self.model, name, abs(values[name]), values[_BOUND])
        at = phrases.moment(self.model, tick)
        return f"at {at}, |{self.model.label(name)}| is {size}, where the bound is {bound}"
