"""Finds the inputs that drive a value farthest, if the loop is linear or nearly so.

Such an input is at one end of its range wherever the impulse response, reversed in time, is
positive, and at the other end elsewhere. Random inputs seldom come near it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.ir.model import EVERY_TICK
from flatloop.runtime.logs.feed import Array
from flatloop.verify.checker.linear_abstraction import compared_in
from flatloop.verify.checker.program_transforms import size_of
from flatloop.verify.checker.safety import SafetyProblem
from flatloop.verify.replay import Stimulus, as_accepted, load, pieces, steady
from flatloop.verify.watches import with_watches

_MOST_TICKS, _WORK = 50_000, 5_000_000  # operations in a run
_MOST_SIDES, _MOST_INPUTS = 4, 8
_SETTLED = 1e-6  # of the largest value of an impulse response


def worst_case_runs(problem: SafetyProblem) -> Iterator[Stimulus]:
    cone, sides = problem.cone(), compared_in(problem.claim)[:_MOST_SIDES]
    ends = {x: (as_float(x.low), as_float(x.high)) for x in cone.inputs if x.low and x.high}
    if not (sides and cone.stores and 0 < len(ends) <= _MOST_INPUTS):
        return
    ticks = min(_MOST_TICKS, _WORK // size_of(cone) + 2)
    program = with_watches(cone, [(side, EVERY_TICK) for side in sides], problem.position)
    middles = {x.name: as_accepted(steady(sum(pair) / 2, ticks), x) for x, pair in ends.items()}
    rest = Stimulus(ticks, middles).completed(cone.inputs)
    loop = load(program, rest, _WORK)

    def response(run: Stimulus) -> Array:
        loop.restart({})
        rows = np.vstack([rows for _, rows, _ in pieces(loop, run)])
        return np.pad(rows, ((0, ticks - len(rows)), (0, 0)))  # a fault ends it early

    # The step comes late, since a block may start from its input.
    start, free, impulses = ticks // 2, response(rest), {}
    for item, (_, high) in ends.items():
        step = np.where(np.arange(ticks) < start, middles[item.name], high)
        moved = response(replace(rest, inputs={**rest.inputs, item.name: step})) - free
        impulses[item] = np.diff(moved[start - 1 :], axis=0)
    for index in range(len(sides)):
        sizes = sum(np.abs(impulse[:, index]) for impulse in impulses.values())
        length = int(np.flatnonzero(sizes > _SETTLED * np.max(sizes)).max(initial=0)) + 1
        for sign in (1, -1):
            inputs = {
                x.name: np.where(sign * impulse[length - 1 :: -1, index] < 0, *ends[x])
                for x, impulse in impulses.items()
            }
            yield Stimulus(length, inputs)
