"""Reads the `checks` section of a diagram."""

from __future__ import annotations

from collections.abc import Iterator

from flatloop.model.elaborate.scope import Scope, VisibleNames
from flatloop.model.elaborate.values import evaluate, fitted, scalars, within_limits
from flatloop.model.errors import InputError, Problems
from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import Expr, as_truth, combine, symbols_in, untagged
from flatloop.model.parse.document import (
    Mapping,
    Node,
    Scalar,
    as_choice,
    as_items,
    as_mapping,
    as_text,
)
from flatloop.model.parse.syntax import parse

KINDS = ("always", "invisible", "iss")
CHECK_KEYS = (*KINDS, "assume", "lemmas", "expect", "description")
INVISIBLE_KEYS = ("of", "to", "given", "at")
ISS_KEYS = ("state", "input", "gain", "while", "lyapunov")


def read_checks(scope: Scope) -> Iterator[Check]:
    problems = scope.draft.problems
    with problems.gather():
        section = as_mapping(scope.diagram.document.get("checks"), "'checks'")
        for name, position in section.key_positions.items():
            with problems.gather(position):
                keys = as_mapping(section.get(name), f"check '{name}'")
                keys.reject_unknown(CHECK_KEYS, "a check", problems)
                reader = _Reader(scope, problems)
                expect, text = keys.get("expect"), keys.get("description")
                yield Check(
                    scope.prefix + name,
                    scope.path,
                    reader.claim(keys),
                    reader.conditions(keys.get("assume")),
                    as_choice(expect, "'expect'", ("proved", "refuted")) if expect else "proved",
                    position,
                    as_text(text, "'description'").strip() if text else "",
                    " and ".join(_written(_condition_node(keys))),
                    _written(keys.get("assume")),
                )


def _condition_node(keys: Mapping) -> Node | None:
    body = keys.get("iss")
    return body.get("while") if isinstance(body, Mapping) else keys.get("always")


def _written(node: Node | None) -> tuple[str, ...]:
    return tuple(
        " ".join(item.text.split()) if isinstance(item, Scalar) else " and ".join(_written(item))
        for item in as_items(node)
    )


class _Reader:
    def __init__(self, scope: Scope, problems: Problems) -> None:
        self.scope, self.problems = scope, problems
        self.view = VisibleNames(scope, "check")

    def claim(self, keys: Mapping) -> Always | Invisible | Iss:
        kinds = [kind for kind in KINDS if keys.get(kind)]
        if len(kinds) != 1:
            hint = f"Give it exactly one of: {', '.join(KINDS)}."
            raise InputError("a check makes one claim", hint=hint)
        if kinds == ["always"]:
            self.view.allows_prev = True
            return Always(
                self.condition(keys.entries["always"]), self.conditions(keys.get("lemmas"))
            )
        if lemmas := keys.get("lemmas"):
            raise InputError("lemmas are for `always` checks", lemmas.position, "Use `assume`.")
        body = as_mapping(keys.get(kinds[0]), f"'{kinds[0]}'")
        return self.iss(body) if kinds == ["iss"] else self.invisible(body)

    def invisible(self, body: Mapping) -> Invisible:
        body.reject_unknown(INVISIBLE_KEYS, "`invisible`", self.problems)
        if at := body.get("at"):
            as_choice(at, "'at'", ("equilibrium",))
        of, to = self.some(body, "of"), self.some(body, "to")
        given = self.signals(body.get("given"))
        _require_apart(given, of + to, "given", "`of` or `to`")
        return Invisible(of, to, given, at is not None)

    def iss(self, body: Mapping) -> Iss:
        body.reject_unknown(ISS_KEYS, "`iss`", self.problems)
        gain, during, function = body.get("gain"), body.get("while"), body.get("lyapunov")
        body.require("input", "Name the input, or write [] for none.")
        states, inputs = self.some(body, "state"), self.signals(body.get("input"))
        _require_apart(inputs, states, "input", "`state`")
        return Iss(
            states,
            inputs,
            untagged(fitted(self.scope.params.evaluate(gain), (), "'gain'")[0]) if gain else None,
            self.condition(during) if during else None,
            fitted(tuple(self.expressions(function)), (), "'lyapunov'")[0] if function else None,
        )

    def expressions(self, node: Node) -> list[Expr]:
        found = [within_limits(expr) for expr in scalars(evaluate(parse(node), self.view))]
        self.scope.draft.conditions += [(expr, node.position) for expr in found]
        return [untagged(expr) for expr in found]

    def condition(self, node: Node) -> Expr:
        """A list of conditions, or one on a vector, claims all of them."""
        if not (parts := self.conditions(node)):
            raise InputError("the condition is missing", node.position, "Write one, as in x <= 1.")
        return combine("and", parts)

    def conditions(self, node: Node | None) -> tuple[Expr, ...]:
        return tuple(as_truth(expr) for item in as_items(node) for expr in self.expressions(item))

    def some(self, body: Mapping, key: str) -> tuple[str, ...]:
        node = body.require(key, "Name a signal, or a list of them.")
        if not (names := self.signals(node)):
            raise InputError(f"'{key}' names nothing", node.position, "Name at least one signal.")
        return names

    def signals(self, node: Node | None) -> tuple[str, ...]:
        names: list[str] = []
        for item in as_items(node):
            found = self.expressions(item)
            others = {"t", *self.scope.draft.tunables.parameters}
            if any(expr.op != "symbol" or expr.value in others for expr in found):
                hint = "Give the expression a name under a block's `out`, and use that."
                raise InputError("this must be the name of a signal", item.position, hint)
            names += symbols_in(*found)
        return tuple(dict.fromkeys(names))


def _require_apart(names: tuple[str, ...], others: tuple[str, ...], key: str, rest: str) -> None:
    if both := [name for name in names if name in others]:
        cause = f"'{both[0]}' is under `{key}` and also under {rest}"
        raise InputError(cause, hint="Remove it from one of them.")
