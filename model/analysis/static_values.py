"""A static value depends only on params, so it changes only when a param is set."""

from __future__ import annotations

import sys

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr, number_from, symbol, with_args
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.program import Program


class StaticValues:
    """It starts from a program's params and its `setup`, and learns further names by `define`."""

    def __init__(self, program: Program, largest_size: int = sys.maxsize) -> None:
        """An expression of more nodes than `largest_size` counts as not static."""
        names = [p.symbol for p in program.parameters] + [s.target for s in program.setup]
        self._named = {name: (symbol(name), EVERY_TICK) for name in names}
        self._found: dict[tuple[Expr, Clock], Expr | None] = {}
        self._largest_size = largest_size

    def define(self, name: str, static: Expr, clock: Clock = EVERY_TICK) -> None:
        """Notes that `name` has the value `static` whenever `clock` is due."""
        self._named[name] = static, clock

    def of(self, expr: Expr, clock: Clock = EVERY_TICK) -> Expr | None:
        """Returns `expr`, as it is read on `clock`, in terms of params. None means not static."""
        if expr.is_constant:
            return expr if value_of(expr) is not None else None
        if expr.op == "symbol":
            # On a faster clock, a name may still hold its value from before a param was set.
            known = self._named.get(expr.value)
            return known[0] if known and known[1].covers(clock) else None
        if (expr, clock) not in self._found:
            self._found[expr, clock] = self._of_operation(expr, clock)
        return self._found[expr, clock]

    def _of_operation(self, expr: Expr, clock: Clock) -> Expr | None:
        args = [found for arg in expr.args if (found := self.of(arg, clock))]
        if len(args) < len(expr.args):
            return None
        whole = with_args(expr, args)
        if whole.is_constant:
            if (value := value_of(whole)) is None:
                return None
            whole = whole if whole.is_truth else number_from(whole, value)
        return whole if whole.size <= self._largest_size else None
