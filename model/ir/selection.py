"""An element that is chosen at run time, as in `v[i]`. It is made of ordinary operators."""

from __future__ import annotations

from collections.abc import Sequence

from flatloop.model.ir.expr import ZERO, Expr, walk
from flatloop.model.ir.formulas import all_of, is_whole, le, lt, where

# This has no value. So every target faults on it, and a domain check asks that it is never reached.
_NO_ELEMENT = ZERO / ZERO


def selected(items: Sequence[Expr], index: Expr) -> Expr:
    """Returns the item at `index`. There is none if the index is outside, or is not whole."""

    def among(first: int, end: int) -> Expr:  # halving keeps a long vector shallow
        if end - first == 1:
            return items[first]
        middle = (first + end) // 2
        return where(lt(index, middle), among(first, middle), among(middle, end))

    is_valid = all_of([le(0, index), lt(index, len(items)), is_whole(index)])
    return where(is_valid, among(0, len(items)), _NO_ELEMENT)


def index_tests(*roots: Expr) -> list[Expr]:
    """Lists the condition under which the index is valid, for each selection in the expressions."""
    return [x.args[0] for x in walk(*roots) if x.op == "where" and x.args[2] is _NO_ELEMENT]
