"""The value at which an input rests."""

from __future__ import annotations

from fractions import Fraction

from flatloop.model.analysis.evaluation import exact_value
from flatloop.model.ir.model import ModelInput


def resting_value(item: ModelInput) -> Fraction:
    """An input that nothing drives rests at its default, or else as near to zero as it may be."""
    if item.default:
        return exact_value(item.default)
    value = max(Fraction(0), exact_value(item.low)) if item.low else Fraction(0)
    return min(value, exact_value(item.high)) if item.high else value
