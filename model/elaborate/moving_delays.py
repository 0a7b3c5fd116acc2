"""Delays of a signal that moves between ticks.

Held between ticks, such a delay would be half a step too long. So it also stores the mean of its
source over each step. It then starts each step at the stored sample, and moves along the straight
line that has the stored mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from flatloop.model.analysis.moving import moving_in, read_in_step
from flatloop.model.ir.expr import ZERO, symbol, symbols_in
from flatloop.model.ir.model import Delay, Model, ModelState, Signal
from flatloop.model.ir.names import with_suffix
from flatloop.model.rewiring import with_signals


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
    signals, states, lines = list[Signal](), list[ModelState](), list[Delay]()
    labels: dict[str, str] = {}
    for name, solver in solvers.items():
        line = model.delays[name]
        parts = ("samples", "means", "mean", "mean_now", "ramp")
        samples, means, mean, mean_now, ramp = names = [with_suffix(name, part) for part in parts]
        labels |= dict.fromkeys(names, model.label(name))
        dt, place = model.step * line.clock.period, (line.clock, solver, line.position, line.unit)
        lines.append(replace(line, name=samples))
        # A step's mean is known one tick later, so it has one tick less to wait.
        if line.length > 1:
            lines.append(replace(line, name=means, source=symbol(mean), length=line.length - 1))
        slope = (symbol(means if line.length > 1 else mean) - symbol(samples)) * (2 / dt)
        states.append(ModelState(mean, line.initial, line.source / dt, line.block, *place))
        signals.append(Signal(mean_now, ZERO, line.block, "local", *place, mean))
        signals.append(Signal(name, symbol(samples), line.block, "local", *place, ramp))
        held = with_suffix(name, "slope")
        labels[held] = model.label(name)
        signals.append(Signal(held, slope, line.block, "local", line.clock, None, line.position))
        states.append(ModelState(ramp, line.initial, symbol(held), line.block, *place))
    model = replace(
        model,
        states={**model.states, **{state.name: state for state in states}},
        delays={**model.delays, **{line.name: line for line in lines}},
        labels={**model.labels, **labels},
    )
    return with_signals(model, {signal.name: signal for signal in signals})
