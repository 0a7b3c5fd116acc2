"""Runs that are likely to break a requirement in time: brief pulses among long steady stretches.

A requirement that is one tick too strict often fails only after a pulse of one tick, or after a
step that just misses a sample. Inputs that change at one pace seldom have those.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import PATTERNS, Expr, walk
from flatloop.runtime.compiler import find_compiler
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.replay import SLOWER_IN_PYTHON, Stimulus, as_accepted
from flatloop.verify.safety.scenarios import Scenarios

_WORK, _MOST_TICKS = 1_000_000_000, 8_000_000  # in all the runs together
_RUNS, _MOST_STRETCHES = 400, 16


def pulse_runs(problem: SafetyProblem, written: Sequence[Expr]) -> Iterator[Stimulus]:
    """Yields seeded runs for the patterns in the conditions as they are `written`."""
    cone, windows = problem.cone(), [x.value + 1 for x in walk(*written) if x.op in PATTERNS]
    if not cone.inputs:
        return
    scenarios = Scenarios(cone, ranges_under(elementary(problem.assumed)), (), 0)
    slowest = max(clock.period for clock in (problem.clock, *cone.clocks))
    long, random = sum(windows) * problem.clock.period + 3 * slowest, scenarios.random
    work = _WORK if find_compiler() else _WORK // SLOWER_IN_PYTHON
    left = min(_MOST_TICKS, work // size_of(cone))
    for index in range(_RUNS):
        count = min(2 + index // 8, _MOST_STRETCHES)
        brief = random.integers(1, 2 * slowest + 1, count)
        edge = random.choice(windows, count) * problem.clock.period + random.integers(-2, 2, count)
        choices = [brief, brief, long + brief, np.maximum(edge, 1), random.integers(1, long, count)]
        lengths = np.append(np.choose(random.integers(5, size=count), choices)[1:], long)
        if (left := left - (ticks := int(lengths.sum()))) < 0:
            return
        inputs = {}
        for item in cone.inputs:
            low, high = scenarios.ends(item, item.name, random.choice(scenarios.scales))
            usual = random.choice([low, high, min(max(0.0, low), high)], count, p=[0.4, 0.4, 0.2])
            levels = np.where(random.random(count) < 0.8, usual, random.uniform(low, high, count))
            inputs[item.name] = np.repeat(as_accepted(levels, item), lengths)
        yield Stimulus(ticks, inputs, scenarios.run(1, {}, "level").params)
