"""Finds an equilibrium by Newton's method, with time, params and inputs held still."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

import numpy as np

from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.analysis.derivatives import constant, differentiate, variable
from flatloop.model.ir.expr import Expr, symbol, symbols_in
from flatloop.model.ir.formulas import rewritten
from flatloop.model.ir.model import Model
from flatloop.model.ir.operators import STAIRCASES
from flatloop.model.rewiring import with_equations
from flatloop.runtime.logs.feed import Array

Point = dict[str, float]  # the values of time, params, inputs, states and delays
_MOST_STEPS, _MOST_HALVINGS = 40, 8
_AT_REST = 1e-10  # of the size of an equation's terms


def with_ramps(model: Model, moving: Collection[str]) -> Model:
    """Replaces each staircase that reads `moving` by the ramp through the middle of its steps.

    A loop with a quantiser seldom has an exact equilibrium: it hunts between two steps.
    """

    def ramp(expr: Expr) -> Expr:
        if expr.op in STAIRCASES and any(name in moving for name in symbols_in(expr)):
            return expr.args[0] + Fraction(1 if expr.op == "ceil" else -1, 2)
        return expr

    items = items_of(model)
    new = dict(zip(items, rewritten([*map(equation_of, items.values())], ramp), strict=True))
    if all(new[name] is equation_of(item) for name, item in items.items()):
        return model
    return with_equations(model, new)


def residuals(
    model: Model, point: Mapping[str, float], unknowns: Sequence[str], past_limits: bool = False
) -> tuple[Array, Array]:
    """Returns each unknown's derivative, or its change in one update, and their Jacobian."""
    known = {name: constant(value) for name, value in point.items()}
    known |= {name: variable(point[name], index) for index, name in enumerate(unknowns)}
    for name, signal in model.signals.items():
        known[name] = differentiate(signal.expr, known, past_limits)
    values, jacobian = np.zeros(len(unknowns)), np.zeros((len(unknowns), len(unknowns)))
    restarts = model.restarts
    for row, name in enumerate(unknowns):
        state = model.states.get(name)
        equation = equation_of(state or model.delays[name])
        if state and name in restarts:  # it rests if its jump undoes what one step adds
            equation += (symbol(restarts[name]) - symbol(name)) / (model.step * state.clock.period)
        found = differentiate(equation, known, past_limits)
        values[row] = found.value
        jacobian[row, list(found.gradient)] = list(found.gradient.values())
        if not (state and state.solver is not None):
            values[row] -= point[name]
            jacobian[row, row] -= 1
    return values, jacobian


def is_at_rest(values: Array, jacobian: Array, x: Array, tolerance: float = _AT_REST) -> bool:
    """Compares each residual with its terms, so that the states' units do not matter."""
    sizes = np.abs(jacobian) @ (np.abs(x) + 1e-3 * np.abs(x).max(initial=0) + 1e-6)
    return bool((np.abs(values) <= tolerance * sizes).all())


def newton(
    model: Model, guess: Point, unknowns: Sequence[str], past_limits: bool = False
) -> tuple[Point, bool]:
    """Returns the last point, and whether it is an equilibrium.

    Each step is the shortest that solves the linear equations, so a state that can rest anywhere
    stays at its guess. With `past_limits`, the steps head out of a saturation, where the true
    Jacobian shows no way.
    """

    def at(x: Array) -> Point:
        return guess | dict(zip(unknowns, x.tolist(), strict=True))

    x = np.array([guess[name] for name in unknowns])
    values, jacobian = residuals(model, guess, unknowns, past_limits)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
                break
            if is_at_rest(values, jacobian, x):
                return at(x), True
            rows = np.abs(jacobian).max(axis=1)
            weights = 1 / np.where(rows > 0, rows, 1)
            step = np.linalg.lstsq(weights[:, None] * jacobian, -weights * values, rcond=1e-12)[0]
            size = np.linalg.norm(weights * values)
            for halving in range(_MOST_HALVINGS):
                moved = x + step / 2**halving
                values, jacobian = residuals(model, at(moved), unknowns, past_limits)
                if past_limits or np.linalg.norm(weights * values) < (1 - 1e-4) * size:
                    break
            else:
                break
            x = moved
    return at(x), False
