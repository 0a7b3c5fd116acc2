"""Provenance: which constant param or block parameter each number in a model came from.

Elaboration writes constants into the expressions and folds them. On the way, such a constant is
*traced*: its `formula` says how it follows from the named constants. The model's own expressions
are never traced. Their traced copies are kept beside them, so that generated C can name its limits.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flatloop.model.errors import Position
from flatloop.model.ir.expr import Expr
from flatloop.model.units import Unit


@dataclass(frozen=True)
class NamedConstant:
    """One scalar of a constant param or block parameter, with the place where it was given."""

    name: str
    value: Expr
    position: Position
    unit: Unit | None


@dataclass(frozen=True)
class Provenance:
    constants: Mapping[str, NamedConstant] = field(default_factory=dict)
    # The traced copy of a signal's expression, a state's update or a delay's source, by its name.
    expressions: Mapping[str, Expr] = field(default_factory=dict)
    conditions: Mapping[Expr, Expr] = field(default_factory=dict)  # of the checks
