"""The params that decide at which tick something jumps.

Where they are constants, `floor(t/period)` and its like are worked out exactly. As run-time values
they would be rounded first, and a run of a sweep could jump one tick away from the single run.
"""

from __future__ import annotations

from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.ir.expr import TIME, Expr, symbols_in, walk
from flatloop.model.ir.model import Model
from flatloop.model.ir.operators import JUMPS

_RATIONAL = ("add", "sub", "mul", "div", "neg")


def timing_params(model: Model) -> set[str]:
    names = {item.symbol: item.name for item in model.parameters}
    roots = map(equation_of, items_of(model).values())
    rational: set[Expr] = set()  # functions of time and params alone
    found: set[str] = set()
    for expr in walk(*roots):
        is_leaf = expr.op == "number" or (expr.op == "symbol" and expr.value in names)
        if expr is TIME or is_leaf or (expr.op in _RATIONAL and rational.issuperset(expr.args)):
            rational.add(expr)
        elif expr.op in JUMPS and rational.issuperset(expr.args) and not _is_exact(expr):
            read = symbols_in(expr)
            found.update(names[name] for name in read if name in names and "t" in read)
    return found


def _is_exact(jump: Expr) -> bool:
    """Says whether a jump is on the same tick with a run-time param as with a constant.

    That holds for `t >= start` and `step(t - start)`, which compare two numbers that were each
    rounded once.
    """
    if jump.op in ("step", "sign") and jump.args[0].op == "sub":
        jump = jump.args[0]
    return jump.op not in ("floor", "ceil", "mod") and not any(arg.args for arg in jump.args)
