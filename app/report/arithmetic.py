"""A plot's expression, worked out from recorded signals.

It stays out of the generated code, so that a plot can never make a run fault. Where generated code
would have faulted, the plot has a gap.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flatloop.model.ir.expr import Expr, reduce
from flatloop.report.page import Array

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative,
    "square": np.square, "pow": np.power, "mod": np.mod, "abs": np.abs, "sign": np.sign,
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal,
    "gt": np.greater, "ge": np.greater_equal, "not": np.logical_not, "real": np.asarray,
    "min": np.minimum, "max": np.maximum, "clamp": np.clip, "floor": np.floor, "ceil": np.ceil,
    "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "tanh": np.tanh,
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": lambda y, x: np.arctan2(y + 0.0, x + 0.0),
    "step": lambda x: x >= 0,
    "where": np.where,
    "and": lambda first, second: np.where(first, second, 0),
    "or": lambda first, second: np.where(first, 1, second),
}  # fmt: skip
_LAZY = ("where", "and", "or")  # a gap in a branch that is not taken does not count


def values_of(root: Expr, signals: Mapping[str, Array]) -> Array:
    """`signals` includes `t`."""

    def visit(expr: Expr, args: list[Any]) -> Any:
        if expr.op == "symbol":
            return signals[expr.value]
        if not expr.args:
            return np.pi if expr.op == "pi" else float(expr.value)
        result = np.asarray(_FUNCTIONS[expr.op](*args), dtype=float)
        is_sound = np.isfinite(result)
        for arg in args[:1] if expr.op in _LAZY else args:
            is_sound = is_sound & np.isfinite(arg)
        return np.where(is_sound, result, np.nan)

    with np.errstate(all="ignore"):
        return np.broadcast_to(reduce(root, visit), signals["t"].shape)
