"""The base of every target's printer, and the loader of the templates."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from flatloop.codegen.targets.listing import (
    c_string,
    comment,
    comment_lines,
    describe,
    shared_by,
    where,
)
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.notation import Printed, Printer
from flatloop.model.ir.operator_columns import ATOM, COMPARISON, UNARY


class CodePrinter(Printer):
    """Prints expressions as code. Constants are exact until here, where each is rounded once."""

    def __init__(self, names: Callable[[str], str]) -> None:
        self.names = names
        self._constants: dict[Expr, Printed] = {}
        self.used: set[str] = set()  # operators, so that only their helpers are written

    def literal(self, value: Fraction) -> str:
        return repr(float(value))

    def variable(self, symbol: str) -> str:
        return self.names(symbol)

    def constant(self, expr: Expr, value: Fraction) -> Printed:
        if expr.is_truth:
            return f"{self.literal(value)} > {self.literal(Fraction(0))}", COMPARISON
        return self.literal(value), UNARY if value < 0 else ATOM

    def printed(self, expr: Expr) -> Printed:
        if expr.op == "symbol":
            return self.variable(expr.value), ATOM
        if expr in self._constants:
            return self._constants[expr]
        if expr.is_constant and (value := value_of(expr)) is not None:
            return self._constants.setdefault(expr, self.constant(expr, value))
        self.used.add(expr.op)
        return super().printed(expr)


@cache
def _environment() -> Any:
    import jinja2

    folders = Path(__file__).parent.glob("*/templates")
    loaders = {folder.parent.name: jinja2.FileSystemLoader(folder) for folder in folders}
    environment = jinja2.Environment(
        loader=jinja2.PrefixLoader(loaders),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        c_string=c_string,
        comment=comment,
        comment_lines=comment_lines,
        describe=describe,
        shared_by=shared_by,
        where=where,
    )
    return environment


def render(template: str, **context: Any) -> str:
    return str(_environment().get_template(template).render(**context))
