"""The names that a check can read, and those among them that could mean two things.

An output may share its name with an input or a param, because wires cannot read outputs. A check
can read them all, and must not be proved of one when its author meant the other.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping
from typing import Literal

from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import Value, scalars
from flatloop.model.errors import Position, Problem
from flatloop.model.ir.expr import PI, Expr, number, symbol, untagged
from flatloop.model.parse.syntax import Syntax

# What a place in a check takes: any value, a signal to watch, or a signal to cut.
Place = Literal["value", "signal", "cut"]


class CheckNames(VisibleNames):
    """The names that one expression of a check reads."""

    def __init__(
        self, scope: Scope, tree: Syntax, place: Place, allows_prev: bool, own: Mapping[str, Value]
    ) -> None:
        super().__init__(scope, "check", own)
        self.place, self.allows_prev = place, allows_prev
        self.written = list(names_in(tree, scope.diagram.params))

    def signal(self, name: str) -> str | None:
        found = super().signal(name)
        needs_signal = self.place != "value" and any(x.value == name for x in self.written)
        if found is None and needs_signal and name in self.scope.diagram.outputs:
            return self.scope.output_name(name)
        return found

    def ambiguities(self) -> Iterator[Problem]:
        for name in self.written:
            path, _, last = (self.scope.prefix + name.value).rpartition(".")
            owner = self.draft.scopes.get(path)
            if owner is None or last not in owner.diagram.outputs:
                continue
            if (other := self._other_meaning(owner, last, name.position)) is None:
                continue
            # A cut at a sub-diagram's input reaches its blocks, and one at its output does not.
            cuts_differ = self.place == "cut" and owner is not self.scope
            if cuts_differ or not _output_equals(owner, last, other[1]):
                output = f"the output ({_line(owner.diagram.outputs[last].position)})"
                cause = f"'{name.value}' could mean {other[0]} or {output}"
                yield Problem(cause, name.position, self._hint(owner, last))

    def _other_meaning(self, owner: Scope, name: str, at: Position) -> tuple[str, Value] | None:
        """Describes what else an output's name could mean here, and gives the value of that."""
        diagram = owner.diagram
        if name in diagram.inputs:
            value = self.draft.symbols(owner.input_name(name))
            return f"the input ({_line(diagram.inputs[name].position)})", value
        if self.place != "value":
            return None
        if name in diagram.params:
            value = owner.params.value(name, at)
            return f"the param ({_line(diagram.params[name].position)})", value
        if owner is self.scope and name == "pi":
            return "the number π", PI
        if owner is self.scope and name == "dt":
            return "the time between ticks", number(self.draft.step * owner.timing.clock.period)
        return None

    def _hint(self, owner: Scope, name: str) -> str:
        hint = f"Rename the output, as in `{name}_out`, and write the name of the one you mean."
        first = self.draft.signals.get(self.draft.elements(owner.output_name(name))[0])
        if first and first.name == owner.output_name(name):
            shown = untagged(first.expr)
            source = shown.value.removeprefix(self.scope.prefix) if shown.op == "symbol" else ""
            if source and "." in shown.value.removeprefix(owner.prefix):
                hint += f" If you mean the output, you can instead write `{source}`."
        return hint


def names_in(tree: Syntax, params: Container[str] = ()) -> Iterator[Syntax]:
    """Yields the names, but not `params` within an index: there, such a name means the param."""
    if tree.kind == "name":
        yield tree
    for place, child in enumerate(tree.children):
        is_index = tree.kind == "index" and place == 1
        yield from (x for x in names_in(child, params) if not (is_index and x.value in params))


def _output_equals(owner: Scope, name: str, other: Value) -> bool:
    """Tells whether an output only passes on `other`, perhaps through blocks on the same clock."""
    signals, elements = owner.draft.signals, owner.draft.elements(owner.output_name(name))
    values = [untagged(value) for value in scalars(other)]

    def passes_on(expr: Expr, wanted: Expr) -> bool:
        seen = set()  # an algebraic loop is reported elsewhere
        while expr is not wanted and expr.op == "symbol" and expr not in seen:
            seen.add(expr)
            signal = signals.get(expr.value)
            if signal and signal.clock == owner.timing.clock:
                expr = untagged(signal.expr)
        return expr is wanted

    return len(elements) == len(values) and all(map(passes_on, map(symbol, elements), values))


def _line(position: Position) -> str:
    return f"{position.file}:{position.line}"
