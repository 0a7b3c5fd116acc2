"""The size of every signal. Sizes travel round feedback loops, so they are found by iteration."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable

from flatloop.model.elaborate.values import Shape
from flatloop.model.parse.syntax import Syntax

# A size can change several times while those that it follows from settle. A wrong loop never ends.
_MOST_CHANGES = 32


def shape_of_syntax(tree: Syntax, shape_of_name: Callable[[str], Shape]) -> Shape:
    """Guesses a shape, and never fails. `values.evaluate` reports sizes that do not match."""
    if tree.kind == "name":
        return shape_of_name(tree.value)
    shapes = [shape_of_syntax(child, shape_of_name) for child in tree.children]
    if tree.kind == "list":
        return (len(shapes), *max(shapes))
    if tree.kind == "index":
        return shapes[0][1:]
    if tree.kind == "call" and tree.value == "dot" and shapes:
        return shapes[0][:-1] + shapes[-1][1:]
    if tree.kind == "call" and tree.value == "transpose" and shapes:
        return shapes[0][::-1]
    if tree.kind == "call" and tree.value == "solve" and shapes:
        return shapes[-1] or (shapes[0][:1] if math.prod(shapes[0]) > 1 else ())
    if tree.kind == "call" and tree.value in ("sum", "min", "max") and len(shapes) == 1:
        return ()
    return max(shapes, default=())


class Shapes:
    """Each signal starts as a scalar, and its rule runs again whenever what it read changes."""

    def __init__(self) -> None:
        self._shapes: dict[str, Shape] = {}
        self._rules: dict[str, Callable[[], Shape]] = {}
        self._readers: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._running: str | None = None

    def define(self, name: str, rule: Shape | Callable[[], Shape]) -> None:
        if callable(rule):
            self._rules[name] = rule
        else:
            self._shapes[name] = rule

    def __getitem__(self, name: str) -> Shape:
        if self._running is not None:
            self._readers[name][self._running] = None
        return self._shapes.get(name, ())

    def settle(self) -> None:
        queue = deque(sorted(self._rules))
        changes: defaultdict[str, int] = defaultdict(int)
        while queue:
            name = self._running = queue.popleft()
            shape = self._rules[name]()[:2]
            if shape != self._shapes.get(name, ()) and changes[name] < _MOST_CHANGES:
                self._shapes[name] = shape
                changes[name] += 1
                queue.extend(self._readers[name])
        self._running = None
