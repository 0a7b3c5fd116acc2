"""Encodes facts as SMT-LIB.

A term that the solver cannot compute becomes a variable, which is constrained only by true
statements. So the script allows every solution of the facts, and if the script is `unsat`, the
facts are too.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import combinations

from flatloop.model.analysis.intervals import operate
from flatloop.model.ir.expr import PI, TRUE, Expr, apply, node, walk
from flatloop.model.ir.formulas import conjuncts, eq
from flatloop.model.ir.interval import ANYTHING, Interval, point
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.solver import enclosures
from flatloop.verify.solver.smtlib import Term, Vocabulary, literal

_MOST_RELATED = 8
_DEFINED = ("div", "sqrt", "floor", "mod")


def is_nonlinear(expr: Expr) -> bool:
    if expr.op == "mul":
        return all(arg.op != "number" for arg in expr.args)
    if expr.op in ("div", "mod"):
        return expr.args[1].op != "number" or not expr.args[1].value
    return expr.op in ("square", "sqrt")


def _whole_symbols(facts: Sequence[Expr]) -> set[Expr]:
    """Returns each symbol x for which floor(x) == x is one of the facts."""
    pairs = (part.args for fact in facts for part in conjuncts(fact) if part.op == "eq")
    return {x for pair in pairs for x in pair if x.op == "symbol" and apply("floor", x) in pair}


class Encoding:
    """One SMT-LIB script for a set of facts.

    The products, quotients and roots in `exact` stay nonlinear. Each node in `abstracted` becomes a
    variable, of which only the range is known.
    """

    def __init__(
        self,
        facts: Sequence[Expr],
        ranges: Mapping[Expr, Interval],
        exact: Collection[Expr] = (),
        *,
        integers: bool = True,
        curved: bool = False,
        abstracted: Collection[Expr] = (),
        is_loose: bool = False,
    ) -> None:
        self.ranges, self.exact = dict(ranges), set(exact)
        self.integers, self.curved, self.abstracted = integers, curved, abstracted
        self.variables: dict[str, Expr] = {}
        self.is_faithful = True  # every solution of the script also satisfies the facts
        self.is_loose = is_loose or bool(abstracted)  # even refined, it allows extra solutions
        self.is_linear, self.has_integers = True, False
        # Solvers reason far better about whole numbers that have a sort of their own.
        self._uses_int = integers and not exact and any(e.op == "floor" for e in walk(*facts))
        self._whole = _whole_symbols(facts) if self._uses_int else set()
        self._vocabulary = Vocabulary(self._uses_int)
        self._terms: dict[Expr, Term] = {}
        self._lines: list[str] = []
        self._waiting: list[Expr] = []
        for fact in facts:
            self._assert(fact)
        self._lines.append("; what is known of the terms that have become variables")
        for fact in self._relations([e for e in self.variables.values() if e not in abstracted]):
            self._assert(fact)
        self.add(TRUE)

    def add(self, fact: Expr) -> None:
        self._assert(fact)
        while self._waiting:
            for known in self._facts_about(self._waiting.pop()):
                self._assert(known)

    def reads(self, fact: Expr) -> bool:
        """Tells whether the script already has every symbol and nonlinear term of a fact."""
        return all(e in self._terms for e in walk(fact) if e.op == "symbol" or is_nonlinear(e))

    def sort_of(self, expr: Expr) -> str:
        return self._terms[expr].sort

    def script(self) -> str:
        logic = (
            f"QF_{'L' if self.is_linear else 'N'}{'I' * (self.has_integers or self._uses_int)}RA"
        )
        return "\n".join([f"(set-logic {logic})", *self._lines, ""])

    def _assert(self, fact: Expr) -> None:
        stack = [fact]
        while stack:
            expr = stack[-1]
            args = () if expr in self.abstracted else expr.args
            if missing := [arg for arg in args if arg not in self._terms]:
                stack += missing[::-1]
            elif stack.pop() not in self._terms:
                self._terms[expr] = self._term(expr)
        if fact is not TRUE:
            self._lines.append(f"(assert {self._terms[fact].text})")

    def _term(self, expr: Expr) -> Term:
        if expr.op in ("number", "truth"):
            return literal(expr.value, self._uses_int)
        if expr.op == "floor" and self._is_int(expr.args[0]) and expr not in self.abstracted:
            return self._terms[expr.args[0]]
        entry = OPERATORS.get(expr.op)
        if (
            entry is None
            or entry.z3 is None
            or expr.op in ("floor", "mod")
            or expr in self.abstracted
        ):
            return self._variable(expr)
        if is_nonlinear(expr):
            if expr.op == "div" or expr not in self.exact:
                return self._variable(expr)
            self.is_linear = False
        term: Term = entry.z3(self._vocabulary, *(self._terms[arg] for arg in expr.args))
        if len(term.text) < 60:
            return term
        name = f"n@{len(self._lines)}"  # no variable has an @
        self._lines.append(f"(define-fun {name} () {term.sort} {term.text})")
        return Term(name, term.sort)

    def _is_int(self, expr: Expr) -> bool:
        return expr in self._terms and self._terms[expr].sort == "Int"

    def _variable(self, expr: Expr) -> Term:
        label = re.sub(r"[^\w.\[\]#-]", "_", expr.value or expr.op, flags=re.ASCII)
        name = f"{label.lstrip('.')}!{len(self.variables)}"
        self.variables[name] = expr
        is_whole = (expr.op == "floor" and self.integers) or expr in self._whole
        if expr.op == "mod" and expr.args[1].op == "number" and expr.args[1].value:
            is_whole = all(map(self._is_int, expr.args))
        self.has_integers |= is_whole
        sort = "Bool" if expr.is_truth else "Int" if is_whole else "Real"
        self._lines.append(f"(declare-const |{name}| {sort})")
        if expr.op != "symbol":
            self._waiting.append(expr)
            is_defined = is_whole or expr.op in ("div", "sqrt", "mod")
            self.is_faithful &= is_defined and expr not in self.abstracted
        term = Term(f"|{name}|", sort)
        return Term(term.as_real(), "Real") if is_whole and not self._uses_int else term

    def _range(self, root: Expr) -> Interval:
        if root not in self.ranges:
            for expr in walk(root) if root.depth < 4 else (*root.args, root):
                if expr.op in ("number", "truth"):
                    self.ranges[expr] = point(expr.value)
                elif expr not in self.ranges:
                    args = [self.ranges.get(arg, ANYTHING) for arg in expr.args]
                    is_known = expr is PI or (
                        expr.args and all(a in self.ranges for a in expr.args)
                    )
                    self.ranges[expr] = operate(expr.op, *args) if is_known else ANYTHING
        return self.ranges[root]

    def _facts_about(self, expr: Expr) -> Iterator[Expr]:
        if expr not in self.exact or expr in self.abstracted:
            yield enclosures.inside(expr, self._range(expr))
        if expr in self.abstracted:
            return
        if expr.op in _DEFINED:
            fact = enclosures.definition(expr)
            if expr in self.exact:
                self._keep_exact(fact)
            yield fact
        elif expr.op in ("mul", "square"):
            first, second = self._range(expr.args[0]), self._range(expr.args[-1])
            yield from enclosures.mccormick_envelope(expr, first, second)
        elif expr.op in enclosures.FUNCTIONS:
            if not expr.is_constant or expr.op in ("sin", "cos"):
                yield from enclosures.linear_lemmas(expr)
            for fact in enclosures.polynomial_lemmas(expr) if self.curved else ():
                self._keep_exact(fact)
                yield fact

    def _keep_exact(self, fact: Expr) -> None:
        stack = [fact]
        while stack:
            if (expr := stack.pop()) not in self._terms:
                self.exact.add(expr)
                stack += expr.args

    def _relations(self, nodes: list[Expr]) -> Iterator[Expr]:
        groups: defaultdict[str, list[Expr]] = defaultdict(list)
        for expr in nodes:
            if expr.op in (*enclosures.FUNCTIONS, "floor", "pow") or (
                expr.op in ("sqrt", "div", "mul", "square") and expr not in self.exact
            ):
                groups[expr.op].append(expr)
        for group in groups.values():
            if len(group) <= _MOST_RELATED:
                yield from (enclosures.relation(*pair) for pair in combinations(group, 2))
        for sine in groups["sin"] if self.exact else ():
            if (cosine := node("cos", sine.args)) in self._terms:
                squares = apply("square", sine), apply("square", cosine)
                self.exact.update(square for square in squares if square not in self._terms)
                yield eq(squares[0] + squares[1], Fraction(1))
