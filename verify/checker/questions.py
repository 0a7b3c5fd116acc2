"""Hashes what the checker is given for a goal, so that the same question is not asked twice.

Every field counts, unless it is listed here as wording. Names count only by their pattern, so two
uses of a sub-diagram ask the same question.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from enum import Enum
from fractions import Fraction
from typing import Any, NamedTuple

from flatloop.model.analysis.dependencies import items_of
from flatloop.model.ir.claims import Always, Check
from flatloop.model.ir.expr import TIME, Expr, symbols_in, walk
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.cuts import clock_of
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.goals import Goal
from flatloop.verify.checker.program_transforms import sliced
from flatloop.verify.checker.safety import Fact, held_values
from flatloop.verify.checker.system import cut_for

_UNREAD = {
    "assumption_texts", "block", "condition_text", "declared_units", "description", "device",
    "labels", "path", "position", "provenance", "removal", "scope", "section", "shared_by",
    "signal", "stands_for", "warnings",
    "checks", "instances", "numerical_checks", "unread_checks",  # these are of other goals
}  # fmt: skip
_APART = ("model", "program", "facts", "name")  # a whole's name is wording, and the rest are added
_LISTS = (
    "inputs", "parameters", "signals", "states", "delays", "statements", "state_variables",
    "delay_lines",
)  # fmt: skip
_DEFAULTS = ("value", "default", "duration")  # no proof reads these
_NAMES = {
    "drifting", "forced", "given", "input", "name", "of", "owner", "solver", "state", "symbol",
    "target", "to",
}  # fmt: skip


@dataclass(frozen=True)
class Question:
    shape: str  # the same for equations and claims that differ only in their names
    names: tuple[str, ...]  # in the order in which the shape has them
    defaults: str  # of the values with which the code is run


class _Part(NamedTuple):
    text: str  # with a mark in place of each name
    names: list[str]
    defaults: str


class Questions:
    """Asks about the goals of one model. They share most of their parts, which are kept."""

    def __init__(self, checker: Checker) -> None:
        self.checker = checker
        self._parts: dict[int, tuple[object, _Part]] = {}

    def posed(self, goal: Goal) -> Question:
        """Returns the question without its facts. Raises InputError if it cannot be posed."""
        model = self.checker.model
        if isinstance(goal, Check) and not isinstance(goal.claim, Always):
            part = cut_for(model, goal)
            items = items_of(part.model)
            used = dict.fromkeys(x.solver for x in items.values() if x.solver is not None)
            solvers = {name: model.solvers[name] for name in used}
            starts = {name: others for name, others in model.starts.items() if name in items}
            own = _fields_of(replace(part.model, solvers=solvers, starts=starts))
            return self._of([*own, *_fields_of(part), goal, clock_of(model, goal.scope)])
        problem, held = self.checker.safety_problem(goal), held_values(model, goal)
        program = sliced(problem.program, [problem.claim, problem.assumed, *problem.lemmas])
        kind = type(goal).__name__, isinstance(goal, Check) and goal.expect
        fixed = (item for item in model.parameters if item.symbol in held)
        return self._of([*_fields_of(program), *_fields_of(problem), kind, *fixed])

    def _of(self, values: Iterable[object]) -> Question:
        shape, defaults, indexes = hashlib.sha256(), hashlib.sha256(), dict[str, int]()
        for value in values:
            if id(value) not in self._parts:
                self._parts[id(value)] = value, _part(value)
            text, names, default = self._parts[id(value)][1]
            pattern = [indexes.setdefault(name, len(indexes)) for name in names]
            shape.update(f"{text}{pattern}\n".encode())
            defaults.update(default.encode())
        return Question(shape.hexdigest(), tuple(indexes), defaults.hexdigest())


def with_facts(question: Question, facts: Iterable[Fact]) -> Question:
    """Adds those facts to a question that read only its names."""
    indexes = {name: index for index, name in enumerate(question.names)}
    parts = map(_part, _facts_about(indexes, facts))
    text = ascii([question.shape, *((x.text, [indexes[n] for n in x.names]) for x in parts)])
    return replace(question, shape=hashlib.sha256(text.encode()).hexdigest())


def _facts_about(names: Collection[str], facts: Iterable[Fact]) -> Iterator[Fact]:
    for fact in facts:
        for part in conjuncts(fact.condition):
            if all(name in names or name == TIME.value for name in symbols_in(part)):
                yield replace(fact, condition=part)


class _Field(NamedTuple):
    key: str
    value: Any


def _fields_of(whole: Any) -> Iterator[object]:
    """Yields each field, and each equation, input or param in a field by itself."""
    for key in (x.name for x in fields(whole) if x.name not in (*_UNREAD, *_APART)):
        value = getattr(whole, key)
        if key in _LISTS:
            yield key
            yield from value.values() if isinstance(value, Mapping) else value
        else:
            yield _Field(key, value)


def _part(value: object) -> _Part:
    names, defaults = list[str](), list[str]()

    def name_of(name: str) -> str:
        if name in ("", TIME.value, TICK.value):  # these mean the same in every diagram
            return ascii(name)
        names.append(name)
        return "$"

    def expression(root: Expr) -> str:
        index, words = dict[Expr, int](), []
        for x in walk(root):
            own = name_of(x.value) if x.op == "symbol" else x.value
            words.append(f"{x.op} {own} {[index[arg] for arg in x.args]}")
            index[x] = len(index)
        return f"<{';'.join(words)}>"

    def text(item: Any, is_name: bool) -> str:
        if isinstance(item, Expr):
            return expression(item)
        if isinstance(item, str):
            return name_of(item) if is_name else ascii(item)
        if item is None or isinstance(item, int | Fraction | Enum):
            return repr(item)
        if isinstance(item, _Field):
            key, own = item
            if key in _DEFAULTS:
                defaults.append(text(own, False))
                return key
            return ascii(own and own.text) if key == "unit" else f"{key}={text(own, key in _NAMES)}"
        if isinstance(item, Mapping):
            return text(list(item.items()), is_name=True)
        if isinstance(item, tuple | list):
            return f"[{','.join(text(x, is_name) for x in item)}]"
        assert is_dataclass(item), item
        keys = (x.name for x in fields(item) if x.name not in _UNREAD)
        words = (text(_Field(key, getattr(item, key)), False) for key in keys)
        return f"{type(item).__name__}({','.join(words)})"

    return _Part(text(value, False), names, ascii(defaults))
