"""Proves identities by writing expressions as polynomials in atoms.

An atom is a symbol, or an operation that no rule expands. The rules include those for sums of
angles and of exponents. This module only ever concludes equality, and it cancels a quotient only if
the caller allows that for the divisor.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from flatloop.model.analysis.elementary import elementary
from flatloop.model.ir.expr import FALSE, TRUE, Expr, walk
from flatloop.model.ir.formulas import replaced
from flatloop.model.ir.operator_columns import everywhere
from flatloop.model.ir.operators import OPERATORS, operators_where

Monomial = tuple[tuple[int, int], ...]  # (atom, power), in order of the atoms
Polynomial = dict[Monomial, Fraction]
_SYMMETRIC = operators_where(lambda entry: entry.parity and entry.domain is everywhere)
_MOST_PRODUCTS = 40_000
_MOST_CONDITIONS = 6
_HIGHEST_MULTIPLE = 8


class TooLargeError(Exception):
    pass


def constant(value: Fraction | int) -> Polynomial:
    return {(): Fraction(value)} if value else {}


def plus(a: Polynomial, b: Polynomial, factor: Fraction | int = 1) -> Polynomial:
    result = dict(a)
    for monomial, weight in b.items():
        result[monomial] = result.get(monomial, 0) + weight * factor
    return {monomial: weight for monomial, weight in result.items() if weight}


class Algebra:
    def __init__(self, may_cancel: Callable[[Expr], bool]) -> None:
        self.may_cancel = may_cancel
        self.atoms: dict[Any, int] = {}
        self.squares: dict[int, Polynomial] = {}  # the square of each cosine and root atom
        self.divisors: dict[int, Polynomial] = {}  # the divisor of each reciprocal atom
        self.done: dict[Expr, Polynomial] = {}

    def polynomial(self, root: Expr) -> Polynomial:
        (plain,) = elementary(root)
        for expr in walk(plain):
            if expr not in self.done:
                args = [self.done[arg] for arg in expr.args]
                try:
                    self.done[expr] = self._convert(expr, args)
                except TooLargeError:
                    self.done[expr] = self._atom(expr.op, *args)
        return self.done[plain]

    def is_zero(self, expr: Expr) -> bool:
        try:
            return not self._cleared(self.polynomial(expr))
        except TooLargeError:
            return False

    def _cleared(self, value: Polynomial) -> Polynomial:
        """Clears the denominators: multiplies `value` by its divisors, the outermost first."""
        while atoms := {a for monomial in value for a, _ in monomial if a in self.divisors}:
            atom, parts = max(atoms), dict[int, Polynomial]()
            for monomial, weight in value.items():
                rest = tuple(pair for pair in monomial if pair[0] != atom)
                parts.setdefault(dict(monomial).get(atom, 0), {})[rest] = weight
            value = {}
            for power in range(max(parts) + 1):
                value = plus(self._times(value, self.divisors[atom]), parts.get(power, {}))
        return value

    def _number(self, key: Any) -> int:
        return self.atoms.setdefault(key, len(self.atoms))

    def _atom(self, op: str, *args: Polynomial) -> Polynomial:
        return {((self._number((op, *(frozenset(a.items()) for a in args))), 1),): Fraction(1)}

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if len(a) * len(b) > _MOST_PRODUCTS:
            raise TooLargeError
        result: Polynomial = {}
        for first, x in a.items():
            for second, y in b.items():
                powers = dict(first)
                for atom, power in second:
                    powers[atom] = powers.get(atom, 0) + power
                squared = [atom for atom, n in powers.items() if n > 1 and atom in self.squares]
                powers.update({atom: powers[atom] - 2 for atom in squared})
                term = {tuple(sorted(pair for pair in powers.items() if pair[1])): x * y}
                for atom in squared:
                    term = self._times(term, self.squares[atom])
                for monomial, weight in term.items():
                    result[monomial] = result.get(monomial, 0) + weight
        return {monomial: weight for monomial, weight in result.items() if weight}

    def _convert(self, expr: Expr, args: list[Polynomial]) -> Polynomial:
        op = expr.op
        if op == "number":
            return constant(expr.value)
        if not args:
            return self._atom(f"{op} {expr.value}")
        a, b = args[0], args[-1]
        if op in ("add", "sub", "neg"):
            return plus({} if op == "neg" else a, b, 1 if op == "add" else -1)
        if op in ("mul", "square"):
            return self._times(a, b)
        if op == "div" and b and (b.keys() == {()} or self.may_cancel(expr.args[1])):
            return self._times(a, self._reciprocal(b))
        if op in ("sin", "cos"):
            return self._sine_and_cosine(a)[op == "cos"]
        if op == "exp":
            return self._exponential(a)
        if op in _SYMMETRIC and a and a[min(a)] < 0:
            return plus({}, self._atom(op, plus({}, a, -1)), OPERATORS[op].parity)
        if op == "where" and args[1] == b:
            return b
        atom = self._atom(op, *args)
        if op == "sqrt" and self.may_cancel(expr):
            self.squares[_sole(atom)] = a
        return atom

    def _reciprocal(self, value: Polynomial) -> Polynomial:
        scale = 1 / value[min(value)]
        if value.keys() == {()}:
            return constant(scale)
        divisor = plus({}, value, scale)
        atom = self._atom("reciprocal", divisor)
        self.divisors[_sole(atom)] = divisor
        return plus({}, atom, scale)

    def _sine_and_cosine(self, angle: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Expands the sine and the cosine of a polynomial by the angle-sum rules."""
        sine, cosine = constant(0), constant(1)
        if len(angle) > 5:
            raise TooLargeError
        for monomial, weight in sorted(angle.items()):
            if {monomial: 1} == self._atom("pi None") and (2 * weight).denominator == 1:
                s, c, count = constant(1), constant(0), int(2 * weight) % 4
            else:
                unit, count = _multiple(monomial, weight)
                s, c = self._atom("sine", unit), self._atom("cosine", unit)
                self.squares[_sole(c)] = plus(constant(1), self._times(s, s), -1)
                s = plus({}, s, 1 if weight > 0 else -1)
            for _ in range(count):
                sine, cosine = (
                    plus(self._times(sine, c), self._times(cosine, s)),
                    plus(self._times(cosine, c), self._times(sine, s), -1),
                )
        return sine, cosine

    def _exponential(self, exponent: Polynomial) -> Polynomial:
        result = constant(1)
        for monomial, weight in sorted(exponent.items()):
            unit, count = _multiple(monomial, weight)
            factor = self._atom("exponential", unit)
            for _ in range(count):
                result = self._times(result, factor if weight > 0 else self._reciprocal(factor))
        return result


def _sole(atom: Polynomial) -> int:
    return next(iter(atom))[0][0]


def _multiple(monomial: Monomial, weight: Fraction) -> tuple[Polynomial, int]:
    """Splits a term's magnitude into a unit and a small whole multiple of that unit."""
    count = abs(weight.numerator) if abs(weight.numerator) <= _HIGHEST_MULTIPLE else 1
    return {monomial: abs(weight) / count}, count


def vanishes(expr: Expr, may_cancel: Callable[[Expr], bool]) -> bool:
    """Tells whether `expr` is shown to be identically zero, in every case of its conditions."""
    algebra = Algebra(may_cancel)

    def in_every_case(case: Expr, depth: int) -> bool:
        if algebra.is_zero(case):
            return True
        conditions = _conditions([case])
        if not conditions or len(conditions) > depth:
            return False
        cases = (replaced([case], {conditions[0]: truth})[0] for truth in (TRUE, FALSE))
        return all(in_every_case(part, depth - 1) for part in cases)

    return in_every_case(expr, _MOST_CONDITIONS)


def _conditions(roots: Sequence[Expr]) -> list[Expr]:
    return list(dict.fromkeys(e.args[0] for e in walk(*roots) if e.op in ("where", "real")))
