"""Shows a proved bound, and its Lyapunov function, as text and as LaTeX."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from flatloop.model.display import show_time
from flatloop.model.ir.claims import Iss
from flatloop.model.ir.expr import ZERO, Expr, symbol
from flatloop.model.ir.formulas import replaced, variables
from flatloop.model.ir.model import Model
from flatloop.model.ir.notation import show
from flatloop.verify.checker.certificates import (
    LyapunovFunction,
    LyapunovMatrix,
    MaxNorm,
    ParamCases,
    Polytopic,
)
from flatloop.verify.checker.dynamics import Dynamics, IssBound
from flatloop.verify.checker.lyapunov import expression_of, quadratic_form
from flatloop.verify.phrases import exact, listed, written
from flatloop.verify.verdict import Formula


def bound_formula(model: Model, claim: Iss, bound: IssBound) -> Formula:
    is_conditional = claim.decays_while is not None
    gain = f"({written(model, claim.gain or ZERO)})" if bound.gain is None else exact(bound.gain)
    if bound.overshoot is None:
        scaled = f"V(0)/{exact(bound.floor)}"
        start, start_tex = f"({scaled})^(1/{bound.power})", rf"({scaled})^{{1/{bound.power}}}"
    else:
        factor = "" if bound.overshoot == 1 else exact(bound.overshoot)
        start, start_tex = f"{factor}{'·' * bool(factor)}|x(0)|", rf"{factor}\,|x(0)|"
    time = "s" if is_conditional else "t"
    if bound.shape:
        fall = f"{exact(bound.rate)}·{bound.shape}"
        decay = f"b' = -{fall}" if bound.period is None else f"b falls by {fall} each period"
        text, tex = start.replace("|x(0)|", "b(t)"), start_tex.replace("|x(0)|", "b(t)")
        notes = [f"b(0) = |x(0)| and {decay}"]
    elif bound.period is None:
        rate = exact(bound.rate)
        text, tex, notes = (
            f"exp(-{rate}·{time})·{start}",
            rf"e^{{-{rate}\,{time}}}\,{start_tex}",
            [],
        )
    else:
        kept = exact(1 - bound.rate)
        text, tex = f"{kept}^k·{start}", rf"{kept}^{{k}}\,{start_tex}"
        notes = [f"k counts periods of {show_time(bound.period)}"]
    if is_conditional:
        is_timed = bound.period is None and not bound.shape
        notes = ["s is the time"] if is_timed else notes
        notes[-1] += " in which the condition holds" + " at an update" * bool(bound.period)
    if claim.input:
        size, size_tex = _input_size(bound)
        text, tex = f"{text} + {gain}·{size}", rf"{tex} + {gain}\,{size_tex}"
    since = f", from t = {show_time(bound.since)} on" if bound.since else ""
    where = f", where {'; '.join(notes)}" if notes else ""
    return Formula("bound", f"|x(t)| <= {text}{where}{since}", rf"|x(t)| \le {tex}")


def _input_size(bound: IssBound) -> tuple[str, str]:
    powers = dict.fromkeys(bound.powers)
    text = ", ".join("sup|u|" + f"^({power})" * (power != 1) for power in powers)
    tex = ", ".join(r"\sup|u|" + f"^{{{power}}}" * (power != 1) for power in powers)
    return (text, tex) if len(powers) == 1 else (f"max({text})", rf"\max({tex})")


def described(model: Model, dynamics: Dynamics, function: LyapunovFunction) -> tuple[str, Formula]:
    """Returns the method in words, and the Lyapunov function."""
    if isinstance(function, MaxNorm):
        return "a Lyapunov function that falls whenever it is above the input's level", _max_norm(
            model, dynamics, function
        )
    if isinstance(function, LyapunovMatrix):
        method = "linear: a Lyapunov matrix checked exactly, and the impulse response summed"
        return method, _matrix(model, dynamics, function.p)
    if isinstance(function, Polytopic):
        method = (
            "a quadratic Lyapunov function, checked exactly at each corner of the weights' ranges"
        )
        return method, _matrix(model, dynamics, function.matrix.p)
    if isinstance(function, ParamCases):
        formula = Formula(
            "Lyapunov", "V = x'·P·x, with P depending on the params", r"V = x^\top P x"
        )
        return "a quadratic Lyapunov function for each part of the params' ranges", formula
    method = "a quadratic Lyapunov function, found numerically and checked by the solver"
    if function.function is dynamics.lyapunov:
        method = "the Lyapunov function that was given"
    return method, _expression(model, dynamics, expression_of(dynamics, function))


def _max_norm(model: Model, dynamics: Dynamics, norm: MaxNorm) -> Formula:
    rows = zip(map(model.label, dynamics.names), norm.weights, strict=True)
    parts = [f"|{name}|" + f"/{exact(weight)}" * (weight != 1) for name, weight in rows]
    text = parts[0] if len(parts) == 1 else f"max({listed(parts)})"
    tex = "|x|" if len(parts) == 1 else r"\max_i |x_i|" + "/w_i" * (max(norm.weights) > 1)
    return Formula("Lyapunov", f"V = {text}", f"V = {tex}")


def _matrix(model: Model, dynamics: Dynamics, p: Any) -> Formula:
    if len(p) > 4:
        return Formula("Lyapunov", f"V = x'·P·x, with P of {len(p)} by {len(p)}", r"V = x^\top P x")
    short = np.array([[Fraction(f"{x:.6g}") for x in row] for row in p])
    found = _expression(model, dynamics, quadratic_form(dynamics.states, short))
    return replace(found, text=f"{found.text} (to 6 digits)")


def _expression(model: Model, dynamics: Dynamics, function: Expr) -> Formula:
    import sympy as sp

    from flatloop.model.symbolic import to_sympy

    owners = dict(zip(dynamics.states, dynamics.names, strict=True))
    plain = {x: symbol(model.label(owners.get(x, x.value))) for x in variables(function)}
    (named,) = replaced([function], plain)
    return Formula("Lyapunov", f"V = {show(named)}", f"V = {sp.latex(to_sympy(named))}")
