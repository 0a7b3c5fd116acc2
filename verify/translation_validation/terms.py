"""A term is a value written out in full, from the inputs, params, state variables and tick.

A term is a number, and equal terms have the same one. Terms are normalised only by identities that
hold for every finite floating-point value, up to the sign of a zero, and by folding constants.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, TypeVar

from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import node, number
from flatloop.model.ir.model import Clock
from flatloop.model.ir.operators import OPERATORS

T = TypeVar("T")
Term = int
Literal = tuple[Term, bool]  # a condition, and whether it holds


class Terms:
    """Besides the operators, there are `name`, `constant` and `held`.

    `held(x, idle)` has a clock as its value: it is `x` when that is due, and else `idle`.
    """

    def __init__(self) -> None:
        self.shapes: list[tuple[str, tuple[Term, ...], Any]] = []
        self._numbers: dict[tuple[str, tuple[Term, ...], Any], Term] = {}
        self._clocks: list[frozenset[Clock]] = []  # of the `held` terms within
        self._when_due: dict[Clock, dict[Term, Term]] = {}
        self._constants: set[Term] = set()
        self.zero, self.one, self._two, self._minus_one = map(self.constant, (0, 1, 2, -1))

    def plain(self, op: str, args: tuple[Term, ...] = (), value: Any = None) -> Term:
        shape = op, args, value
        if (term := self._numbers.get(shape)) is None:
            term = self._numbers[shape] = len(self.shapes)
            self.shapes.append(shape)
            clocks = frozenset([value] if op == "held" else ())
            for arg in () if op == "held" else args:
                if not self._clocks[arg] <= clocks:
                    clocks = clocks | self._clocks[arg] if clocks else self._clocks[arg]
            self._clocks.append(clocks)
        return term

    def name(self, name: str) -> Term:
        return self.plain("name", (), name)

    def constant(self, value: Fraction | int) -> Term:
        term = self.plain("constant", (), Fraction(value))
        self._constants.add(term)
        return term

    def truth(self, term: Term) -> bool | None:
        """Returns the truth of a constant, and None for any other term."""
        return term != self.zero if term in self._constants else None

    def apply(self, op: str, *args: Term) -> Term:
        if self._constants.issuperset(args):
            folded = node(op, tuple(number(self.shapes[arg][2]) for arg in args))
            if (value := value_of(folded)) is not None:
                return self.constant(value)
        simpler = self._simplified(op, args)
        return self.plain(op, args) if simpler is None else simpler

    def _simplified(self, op: str, args: tuple[Term, ...]) -> Term | None:
        first, last = args[0], args[-1]
        if op == "sub":
            return self.apply("add", first, self.apply("neg", last))
        if op == "neg" and self.shapes[first][0] == "neg":
            return self.shapes[first][1][0]
        if op == "real" or (op == "ne" and last == self.zero and self._is_condition(first)):
            return first
        if op in ("div", "pow") and last == self.one:
            return first
        if op == "pow" and last == self._two:
            return self.apply("square", first)
        if op == "where" and args[1] == last:
            return last
        if first not in self._constants and last not in self._constants:
            return None
        if op == "where" and first in self._constants:
            return last if first == self.zero else args[1]
        known, other = (first, last) if first in self._constants else (last, first)
        if (op, known) in (("add", self.zero), ("or", self.zero), ("mul", self.one)):
            return other
        if (op, known) in (("mul", self.zero), ("and", self.zero), ("or", self.one)):
            return known
        if op == "and":
            return other
        return self.apply("neg", other) if (op, known) == ("mul", self._minus_one) else None

    def _is_condition(self, term: Term) -> bool:
        op = self.shapes[term][0]
        return op in OPERATORS and OPERATORS[op].gives_truth

    def literals(self, condition: Term, holds: bool) -> Iterator[Literal]:
        """Yields literals that together say that `condition` has the truth `holds`."""
        pending = [(condition, holds)]
        while pending:
            term, holds = pending.pop()
            op, args, _ = self.shapes[term]
            if op == "not":
                pending.append((args[0], not holds))
            elif op == ("and" if holds else "or"):
                pending += [(arg, holds) for arg in args]
            elif self.truth(term) != holds:
                yield term, holds

    def when_due(self, root: Term, clock: Clock) -> Term:
        """Returns what `root` comes to at the ticks of `clock`."""
        if not self._clocks[root]:
            return root

        def needs(term: Term) -> tuple[Term, ...]:
            op, args, _ = self.shapes[term]
            if not any(held.covers(clock) for held in self._clocks[term]):
                return ()
            return args[:1] if op == "held" else args

        def rebuilt(term: Term, args: list[Term]) -> Term:
            op = self.shapes[term][0]
            return term if not args else args[0] if op == "held" else self.apply(op, *args)

        return fold(root, self._when_due.setdefault(clock, {}), needs, rebuilt)


def fold(
    root: Term,
    done: dict[Term, T],
    needs: Callable[[Term], tuple[Term, ...]],
    visit: Callable[[Term, list[T]], T],
) -> T:
    """Visits each term after those that it needs. Terms are too deep for recursion."""
    stack = [root]
    while stack:
        term = stack[-1]
        if term in done:
            stack.pop()
        elif missing := [arg for arg in needs(term) if arg not in done]:
            stack += missing
        else:
            done[term] = visit(term, [done[arg] for arg in needs(term)])
    return done[root]
