"""Reads the parts of one check: its expressions, its signals, and the claims that are proved."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from collections.abc import Mapping as AnyMapping
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from flatloop.model.elaborate.check_names import CheckNames, Place
from flatloop.model.elaborate.dimensions import dimension_of
from flatloop.model.elaborate.requirements import RequirementReader
from flatloop.model.elaborate.scope import Scope
from flatloop.model.elaborate.values import Value, evaluate, fitted, scalars, within_limits
from flatloop.model.errors import InputError, Position, Problem, Problems, suggest
from flatloop.model.ir.claims import Always, Invisible, Iss
from flatloop.model.ir.expr import TRUE, Expr, as_truth, combine, symbols_in, untagged
from flatloop.model.parse.document import (
    Mapping,
    Node,
    as_choice,
    as_items,
    as_mapping,
    as_text,
)
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.units import Dimension

T = TypeVar("T")
Dimensions = AnyMapping[str, Dimension | None]
INVISIBLE_KEYS = ("of", "to", "given", "at")
ISS_KEYS = ("state", "input", "gain", "while", "lyapunov")


class CheckReader:
    """Reads the parts of one check. Each may come from another file, and so fails on its own."""

    def __init__(self, scope: Scope, dimensions: Dimensions) -> None:
        self.scope, self.dimensions = scope, dimensions
        self.allows_prev = False
        self.variables: dict[str, Value] = {}  # names that only this check has
        self.has_gaps = False  # also where the cause is in a block or a param, and not here
        self.problems = Problems()
        self.ambiguities: list[Problem] = []
        self.tagged: list[Expr] = []  # the expressions, with their units and formulas

    def part(self, node: Node | None, read: Callable[[Node], T], otherwise: T) -> T:
        """Returns `otherwise` for a part that is absent, or whose problem has been noted."""
        if node:
            with self.noting(node.position):
                return read(node)
        return otherwise

    @contextmanager
    def noting(self, position: Position) -> Iterator[None]:
        """Notes a problem and goes on. The check is then incomplete."""
        with self.problems.gather(position):
            yield
            return
        self.has_gaps = True

    def claim(self, kind: str, keys: Mapping) -> Always | Invisible | Iss:
        if kind == "always":
            self.allows_prev = True
            condition = self.part(keys.get("always"), self.condition, TRUE)
            lemmas = self.part(keys.get("lemmas"), self.conditions, tuple[Expr, ...]())
            return Always(condition, lemmas, self.part(keys.get("hold"), self.held, ()))
        body = as_mapping(keys.get(kind), f"'{kind}'")
        return self.iss(body) if kind == "iss" else self.invisible(body)

    def invisible(self, body: Mapping) -> Invisible:
        body.reject_unknown(INVISIBLE_KEYS, "`invisible`", self.scope.draft.problems)
        if at := body.get("at"):
            as_choice(at, "'at'", ("equilibrium",))
        of, to = self.some(body, "of", "cut"), self.some(body, "to", "signal")
        given = self.signals(body.get("given"), "cut")
        self.require_apart(body, "given", given, {"of": of, "to": to})
        return Invisible(of, to, given, at is not None)

    def iss(self, body: Mapping) -> Iss:
        body.reject_unknown(ISS_KEYS, "`iss`", self.scope.draft.problems)
        body.require("input", "Name the input, or write [] for none.")
        states, inputs = self.some(body, "state", "signal"), self.signals(body.get("input"), "cut")
        self.require_apart(body, "input", inputs, {"state": states})
        return Iss(
            states,
            inputs,
            self.part(body.get("gain"), self.gain, None),
            self.part(body.get("while"), self.condition, None),
            self.part(body.get("lyapunov"), self.lyapunov, None),
        )

    def held(self, node: Node) -> tuple[str, ...]:
        """Holds each tunable that a param's value reads, which may be one of a parent diagram."""
        scopes, symbols = self.scope.draft.scopes.values(), list[str]()
        known = {x.prefix + name: (x, name) for x in scopes for name in x.diagram.params}
        for item in as_items(node):
            name = self.scope.prefix + as_text(item, "a param's name")
            if name not in known:
                raise InputError(f"there is no param '{name}'", item.position, suggest(name, known))
            owner, own_name = known[name]
            symbols += symbols_in(*scalars(owner.params.value(own_name, item.position)))
        return tuple(dict.fromkeys(symbols))

    def gain(self, node: Node) -> Expr:
        return untagged(fitted(self.scope.params.evaluate(node), (), "'gain'")[0])

    def lyapunov(self, node: Node) -> Expr:
        return fitted(tuple(self.expressions(node)), (), "'lyapunov'")[0]

    def expressions(self, node: Node, place: Place = "value") -> list[Expr]:
        return self.expressions_of(parse(node, self.allows_prev), node.position, place)

    def expressions_of(self, tree: Syntax, at: Position, place: Place = "value") -> list[Expr]:
        names = CheckNames(self.scope, tree, place, self.allows_prev, self.variables)
        if ambiguities := list(names.ambiguities()):
            self.ambiguities += ambiguities
            # Sizes and units depend on what is meant, but an unknown name is a mistake anyway.
            for name in names.written:
                names.value(name.value, name.position)
            raise InputError.of(())
        if self.allows_prev:
            found = [within_limits(expr) for expr in RequirementReader(names).parts(tree)]
        else:
            found = [within_limits(expr) for expr in scalars(evaluate(tree, names))]
        for expr in found:
            with self.problems.gather(at):
                dimension_of(expr, self.dimensions)
        self.tagged += found
        return [untagged(expr) for expr in found]

    def condition(self, node: Node) -> Expr:
        """A list of conditions, or one on a vector, claims all of them."""
        if not as_items(node):
            raise InputError("the condition is missing", node.position, "Write one, as in x <= 1.")
        return combine("and", self.conditions(node) or (TRUE,))

    def conditions(self, node: Node) -> tuple[Expr, ...]:
        found = (self.part(item, self.expressions, list[Expr]()) for item in as_items(node))
        return tuple(as_truth(expr) for exprs in found for expr in exprs)

    def some(self, body: Mapping, key: str, place: Place) -> tuple[str, ...]:
        node = body.require(key, "Name a signal, or a list of them.")
        if not as_items(node):
            raise InputError(f"'{key}' names nothing", node.position, "Name at least one signal.")
        return self.signals(node, place)

    def signals(self, node: Node | None, place: Place) -> tuple[str, ...]:
        read = partial(self.elements, place=place)
        found = (self.part(item, read, list[str]()) for item in as_items(node))
        return tuple(dict.fromkeys(name for names in found for name in names))

    def elements(self, node: Node, place: Place) -> list[str]:
        found = self.expressions(node, place)
        others = {"t", *self.scope.draft.tunables.parameters}
        if any(expr.op != "symbol" or expr.value in others for expr in found):
            hint = "Give the expression a name under a block's `out`, and use that."
            raise InputError("this must be the name of a signal", node.position, hint)
        return symbols_in(*found)

    def require_apart(
        self, body: Mapping, key: str, names: tuple[str, ...], others: dict[str, tuple[str, ...]]
    ) -> None:
        for other, taken in others.items():
            if both := [name for name in names if name in taken]:
                rest = " or ".join(f"`{word}`" for word in others)
                cause = f"'{both[0]}' is under `{key}` and also under {rest}"
                # If a variant wrote one of the two, the mistake is there.
                first, second = body.entries[key].position, body.entries[other].position
                at = second if first.file != second.file == body.position.file else first
                self.problems.add(cause, at, "Remove it from one of them.")
