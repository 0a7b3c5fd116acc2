"""Advice on values that are valid, but are probably not what their author meant."""

from __future__ import annotations

import math
from contextlib import suppress

from flatloop.model.errors import InputError, Problems
from flatloop.model.parse.document import Mapping, Node, Scalar
from flatloop.model.parse.syntax import split_quantity
from flatloop.model.units import parse_unit


def note_lost_unit(old: Node | None, new: Node, problems: Problems) -> None:
    """Warns about a bare number that seems to have lost the unit of the value that it replaces.

    For example, `40` in place of `55 mA` means 40 A, but is much nearer the old value as 40 mA.
    """
    old = old.get("value") if isinstance(old, Mapping) else old
    if old is None or not isinstance(new, Scalar):
        return
    with suppress(InputError, ValueError, ArithmeticError):
        if written := split_quantity(old):
            unit, ratio = (
                parse_unit(written.value),
                abs(float(new.text) / written.children[0].value),
            )
            as_si, as_written = abs(math.log(ratio / unit.factor)), abs(math.log(ratio))
            if as_written < as_si and as_si > math.log(10):
                cause = f"a bare number is in SI: this is {new.text} {unit.si}, not {unit.text}"
                hint = f"Write the unit, as in `{new.text} {unit.text}`."
                problems.warn(cause, new.position, hint)
