"""The values that an input may take, and the one at which it rests."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.ir.expr import ONE, TRUE, ZERO, Expr
from flatloop.model.ir.formulas import all_of, between, is_whole
from flatloop.model.ir.model import ModelInput


def is_restricted(item: ModelInput) -> bool:
    """Tells whether the input refuses some finite values."""
    return bool(item.low or item.high or item.is_whole)


def is_boolean(item: ModelInput) -> bool:
    return item.is_whole and item.low is ZERO and item.high is ONE


def accepts(item: ModelInput, value: Expr) -> Expr:
    """Says that `value` is in the input's range, and is whole if the input's type asks that."""
    return all_of([between(item.low, value, item.high), is_whole(value) if item.is_whole else TRUE])


def resting_value(item: ModelInput) -> Fraction:
    """An input that nothing drives rests at its default, or else as near to zero as it may be."""
    if item.default:
        return exact_value(item.default)
    value = max(Fraction(0), exact_value(item.low)) if item.low else Fraction(0)
    return min(value, exact_value(item.high)) if item.high else value
