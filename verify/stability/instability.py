"""Finds exact witnesses that there is no ISS bound. In each witness, the inputs are constant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.analysis.affine import affine_forms
from flatloop.model.analysis.derivatives import can_jump
from flatloop.model.analysis.domain import domain_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.intervals import ranges_under
from flatloop.model.ir.expr import ONE, TRUE, ZERO, Expr, apply, combine, number, walk
from flatloop.model.ir.formulas import (
    absolute,
    all_of,
    any_of,
    between,
    eq,
    ge,
    gt,
    le,
    replaced,
    variables,
)
from flatloop.model.ir.interval import ANYTHING, NO
from flatloop.model.ir.operator_columns import Continuity
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.checker.dynamics import Dynamics
from flatloop.verify.checker.linear_systems import MOST_STATES
from flatloop.verify.phrases import exact
from flatloop.verify.sampling import Point
from flatloop.verify.solver.prover import Prover, holds_at, value_at
from flatloop.verify.stability.lyapunov_candidates import corners, jacobians_at
from flatloop.verify.stability.recurrences import has_stable_roots, recurrence

_TINY = Fraction(1, 10**9)


@dataclass(frozen=True)
class Witness:
    reason: str
    sources: dict[str, Fraction]  # inputs and params
    start: dict[str, Fraction]  # listed states
    stays: bool = False  # the start is an equilibrium


def held_constant(dynamics: Dynamics) -> Dynamics:
    """Returns the dynamics with one symbol for all the samples of each input.

    A proof must decay if `while` holds at any tick of a period. A witness needs it at every tick.
    """
    first = {name: leaf for leaf, name in reversed(dynamics.sources.items())}
    throughout = replace(dynamics, conditions=(all_of(dynamics.conditions),))
    return _substituted(throughout, {leaf: first[name] for leaf, name in dynamics.sources.items()})


def _substituted(dynamics: Dynamics, values: dict[Expr, Expr]) -> Dynamics:
    assumed, gain, *conditions = replaced(
        [dynamics.assumed, dynamics.gain or ZERO, *dynamics.conditions], values
    )
    kept = {leaf: name for leaf, name in dynamics.sources.items() if values.get(leaf, leaf) is leaf}
    return replace(
        dynamics,
        equations=tuple(replaced(dynamics.equations, values)),
        inputs=tuple(leaf for leaf in dynamics.inputs if leaf in kept),
        ranges=tuple(replaced(dynamics.ranges, values)),
        assumed=assumed,
        conditions=tuple(conditions),
        gain=dynamics.gain and gain,
        sources=kept,
    )


def fixed_at(dynamics: Dynamics, values: Point) -> Dynamics:
    return _substituted(dynamics, {leaf: number(value) for leaf, value in values.items()})


def _largest(values: Sequence[Expr]) -> Expr:
    return combine("max", [ZERO, *map(absolute, values)])


def _witness(dynamics: Dynamics, reason: str, values: Mapping[Expr, Fraction]) -> Witness:
    listed = zip(dynamics.names[: dynamics.listed], dynamics.states, strict=False)
    sources = {name: values[leaf] for leaf, name in dynamics.sources.items() if leaf in values}
    return Witness(reason, sources, {name: values.get(x, Fraction(0)) for name, x in listed})


def _holds_for_the_rest(
    dynamics: Dynamics, values: Point, given: Expr, goal: Expr, prover: Prover
) -> bool:
    """Tells whether `goal` and the assumptions hold with the symbols in `values` fixed.

    They must hold for every time and every other state that `given` and the ranges allow.
    """
    numbers = {leaf: number(value) for leaf, value in values.items()}
    wanted, *facts = replaced([all_of([goal, dynamics.assumed]), given, *dynamics.ranges], numbers)
    is_possible = prover.solve(facts).status == "sat"
    return is_possible and prover.solve([apply("not", wanted), *facts]).status == "unsat"


def stays_at_zero(dynamics: Dynamics, prover: Prover) -> bool:
    """Tells whether the state certainly stays at zero when there is no input."""
    still = _substituted(dynamics, dict.fromkeys((*dynamics.states, *dynamics.inputs), ZERO))
    return prover.solve([gt(_largest(still.equations), 0), *still.facts]).status == "unsat"


def equilibrium_witnesses(dynamics: Dynamics, prover: Prover) -> Iterator[Witness]:
    """Yields equilibria that are further from zero than the input can account for."""
    size, level = _largest(dynamics.states[: dynamics.listed]), _largest(dynamics.inputs)
    pairs = list(zip(dynamics.states, dynamics.equations, strict=True))
    rests = all_of(
        [dynamics.decays, *(eq(equation, ZERO if dynamics.is_flow else x) for x, equation in pairs)]
    )
    hidden = [eq(x, 0) for x in dynamics.states[dynamics.listed :]]
    cases = [(eq(level, 0), "with no input, the state stays where it is, and never decays")]
    if dynamics.gain:
        reason = "the state stays where it is, further out than the claimed gain allows"
        cases.append((gt(size, dynamics.gain * level), reason))
    for condition, reason in cases:
        for preferred in (between(Fraction(1, 2), size, 1), gt(size, 0)):
            answer = prover.solve([rests, condition, preferred, *hidden, *dynamics.facts])
            if answer.values:
                own = (*dynamics.states, *dynamics.sources)
                values = {leaf: answer.values.get(leaf, Fraction(0)) for leaf in own}
                if _holds_for_the_rest(
                    dynamics, values, TRUE, all_of([rests, condition, preferred]), prover
                ):
                    yield replace(_witness(dynamics, reason, values), stays=True)


def escape_witnesses(dynamics: Dynamics, prover: Prover) -> Iterator[Witness]:
    """Yields constant inputs under which a state that starts far enough out never comes back."""
    level = _largest(dynamics.inputs) + 1
    for name, x, equation in zip(
        dynamics.names[: dynamics.listed], dynamics.states, dynamics.equations, strict=False
    ):
        if dynamics.is_flow:
            sides = [(x, equation, ">="), (-x, -equation, "<=")]
        else:
            sides = [
                (absolute(x), absolute(equation) - absolute(x), ""),
                (x, equation - x, ">="),
                (-x, x - equation, "<="),
            ]
        for size, growth, relation in sides:
            stays = any_of([all_of([dynamics.decays, ge(growth, 0)]), ge(growth, _TINY)])
            aims = (ge(growth, size / 100), ge(growth, _TINY), stays)
            for aim in (all_of([aims[0], le(level, 1)]), *aims):
                answer = prover.solve([aim, ge(size, level * 10**9), *dynamics.facts])
                values = {leaf: answer.values.get(leaf, Fraction(0)) for leaf in dynamics.sources}
                for edge in (1, 100, 10**4, 10**9) if answer.values else ():
                    far = edge * max(1, value_at(level, values) // 1)
                    if _holds_for_the_rest(dynamics, values, ge(size, far), stays, prover):
                        first = Fraction(-far if relation == "<=" else far)
                        region = (
                            f"{name} {relation} {exact(first)}"
                            if relation
                            else f"|{name}| >= {far}"
                        )
                        reason = f"under this constant input, the state never shrinks once {region}"
                        yield _witness(dynamics, reason, values | {x: first})
                        break


def settings(dynamics: Dynamics) -> Iterator[tuple[Point, Dynamics]]:
    """Yields values of the params and other inputs that satisfy the assumptions when u = 0."""
    for values in corners(
        dynamics, [leaf for leaf in dynamics.sources if leaf not in dynamics.inputs]
    ):
        values |= dict.fromkeys(dynamics.inputs, Fraction(0))
        fixed = fixed_at(dynamics, values)
        if holds_at(
            all_of(
                [*(fact for fact in fixed.ranges if fact.is_constant), fixed.assumed, fixed.decays]
            ),
            values,
        ):
            yield values, fixed


def linear_part(dynamics: Dynamics) -> tuple[Any, bool] | None:
    """Returns the state matrix in Fractions, and whether the system is affine.

    For a smooth nonlinear system that rests at the origin, the matrix is the Jacobian there. For
    any other system, the result is None.
    """
    states = list(dynamics.states)
    if len(states) > MOST_STATES or not set(variables(*dynamics.equations)) <= set(states):
        return None
    forms = affine_forms(dynamics.equations)
    if all(form.keys() <= {*states, ONE} for form in forms):
        return np.array([[form.get(x, NO).middle for x in states] for form in forms]), True
    if len(states) > 8 or can_jump(dynamics.equations, states) or not _rests_smoothly(dynamics):
        return None
    return jacobians_at(dynamics, states, [{}])[0], False


def _rests_smoothly(dynamics: Dynamics) -> bool:
    """Tells whether the origin is an equilibrium, and is at no corner and no pole."""
    origin = dict.fromkeys(dynamics.states, Fraction(0))
    for expr in walk(*elementary(*dynamics.equations)):
        if (
            expr.args
            and not expr.is_constant
            and OPERATORS[expr.op].continuity is Continuity.CORNER
        ):
            values = [value_at(arg, origin) for arg in expr.args]
            corners = values[1:] or [Fraction(n) for n in (-1, 0, 1)]
            if any(abs(values[0] - corner) < _TINY for corner in corners):
                return False
    return all(holds_at(all_of([domain_of(x), eq(x, 0)]), origin) for x in dynamics.equations)


def unstable_modes(dynamics: Dynamics) -> Iterator[Witness]:
    """Yields a witness for each mode that the listed states excite and show without decay."""
    for values, fixed in settings(dynamics):
        if (found := linear_part(fixed)) is None:
            continue
        a, is_whole = found
        eye = np.eye(len(a), dtype=int).astype(object)
        if not is_whole:  # a linearisation proves instability only if a mode grows
            a = a - eye * _TINY * 1000 if dynamics.is_flow else a * (1 - _TINY)
        for j, x in enumerate(dynamics.states[: dynamics.listed]):
            start = {x: Fraction(1, 1 if is_whole else 1000)}
            for root in _lasting_modes(dynamics, a, eye[j]):
                reason = f"with no input, a mode does not decay: its eigenvalue is {root}"
                yield _witness(dynamics, reason, values | start)


def driven_modes(dynamics: Dynamics) -> Iterator[Witness]:
    """Yields a witness for each mode of a linear system that the input drives without decay.

    The mode must show in the listed states.
    """
    states, ranges = dynamics.states, ranges_under(elementary(*dynamics.ranges))
    for values, _ in settings(dynamics) if dynamics.listed < len(states) <= MOST_STATES else ():
        for u in dynamics.inputs:
            fixed = fixed_at(dynamics, {leaf: x for leaf, x in values.items() if leaf is not u})
            forms, (low, high) = affine_forms(fixed.equations), ranges.get(u, ANYTHING)
            level = Fraction(min(high, 1) or max(low, -1))
            is_linear = all(
                term in (*states, u, ONE) and weight.low == weight.high
                for form in forms
                for term, weight in form.items()
            )
            if level and is_linear and not variables(fixed.assumed, fixed.decays):
                both = np.array([[form.get(x, NO).low for x in (*states, u)] for form in forms])
                for root in _lasting_modes(dynamics, both[:, :-1], both[:, -1]):
                    reason = (
                        f"the input drives a mode that does not decay: its eigenvalue is {root}"
                    )
                    yield _witness(dynamics, reason, values | {u: level})


def _lasting_modes(dynamics: Dynamics, a: Any, start: Any) -> Iterator[str]:
    """Yields the worst eigenvalue of each listed state's response that does not decay.

    The response is that of the matrix `a` from the state `start`.
    """
    path = [start]
    for _ in range(2 * len(a)):
        path.append(a @ path[-1])
    for i in range(dynamics.listed):
        polynomial = recurrence([state[i] for state in path])
        if not has_stable_roots(polynomial, dynamics.is_flow):
            roots = np.roots([float(c) for c in polynomial])
            root = complex(max(roots, key=np.real if dynamics.is_flow else np.abs))
            yield f"{root:.6g}" if root.imag else f"{root.real:.6g}"
