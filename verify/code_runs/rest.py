"""Tests `invisible` at equilibrium, with runs that come to rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flatloop.model.analysis.dependencies import cone
from flatloop.model.ir.claims import Check, names_cut
from flatloop.model.ir.model import Model
from flatloop.verify.checker.cuts import cut
from flatloop.verify.checker.equilibrium import RestProblem
from flatloop.verify.checker.relation import TwoRunProblem
from flatloop.verify.code_runs.cut_monitors import LeakMonitor, common_period
from flatloop.verify.code_runs.monitors import follow
from flatloop.verify.code_runs.rounding_errors import RoundingErrors
from flatloop.verify.code_runs.stimuli import constant_stimulus, scenarios_for
from flatloop.verify.code_runs.watched_code import WatchedCode
from flatloop.verify.replay import Stimulus, as_accepted
from flatloop.verify.verdict import Counterexample

_WORK = 1_000_000_000  # operations, in a search for a counterexample
_LONGEST = 2_000_000  # ticks
_STYLES = ("default", "high", 0.1, "round")
_SLIGHT = 0.01  # of the range of `of`
# A state stops short of its resting value once its steps round to nothing, and a solver does not
# quite keep what the equations conserve. So these margins are wider than that of rounding.
_MARGIN, _FLOAT32_MARGIN = 1e-6, 1e-3
_STILL, _FLOAT32_STILL = 1e-13, 1e-6  # a value at rest moves by less than this part of its peak


def rest_counterexample(model: Model, check: Check) -> Counterexample | None:
    """Looks for two runs that differ only in `of`, and that come to rest with different `to`."""
    part = cut(model, check.scope, names_cut(check))
    names = cone(part.model, LeakMonitor(part, check).reads)
    search = RestSearch(model, WatchedCode(part, None, names, is_whole=False), check, _WORK)
    return search.after_slight_change() or search.from_the_start()


def _timeless_tick(model: Model, check: Check) -> int:
    """Returns a tick from which time changes nothing, or else one that these runs do not reach."""
    problem = RestProblem(TwoRunProblem(model, check))
    ticks = (0, *(2**power for power in range(_LONGEST.bit_length())))
    return next((n for n in ticks if problem.outlasts_time(problem.whole, Fraction(n))), _LONGEST)


class RestSearch:
    def __init__(self, uncut: Model, code: WatchedCode, check: Check, work: float) -> None:
        self.code, self.check, model = code, check, code.model
        self.scenarios = scenarios_for(code, check.assumptions)
        self.ticks = max(1, min(_LONGEST, int(work / code.cost / len(_STYLES))))
        self.monitor = LeakMonitor(code.cut, check, first=self.ticks)  # it sees only assumptions
        names = cone(model, self.monitor.reads)
        self.rows = [code.names.index(name) for name in names if name != "t"]
        delays = (model.delays[name] for name in names if name in model.delays)
        self.window = 2 * common_period(model, names) + 1000
        self.window += sum(delay.length * delay.clock.period for delay in delays)
        self.earliest = _timeless_tick(uncut, check) if "t" in names else 0
        self.margin = _FLOAT32_MARGIN if code.narrowed else _MARGIN
        self.compared = 0  # pairs of runs that came to rest

    def after_slight_change(self) -> Counterexample | None:
        """Changes `of` once a run is at rest. A large change might lead to another equilibrium."""
        for style in _STYLES:
            run = constant_stimulus(self.scenarios, style, self.ticks)
            if (tick := self.rest_tick([run])) is None:
                continue
            for name in self.monitor.sources:
                if found := self.compare(run, self.changed(run, name, tick, _SLIGHT), tick):
                    # From an unstable equilibrium, the smallest change leads just as far away.
                    less = self.compare(run, self.changed(run, name, tick, _SLIGHT / 16), tick)
                    if not less or self.gap(less) < self.gap(found) / 2:
                        return found
        return None

    def from_the_start(self) -> Counterexample | None:
        """Gives `of` different constant values from the first tick on."""
        runs = [constant_stimulus(self.scenarios, style, self.ticks) for style in _STYLES]
        for run, other in pairwise(runs):
            changed = {name: other.inputs[name] for name in self.monitor.sources}
            if found := self.compare(run, replace(run, inputs={**run.inputs, **changed}), 0):
                return found
        return None

    def changed(self, run: Stimulus, name: str, tick: int, part: float) -> Stimulus:
        item = next(item for item in self.code.program.inputs if item.name == name)
        (low, high), values = self.scenarios.ends(item, name, 1), run.inputs[name].copy()
        values[tick:] += part * (high - low) * (1 if values[0] < (low + high) / 2 else -1)
        return replace(run, inputs={**run.inputs, name: as_accepted(values, item)})

    def errors(self) -> RoundingErrors:
        return RoundingErrors(
            self.code.model, self.code.names, self.margin, bool(self.code.narrowed)
        )

    def rest_tick(self, runs: Sequence[Stimulus], first: int = 0) -> int | None:
        """Returns a tick by which every value has been still for a while, from `first` on."""
        still = _FLOAT32_STILL if self.code.narrowed else _STILL
        first = max(first, self.earliest)
        since, held, peak = first, np.zeros((1, 1)), np.zeros((1, 1))
        for piece in follow(self.code, self.errors(), [self.monitor], runs):
            values = np.vstack([table[self.rows] for table in piece.tables])
            peak = np.maximum(peak, abs(values).max(axis=1, keepdims=True))
            if (abs(values - held) > still * peak).any():
                held = values[:, -1:]
                moved = np.flatnonzero((abs(values - held) > still * peak).any(axis=0))
                since = max(first, piece.start + int(moved.max(initial=0)) + 1)
            if since + self.window < piece.stop:
                return since + self.window
        return None

    def compare(self, run: Stimulus, other: Stimulus, first: int) -> Counterexample | None:
        if (tick := self.rest_tick([run, other], first)) is None:
            return None
        self.compared += 1
        monitor = LeakMonitor(self.code.cut, self.check, tick)
        runs = [run.until(tick), other.until(tick)]
        for _ in follow(self.code, self.errors(), [monitor], runs):
            pass
        found = monitor.counterexample(self.code, runs)
        return found and replace(found, summary=f"once both runs are at rest, {found.summary}")

    def gap(self, found: Counterexample) -> float:
        labels, last = map(self.code.model.label, self.monitor.to), found.signals
        return max(abs(last[f"{x} (run 1)"][-1] - last[f"{x} (run 2)"][-1]) for x in labels)
