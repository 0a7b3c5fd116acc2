"""The timing rules of docs/format.md, followed literally on a flat model.

It shares nothing with the scheduler, the passes or the printers, and tests every value for faults.
"""

import math
import operator
from fractions import Fraction

from flatloop.model.analysis.evaluation import value_of

_PLAIN = {
    "div": operator.truediv,
    "square": lambda x: x * x,
    "pow": math.pow,
    "not": operator.not_,
    "real": float,
    "min": min,
    "max": max,
    "clamp": lambda x, low, high: min(max(x, low), high),
    "sign": lambda x: (x > 0) - (x < 0),
    "step": lambda x: x >= 0,
    "atan2": lambda y, x: math.atan2(y + 0.0, x + 0.0),
}


def evaluate(expr, values):
    if expr.op == "symbol":
        return values[expr.value]
    if expr.is_constant and (value := value_of(expr)) is not None:
        return float(value)
    first = evaluate(expr.args[0], values)
    if expr.op == "where":
        return evaluate(expr.args[1 if first else 2], values)
    if expr.op in ("and", "or"):
        return evaluate(expr.args[1], values) if bool(first) == (expr.op == "and") else first
    function = _PLAIN.get(expr.op) or getattr(operator, expr.op, None) or getattr(math, expr.op)
    result = float(function(first, *(evaluate(arg, values) for arg in expr.args[1:])))
    if not math.isfinite(result):
        raise ArithmeticError
    return result


def run_model(model, inputs):
    """A row of outputs for each mapping of inputs, up to the first fault."""
    shown = {p.symbol: evaluate(p.value, {}) for p in model.parameters}
    stored = {name: evaluate(s.initial, shown) for name, s in model.states.items()}
    queues = {name: [evaluate(d.initial, shown)] * d.length for name, d in model.delays.items()}
    queues |= {(name, stage): queues[name] for name in list(queues) for stage in range(4)}
    shown |= stored | {name: queues[name][0] for name in model.delays}
    shown |= dict.fromkeys(model.signals, 0.0)
    rows = []
    for tick, given in enumerate(inputs):
        try:
            rows.append(_tick(model, tick, shown | given, shown, stored, queues))
        except (ArithmeticError, ValueError):
            break
    return rows


def _tick(model, tick, now, shown, stored, queues):
    def due(items):
        return [item for item in items.values() if item.clock.is_due(tick)]

    now["t"] = float(tick * model.step)
    now |= {state.name: stored[state.name] for state in due(model.states)}
    now |= {delay.name: queues[delay.name][0] for delay in due(model.delays)}
    for signal in due(model.signals):
        now[signal.name] = evaluate(signal.expr, now)
    for delay in due(model.delays):
        queues[delay.name] = [*queues[delay.name][1:], evaluate(delay.source, now)]
    stored |= {s.name: evaluate(s.update, now) for s in due(model.states) if s.solver is None}
    for name, solver in model.solvers.items():
        if solver.clock.is_due(tick):
            stored |= _solver_step(model, name, solver, tick, now, queues)
    if not all(map(math.isfinite, stored.values())):
        raise ArithmeticError
    shown |= now
    return [now[output.signal] for output in model.outputs]


def _solver_step(model, name, solver, tick, now, queues):
    states = [state for state in model.states.values() if state.solver == name]
    h = model.step * solver.clock.period
    lines = [delay for delay in model.delays.values() if delay.solver == name]
    exprs = [*(state.update for state in states), *(delay.source for delay in lines)]
    needed, entering = {n for expr in exprs for n in _cone(model, expr, name)}, {}

    inside = model.step / 2**16 if solver.avoids_jumps else 0
    jumped = {signal.state: now[signal.name] for signal in model.signals.values() if signal.state}
    start = {state.name: jumped.get(state.name, now[state.name]) for state in states}

    def slopes(stage, previous):
        part = (0, Fraction(1, 2), Fraction(1, 2), 1)[stage]
        values = now | {"t": float(tick * model.step + min(max(part * h, inside), h - inside))}
        values |= {x: start[x] + float(part * h) * previous[x] for x in start}
        if part or inside:
            values |= {delay.name: queues[delay.name, stage][0] for delay in lines}
        for signal in model.signals.values():
            if signal.name in needed:
                own = values[signal.state] if signal.state else evaluate(signal.expr, values)
                values[signal.name] = own
        for delay in lines:
            entering[delay.name, stage] = evaluate(delay.source, values)
        return {state.name: evaluate(state.update, values) for state in states}

    k1 = {state.name: evaluate(state.update, now) for state in states}
    if solver.method == "euler":
        return {x: start[x] + float(h) * k1[x] for x in k1}
    k1 = slopes(0, k1)
    k2 = slopes(1, k1)
    k3 = slopes(2, k2)
    k4 = slopes(3, k3)
    queues |= {key: [*queues[key][1:], new] for key, new in entering.items()}
    return {x: start[x] + float(h / 6) * (k1[x] + 2 * k2[x] + 2 * k3[x] + k4[x]) for x in k1}


def _cone(model, expr, solver):
    signal = model.signals.get(expr.value) if expr.op == "symbol" else None
    if signal and signal.solver == solver:
        return {signal.name} | _cone(model, signal.expr, solver)
    return {name for arg in expr.args for name in _cone(model, arg, solver)}
