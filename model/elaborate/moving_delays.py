"""Delays of a signal that moves between ticks.

Held between ticks, such a delay would be half a step too long. So it also stores the mean of its
source over each step. It then starts each step at the stored sample, and moves along a parabola
that has the stored mean. The bend comes from the steps before, so a jump never shows too early.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import Item
from flatloop.model.analysis.moving import moving_in, read_in_step
from flatloop.model.ir.expr import ZERO, Expr, symbol, symbols_in
from flatloop.model.ir.model import Delay, Model, ModelState, Signal
from flatloop.model.ir.names import with_suffix
from flatloop.model.rewiring import with_signals

_PARTS = (
    "samples", "means", "mean", "mean_so_far", "rise", "last_rise", "last_change", "slope",
    "slope_now", "curve",
)  # fmt: skip


def with_moving_delays(model: Model, solvers: Mapping[str, str]) -> Model:
    """`solvers` has the solver of each delay that may move.

    A delay stays as it is if its source is held, or if no derivative would see it move.
    """
    waiting = {name: solver for name, solver in solvers.items() if name in model.delays}
    while ready := [
        name for solver in set(waiting.values()) for name in _due(model, waiting, solver)
    ]:
        model = _interpolated(model, {name: waiting.pop(name) for name in sorted(ready)})
    return model


def _due(model: Model, waiting: Mapping[str, str], solver: str) -> list[str]:
    if model.solvers[solver].method == "euler":
        return []
    rates = [state.update for state in model.states.values() if state.solver == solver]
    sources = {n: model.delays[n].source for n, own in waiting.items() if own == solver}
    seen: list[str] = []
    # A derivative may see a delay through a further delay.
    while more := [
        name
        for name in read_in_step(model.signals, solver, [*rates, *(sources[x] for x in seen)])
        if name in sources and name not in seen
    ]:
        seen += more
    moving = moving_in(model, solver)
    return [name for name in seen if not moving.isdisjoint(symbols_in(sources[name]))]


def _interpolated(model: Model, solvers: Mapping[str, str]) -> Model:
    items = [
        x for name, solver in solvers.items() for x in _parts(model, model.delays[name], solver)
    ]
    model = replace(
        model,
        states={**model.states, **{x.name: x for x in items if isinstance(x, ModelState)}},
        delays={**model.delays, **{x.name: x for x in items if isinstance(x, Delay)}},
        labels={
            **model.labels,
            **{with_suffix(name, part): model.label(name) for name in solvers for part in _PARTS},
        },
    )
    return with_signals(model, {x.name: x for x in items if isinstance(x, Signal)})


def _parts(model: Model, line: Delay, solver: str) -> Iterator[Item]:
    name = {part: with_suffix(line.name, part) for part in _PARTS}
    value = {part: symbol(text) for part, text in name.items()}
    dt, block, clock, at = model.step * line.clock.period, line.block, line.clock, line.position

    def restarted(shown: str, state: str, start: Expr, rate: Expr, first: Expr) -> Iterator[Item]:
        unit = line.unit if shown == line.name else None
        yield ModelState(name[state], first, rate, block, clock, solver, at)
        yield Signal(shown, start, block, "local", clock, solver, at, unit, name[state])

    yield replace(line, name=name["samples"])
    yield from restarted(name["mean_so_far"], "mean", ZERO, line.source / dt, line.initial)
    if line.length > 1:  # a step's mean is known one tick later, so it waits one tick less
        yield replace(line, name=name["means"], source=value["mean"], length=line.length - 1)
    rise = (value["means" if line.length > 1 else "mean"] - value["samples"]) * 2
    yield Signal(name["rise"], rise, block, "local", clock, None, at)
    yield ModelState(name["last_rise"], ZERO, value["rise"], block, clock, None, at)
    change = value["rise"] - value["last_rise"]
    yield ModelState(name["last_change"], ZERO, change, block, clock, None, at)
    # The change is the bend a sixth of a step ago, and the bend in mid-step is wanted.
    bend = change + (change - value["last_change"]) * Fraction(2, 3)
    slope = (value["rise"] - bend / 3) / dt
    yield from restarted(name["slope_now"], "slope", slope, bend / dt**2, ZERO)
    yield from restarted(line.name, "curve", value["samples"], value["slope_now"], line.initial)
