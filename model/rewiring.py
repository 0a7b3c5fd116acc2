"""Changes the wiring of a flat model, for experiments on its loops."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from flatloop.model.analysis.dependencies import Item, cone, equation_of, item_of, items_of
from flatloop.model.analysis.moving import jumps_in_time, moving_in, read_in_step, stage_equations
from flatloop.model.analysis.signal_order import dependency_order
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.expr import ONE, ZERO, Expr, number, substitute, symbol, symbols_in
from flatloop.model.ir.model import CONTINUOUS, EVERY_TICK, Delay, Model, Signal, Tunable


def forced_signal(item: Item, value: Expr, position: Position) -> Signal:
    """Returns the signal that takes the place of a signal, state or delay that is forced."""
    if isinstance(item, Signal):
        return replace(item, expr=value, position=position, state=None)
    return Signal(
        item.name, value, item.block, "output", item.clock, item.solver, position, item.unit
    )


def with_signals(model: Model, signals: Mapping[str, Signal]) -> Model:
    """Adds these signals. Each replaces the input, signal, state or delay that has its name."""
    ordered = dependency_order({**model.signals, **signals}, model.labels)
    changed = replace(
        model,
        inputs=tuple(item for item in model.inputs if item.name not in signals),
        signals={signal.name: signal for signal in ordered},
        states={name: item for name, item in model.states.items() if name not in signals},
        delays={name: item for name, item in model.delays.items() if name not in signals},
    )
    return avoiding_jumps(changed)


def avoiding_jumps(model: Model) -> Model:
    """Marks the solvers whose derivatives jump with time.

    A cut keeps the marks, so that a proof is about the same step as the whole model takes.
    """
    signals: defaultdict[str | None, dict[str, Signal]] = defaultdict(dict)
    for name, signal in model.signals.items():
        signals[signal.solver][name] = signal
    rates = stage_equations(model)
    marked = {
        name: replace(solver, avoids_jumps=True)
        for name, solver in model.solvers.items()
        if rates[name]
        and solver.method == "rk4"
        and jumps_in_time(signals[name], name, rates[name], model.step)
    }
    return replace(model, solvers={**model.solvers, **marked}) if marked else model


def with_moving_delays(model: Model, solvers: Mapping[str, str]) -> Model:
    """Lets these delays move with their solvers. Held, each would be half a step too long.

    A delay still holds if its source does, or if no derivative would see it move.
    """
    lines = {name: solver for name, solver in solvers.items() if name in model.delays}
    while True:
        marked = {
            name: replace(model.delays[name], solver=solver)
            for solver in dict.fromkeys(lines.values())
            if model.solvers[solver].method == "rk4"
            for name in _seen_to_move(model, solver, [x for x in lines if lines[x] == solver])
        }
        if not marked:
            return model
        model = replace(model, delays={**model.delays, **marked})


def _seen_to_move(model: Model, solver: str, names: list[str]) -> list[str]:
    """A derivative may also see a delay through a further delay."""
    exprs, seen = [*stage_equations(model)[solver].values()], set[str]()
    while more := set(names).intersection(read_in_step(model.signals, solver, exprs)) - seen:
        seen, exprs = seen | more, exprs + [model.delays[name].source for name in more]
    moving = moving_in(model, solver)
    lines = (model.delays[name] for name in names if name in seen and name not in moving)
    return [line.name for line in lines if not moving.isdisjoint(symbols_in(line.source))]


def after_start(model: Model, names: Collection[str]) -> Model:
    """Returns the model as it runs once these states and delays have had their first values."""
    if not (parts := [model.starts[name] for name in names if name in model.starts]):
        return model
    over, items = {flag: ZERO for flag, *_ in parts}, items_of(model)
    model = with_equations(model, {n: substitute(equation_of(x), over) for n, x in items.items()})
    gone = {name for part in parts for name in part}
    gone |= {x.state for name, x in model.signals.items() if name in gone and x.state}
    return replace(
        model,
        signals={
            name: replace(x, state=None) if x.state and x.expr is symbol(x.state) else x
            for name, x in model.signals.items()
            if name not in gone
        },
        states={name: item for name, item in model.states.items() if name not in gone},
        delays={name: item for name, item in model.delays.items() if name not in gone},
        starts={name: part for name, part in model.starts.items() if name not in names},
    )


def with_equations(model: Model, new: Mapping[str, Expr]) -> Model:
    """Gives these signals, states and delays other equations. The signals keep their order."""
    return replace(
        model,
        signals={n: replace(x, expr=new.get(n, x.expr)) for n, x in model.signals.items()},
        states={n: replace(x, update=new.get(n, x.update)) for n, x in model.states.items()},
        delays={n: replace(x, source=new.get(n, x.source)) for n, x in model.delays.items()},
    )


def with_inputs_as_params(model: Model, ranges: Mapping[str, tuple[Fraction, Fraction]]) -> Model:
    """Makes each of these inputs a tunable param of the same name, which starts at its low end."""
    params, signals = [], {}
    for item in (item for item in model.inputs if item.name in ranges):
        (low, high), key, at = map(number, ranges[item.name]), f"{item.name}@param", item.position
        params.append(Tunable(item.name, key, low, low, high, at, item.unit))
        signals[item.name] = Signal(
            item.name, symbol(key), "", "local", EVERY_TICK, None, at, item.unit
        )
    if not params:
        return model
    labels = {**model.labels, **{item.symbol: item.name for item in params}}
    changed = with_signals(model, signals)
    return replace(changed, parameters=(*model.parameters, *params), labels=labels)


def loop_signal(model: Model, name: str) -> str:
    """Returns the signal that `name` is or only shows. Raises InputError if it is in no loop."""
    shown = name
    while item := item_of(model, shown):
        if shown in cone(model, symbols_in(equation := equation_of(item))):
            return shown
        if not isinstance(item, Signal) or equation.op != "symbol":
            break
        shown = equation.value
    hint = "Name a signal that affects itself through the plant, such as the controller's output."
    raise InputError(f"'{model.label(name)}' is not in a feedback loop", hint=hint)


def broken_at(model: Model, name: str) -> tuple[Model, Signal]:
    """Puts a new signal, which only passes `name` on, into its wire. Returns that signal too.

    What is outside the loop still reads the original. So does the signal's own block, as a
    controller's anti-windup must, unless the whole loop lies within that block.
    """
    items = items_of(model)
    upstream = set(cone(model, [name])) & items.keys()
    readers = [items[x] for x in upstream if name in symbols_in(equation_of(items[x]))]
    readers = [item for item in readers if item.block != items[name].block] or readers
    key = f"{name}@broken"
    while key in items:  # the wire may be perturbed already
        key += "_"
    passed = replace(
        forced_signal(items[name], symbol(name), items[name].position), name=key, block=""
    )
    rewired = {
        item.name: substitute(equation_of(item), {name: symbol(passed.name)}) for item in readers
    }
    labels = {**model.labels, passed.name: model.label(name)}
    changed = replace(with_equations(model, rewired), labels=labels)
    return with_signals(changed, {passed.name: passed}), passed


@dataclass(frozen=True)
class Perturbation:
    """A wire that carried x(t) carries around + gain·(x(t − ticks·step) − around) + offset."""

    gain: Expr = ONE
    ticks: int = 0
    around: Expr = ZERO  # also what the delay holds at first
    offset: Expr = ZERO


def perturbed(model: Model, name: str, change: Perturbation) -> Model:
    model, passed = broken_at(model, name)
    if change.ticks:
        late = Delay(
            f"{passed.name}_late", passed.expr, change.ticks, change.around, "", EVERY_TICK,
            passed.position, passed.unit,
        )  # fmt: skip
        labels = {**model.labels, late.name: model.label(name)}
        model = replace(model, delays={**model.delays, late.name: late}, labels=labels)
        passed = replace(passed, expr=symbol(late.name), clock=EVERY_TICK, solver=CONTINUOUS)
    value = change.around + change.gain * (passed.expr - change.around) + change.offset
    return with_signals(model, {passed.name: replace(passed, expr=value)})
