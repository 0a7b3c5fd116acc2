"""The obligations of a Lyapunov function, and the bound that follows from them.

Let U ≥ |u| at all times. Each function has an excess e over the level that U allows. The
obligations say that e falls at the given rate while e is positive.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any

from flatloop.model.analysis.derivatives import can_jump, can_slide, rate_of
from flatloop.model.analysis.domain import domain_of
from flatloop.model.ir.expr import ZERO, Expr, apply, combine, number, symbol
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
    total,
    variables,
    where,
)
from flatloop.verify.checker.certificates import (
    LINEAR_GAIN,
    LyapunovFunction,
    LyapunovMatrix,
    MaxNorm,
    ParamCases,
    Polytopic,
    PowerBounded,
    Powers,
    require,
)
from flatloop.verify.checker.dynamics import Dynamics, IssBound, rounded_down, rounded_up
from flatloop.verify.checker.linear_gain import linear_bound, polytopic_bound
from flatloop.verify.checker.linear_systems import is_positive_definite
from flatloop.verify.solver.prover import Obligation

SUP, EXCESS = symbol("sup|u|"), symbol("excess of V")  # no param can have these names
_NEAR = Fraction(1, 10**6)  # a state is near its limit within this fraction of the excess
SHAPES: dict[str, Callable[[Expr], Expr]] = {
    "": lambda e: e,
    "min(b, 1)": lambda e: apply("min", e, 1),
    "min(b^3, 1)": lambda e: apply("min", apply("square", e) * e, 1),
    "min(b^5, 1)": lambda e: apply("min", apply("pow", e, 5), 1),
}


def checked_bound(
    dynamics: Dynamics, function: LyapunovFunction, in_time: Callable[[], object]
) -> tuple[IssBound, list[Obligation]]:
    """Returns a bound, and the obligations on which it rests."""
    require(isinstance(function, LyapunovMatrix) or not dynamics.start, "it ignores the start")
    if isinstance(function, ParamCases):
        return _in_cases(dynamics, function, in_time)
    obligations: list[Obligation] = []
    if isinstance(function, LyapunovMatrix):
        bound = linear_bound(dynamics, function, in_time)
    elif isinstance(function, Polytopic):
        bound = polytopic_bound(dynamics, function.matrix, in_time)
    else:
        require(
            function.rate > 0 and (dynamics.is_flow or function.rate <= 1), "its rate is malformed"
        )
        require(
            dynamics.gain if function.gain is None else function.gain >= 0, "its gain is malformed"
        )
        gain = (dynamics.gain or ZERO) if function.gain is None else number(function.gain)
        if isinstance(function, MaxNorm):
            sizes = {len(function.reach), len(function.weights), len(dynamics.states)}
            require(len(sizes) == 1, "it has the wrong size")
            overshoot = rounded_up(_overshoot(dynamics, function))
            bound = IssBound(function.gain, function.rate, dynamics.period, overshoot)
            bound = replace(bound, shape=function.shape, powers=function.powers)
            obligations = list(_max_norm_falls(dynamics, function, gain))
        else:
            bound = _power_bound(dynamics, function)
            obligations = [*is_bounded_below(dynamics, function), *_falls(dynamics, function, gain)]
    if dynamics.gain:
        require(bound.is_linear, "the claimed gain is linear")
        goal = ge(dynamics.gain, bound.gain or 0)
        obligations.append(Obligation("the gain is as claimed", dynamics.ranges, goal))
    return replace(bound, since=dynamics.since), obligations


def reads_params(function: LyapunovFunction, dynamics: Dynamics) -> bool:
    if isinstance(function, PowerBounded):
        return not set(dynamics.params).isdisjoint(variables(expression_of(dynamics, function)))
    return isinstance(function, ParamCases)


def _in_cases(
    dynamics: Dynamics, cases: ParamCases, in_time: Callable[[], object]
) -> tuple[IssBound, list[Obligation]]:
    conditions = [condition for condition, _ in cases.parts]
    is_of_params = set(variables(*conditions)) <= set(dynamics.params)
    require(conditions and is_of_params, "there must be cases, and they may read only params")
    obligations = [
        Obligation("the cases cover the params' ranges", dynamics.ranges, any_of(conditions))
    ]
    bounds = []
    for condition, function in cases.parts:
        part = replace(dynamics, ranges=(*dynamics.ranges, condition))
        bound, more = checked_bound(part, function, in_time)
        require(bound.overshoot and not bound.shape, "a case must decay exponentially from |x(0)|")
        require(bound.is_linear, "a case must have a linear gain")
        bounds.append(bound)
        obligations += more
    gains = [bound.gain for bound in bounds if bound.gain is not None]
    worst = replace(
        bounds[0],
        gain=max(gains) if len(gains) == len(bounds) else None,
        rate=min(bound.rate for bound in bounds),
        overshoot=max(bound.overshoot or Fraction(1) for bound in bounds),
    )
    return worst, obligations


def _input_level(dynamics: Dynamics, powers: Powers = LINEAR_GAIN) -> tuple[Expr, list[Expr]]:
    """SUP stands for a root of U, so that all powers of it are whole."""
    require(min(powers) > 0, "its gain does not vanish with the input")
    root = math.lcm(*(power.denominator for power in powers))
    size = apply("pow", SUP, root)
    level = combine("max", [apply("pow", SUP, power * root) for power in dict.fromkeys(powers)])
    limits = [ge(SUP, 0), *(between(-size, u, size) for u in dynamics.inputs)]
    return (level if dynamics.inputs else ZERO), limits


def _overshoot(dynamics: Dynamics, norm: MaxNorm) -> Fraction:
    return max(norm.weights) * 2 if dynamics.between else max(norm.weights[: dynamics.listed])


def _max_norm_falls(dynamics: Dynamics, norm: MaxNorm, gain: Expr) -> Iterator[Obligation]:
    is_scaled = (
        min(norm.weights) >= 1 and min(norm.reach) >= 0 and max(norm.reach[: dynamics.listed]) <= 1
    )
    require(is_scaled and norm.shape in SHAPES, "its weights are malformed")
    level, given = _input_level(dynamics, norm.powers)
    limits = [gain * r * level + EXCESS * w for r, w in zip(norm.reach, norm.weights, strict=True)]
    given += [between(-limit, x, limit) for x, limit in zip(dynamics.states, limits, strict=True)]
    given += [gt(EXCESS, 0) if dynamics.is_flow else ge(EXCESS, 0), *dynamics.ranges]
    fall = where(dynamics.decays, SHAPES[norm.shape](EXCESS) * norm.rate, 0)
    rows = zip(
        dynamics.names, dynamics.states, dynamics.equations, limits, norm.weights, strict=True
    )
    # Where the derivatives jump, the state may slide along an edge between two limits. It then
    # moves by a mix of the nearby derivatives, so all of them must point inwards.
    slides = len(dynamics.states) > 1 and can_jump(dynamics.equations, dynamics.states)
    for name, x, equation, limit, weight in rows:
        for sign, side in ((1, "above"), (-1, "below")):
            title, facts = f"{name} is drawn in from {side}", [*given, dynamics.assumed]
            if dynamics.is_flow:
                at = ge(x * sign, limit - EXCESS * _NEAR) if slides else eq(x * sign, limit)
                yield Obligation(title, [at, *facts], le(equation * sign, -fall * weight))
            else:
                yield Obligation(title, facts, le(equation * sign, limit - fall * weight))
    limit = gain * level + EXCESS * _overshoot(dynamics, norm)
    for so_far in dict.fromkeys(assumed for _, assumed in dynamics.between):
        inside = (between(-limit, x, limit) for x, assumed in dynamics.between if assumed is so_far)
        yield Obligation("the state is bounded within a period", [*given, so_far], all_of(inside))


def quadratic_form(states: Sequence[Expr], p: Any) -> Expr:
    pairs = combinations_with_replacement(range(len(states)), 2)
    return total(
        number(Fraction(p[i, j]) * (1 + (i != j)))
        * (apply("square", states[i]) if i == j else states[i] * states[j])
        for i, j in pairs
        if p[i, j]
    )


def expression_of(dynamics: Dynamics, v: PowerBounded) -> Expr:
    return (
        v.function if isinstance(v.function, Expr) else quadratic_form(dynamics.states, v.function)
    )


def is_bounded_below(dynamics: Dynamics, v: PowerBounded) -> Iterator[Obligation]:
    """Shows that V is continuous, is 0 at the origin, and is at least floor·|x|^power."""
    require(v.floor > 0 and v.power in (1, 2, 4), "its floor or power is malformed")
    require(not dynamics.between, "it may read only params, and states that share one rate")
    function, states = v.function, dynamics.states
    if not isinstance(function, Expr):
        is_square = function.shape == (len(states),) * 2 and (function == function.T).all()
        require(is_square and v.power == 2, "its matrix is malformed")
        for i in range(dynamics.listed):
            lowered = function.copy()
            lowered[i, i] -= v.floor
            require(is_positive_definite(lowered), "it is not positive definite")
        return
    reads_states = set(variables(function)) <= {*states, *dynamics.params}
    require(reads_states, "it may read only params, and states that share one rate")
    require(not can_jump([function], states), "it is not continuous everywhere")
    slides = dynamics.is_flow and can_slide(
        [function], dict(zip(states, dynamics.equations, strict=True))
    )
    require(
        not slides,
        "it has corners and the derivatives jump, so the state may slide outwards on one",
    )
    (origin,) = replaced([function], dict.fromkeys(states, ZERO))
    sizes = (apply("pow", absolute(x), v.power) * v.floor for x in states)
    yield Obligation("it has a value everywhere", dynamics.ranges, domain_of(function))
    yield Obligation("it is 0 at the origin", dynamics.ranges, eq(origin, 0))
    yield Obligation(
        "it grows like a power of the state",
        dynamics.facts,
        all_of(ge(function, size) for size in sizes),
    )


def _falls(dynamics: Dynamics, v: PowerBounded, gain: Expr) -> Iterator[Obligation]:
    """The excess is V − floor·(gain·U)^power."""
    function, (level, given) = expression_of(dynamics, v), _input_level(dynamics)
    if len(dynamics.inputs) == 1:  # what is shown for U = |u| follows for every larger U
        level, given = dynamics.inputs[0] if v.power > 1 else absolute(dynamics.inputs[0]), []
    allowed = apply("pow", gain, v.power) * v.floor * apply("pow", level, v.power)
    excess = function - allowed
    equations = dict(zip(dynamics.states, dynamics.equations, strict=True))
    fall, given = where(dynamics.decays, excess * v.rate, 0), given + dynamics.facts
    if dynamics.is_flow:
        yield Obligation(
            "V falls", [gt(excess, 0), *given], le(rate_of(function, equations), -fall)
        )
    else:
        (after,) = replaced([function], equations)
        yield Obligation("V falls", [gt(excess, 0), *given], le(after, function - fall))
        yield Obligation("V stays within its level", [le(excess, 0), *given], le(after, allowed))


def _power_bound(dynamics: Dynamics, v: PowerBounded) -> IssBound:
    overshoot = None
    if not isinstance(v.function, Expr):
        overshoot = rounded_up(float(abs(v.function).sum() / v.floor) ** 0.5 * (1 + 1e-12))
    rate = rounded_down(v.rate / v.power)  # (1 − r)^(1/p) ≤ 1 − r/p
    return IssBound(v.gain, rate, dynamics.period, overshoot, v.floor, v.power)
