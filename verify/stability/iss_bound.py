"""A proved bound |x(t)| ≤ β(|x(0)|, t) + γ·sup|u|, and how it is shown."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from flatloop.model.display import show_time
from flatloop.model.ir.expr import Expr, symbol
from flatloop.model.ir.formulas import replaced, variables
from flatloop.model.ir.notation import show
from flatloop.verify.phrases import exact
from flatloop.verify.verdict import Formula


@dataclass(frozen=True)
class IssBound:
    method: str
    function: Formula
    gain: Fraction | None  # None stands for the claimed gain, which depends on params
    # For a flow, β decays at this rate per second. For an update, β loses this fraction of itself
    # in each period.
    rate: Fraction
    period: Fraction | None
    overshoot: Fraction | None = Fraction(1)  # if None, β starts from `start`
    start: tuple[str, str] = ("", "")  # as text and as LaTeX
    shape: str = ""  # the key in SHAPES, if the decay is slower than exponential
    needs_constant_params: bool = False

    def decay_rate(self) -> float | None:
        """Returns the rate per second, as in exp(−rate·t), or None for a slower kind of decay."""
        if self.shape:
            return None
        if self.period is None:
            return float(self.rate)
        return -math.log1p(-min(float(self.rate), 1 - 1e-12)) / float(self.period)

    def formula(self, claimed: str, has_input: bool, is_conditional: bool) -> Formula:
        gain = claimed if self.gain is None else exact(self.gain)
        if self.overshoot is None:
            start, start_tex = self.start
        else:
            factor = "" if self.overshoot == 1 else exact(self.overshoot)
            start, start_tex = f"{factor}{'·' * bool(factor)}|x(0)|", rf"{factor}\,|x(0)|"
        time = "s" if is_conditional else "t"
        if self.shape:
            fall = f"{exact(self.rate)}·{self.shape}"
            decay = f"b' = -{fall}" if self.period is None else f"b falls by {fall} each period"
            text, tex, notes = "b(t)", "b(t)", [f"b(0) = {start} and {decay}"]
        elif self.period is None:
            rate = exact(self.rate)
            text, tex, notes = (
                f"exp(-{rate}·{time})·{start}",
                rf"e^{{-{rate}\,{time}}}\,{start_tex}",
                [],
            )
        else:
            kept = exact(1 - self.rate)
            text, tex = f"{kept}^k·{start}", rf"{kept}^{{k}}\,{start_tex}"
            notes = [f"k counts periods of {show_time(self.period)}"]
        if is_conditional:
            is_timed = self.period is None and not self.shape
            notes = ["s is the time"] if is_timed else notes
            notes[-1] += " in which the condition holds"
        if has_input:
            text, tex = f"{text} + {gain}·sup|u|", rf"{tex} + {gain}\,\sup|u|"
        where = f", where {'; '.join(notes)}" if notes else ""
        return Formula("bound", f"|x(t)| <= {text}{where}", rf"|x(t)| \le {tex}")


def rounded_up(value: Fraction | float, digits: int = 4) -> Fraction:
    if not value:
        return Fraction(0)
    scale: Fraction = Fraction(10) ** (digits - 1 - math.floor(math.log10(abs(float(value)))))
    return math.ceil(Fraction(value) * scale) / scale


def rounded_down(value: Fraction | float, digits: int = 3) -> Fraction:
    return -rounded_up(-value, digits)


def lyapunov_formula(function: Expr, labels: dict[Expr, str]) -> Formula:
    import sympy as sp

    from flatloop.model.symbolic import to_sympy

    plain = {leaf: symbol(labels.get(leaf, leaf.value)) for leaf in variables(function)}
    (named,) = replaced([function], plain)
    return Formula("Lyapunov", f"V = {show(named)}", f"V = {sp.latex(to_sympy(named))}")
