"""Closes a loop that an assumption describes, as in `assume: measured == plant.x`.

A run meets such an assumption only if the input follows the state, which no constant input does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flatloop.model.analysis.signal_order import dependency_order
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.formulas import all_of, conjuncts
from flatloop.model.ir.model import EVERY_TICK, Model, Signal
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.safety import range_condition
from flatloop.verify.replay import load, pieces
from flatloop.verify.verdict import Counterexample
from flatloop.verify.watches import with_watches


def closed_loop(model: Model, check: Check, fed: list[str]) -> tuple[Model, Check] | None:
    """Returns a model that computes each such input at the ticks, and the check for that model."""
    inputs = {symbol(item.name): item for item in model.inputs if item.name not in fed}
    closed, others = dict[str, Signal](), list[Expr]()
    for part in conjuncts(all_of(check.assumptions)):
        sides = (part.args, part.args[::-1]) if part.op == "eq" else ()
        found = [(a, b) for a, b in sides if a in inputs and not b.is_constant]
        if found:
            item = inputs.pop(found[0][0])
            closed[item.name] = Signal(
                item.name, found[0][1], "", "local", EVERY_TICK, None, item.position
            )
            part = range_condition(item)
        others.append(part)
    try:
        signals = dependency_order({**closed, **model.signals}, model.labels) if closed else []
    except InputError:  # the input would read itself
        return None
    kept = tuple(item for item in model.inputs if item.name not in closed)
    changed = replace(model, inputs=kept, signals={signal.name: signal for signal in signals})
    return (
        (changed, replace(check, assumptions=tuple(conjuncts(all_of(others))))) if closed else None
    )


def opened(found: Counterexample, closed: Model, names: list[str]) -> Counterexample:
    """Adds what the closed loop computed to the run's inputs, so that the diagram can replay it."""
    (run,), position = found.runs, closed.signals[names[0]].position
    program = with_watches(
        schedule(closed), [(symbol(name), EVERY_TICK) for name in names], position
    )
    columns = np.vstack([rows for _, rows, _ in pieces(load(program, run), run)]).T
    inputs = {**run.inputs, **dict(zip(names, columns, strict=True))}
    return replace(found, runs=(replace(run, inputs=inputs),))
