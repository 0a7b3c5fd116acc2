"""The condition under which an expression has a value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.expr import FALSE, TRUE, Expr, reduce, symbol, walk
from flatloop.model.ir.formulas import BUILDER, all_of, branch_conditions, implies
from flatloop.model.ir.interval import YES, Interval
from flatloop.model.ir.operators import LAZY, OPERATORS


def operator_domain(op: str, *args: Expr) -> Expr:
    """Says that these arguments are within the domain of this one operation."""
    condition: Expr = OPERATORS[op].domain(BUILDER, *args) if op in OPERATORS else TRUE
    return condition


def is_defined_on(op: str, ranges: Sequence[Interval]) -> bool:
    """Tells whether the operator surely has a value for all arguments in these ranges."""
    args = [symbol(f"argument {index}") for index in range(len(ranges))]
    condition = operator_domain(op, *args)
    return condition is TRUE or range_of(condition, dict(zip(args, ranges, strict=True))) == YES


def can_fault(root: Expr) -> bool:
    return any(operator_domain(expr.op, *expr.args) is not TRUE for expr in walk(root))


def domain_of(root: Expr) -> Expr:
    """Says that no operation on the branches that are taken is outside its domain."""
    return reduce(root, lambda expr, needs: all_of(_needs(expr, needs)))


def _if_taken(taken: Expr, need: Expr) -> Expr:
    """A branch that never has a value must not be taken, which is said without a double `not`."""
    return taken.args[0] if need is FALSE and taken.op == "not" else implies(taken, need)


def _needs(expr: Expr, needs: list[Expr]) -> Iterator[Expr]:
    if expr.op in LAZY:
        yield needs[0]
        yield from map(_if_taken, branch_conditions(expr.op, expr.args[0]), needs[1:])
        return
    yield from needs
    own = operator_domain(expr.op, *expr.args)
    yield TRUE if own.is_constant and own.depth < 12 and value_of(own) else own
