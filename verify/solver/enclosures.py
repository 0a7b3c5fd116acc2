"""Enclosures: true facts that bound the functions and products that a solver cannot compute."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction

from flatloop.model.analysis.affine import exact_forms
from flatloop.model.analysis.domain import operator_domain
from flatloop.model.analysis.intervals import operate, range_of
from flatloop.model.ir.expr import ONE, Expr, apply, number, symbol
from flatloop.model.ir.formulas import (
    BUILDER,
    absolute,
    all_of,
    any_of,
    between,
    eq,
    ge,
    gt,
    implies,
    le,
    lt,
    ne,
)
from flatloop.model.ir.interval import INF, Interval, outwards, point
from flatloop.model.ir.operators import OPERATORS, operators_where

# After `elementary`, these are the functions that z3 can neither compute nor define.
FUNCTIONS = operators_where(
    lambda entry: (
        entry.z3 is None and entry.arity == 1 and entry.name != "sqrt" and not entry.solver.rewrite
    )
)
_SHORT_BITS = 56
_X = symbol("x")


def inside(expr: Expr, known: Interval) -> Expr:
    low, high = outwards(*known, _SHORT_BITS)
    return between(low if low > -INF else None, expr, high if high < INF else None)


def linear_lemmas(y: Expr) -> Iterable[Expr]:
    """Returns linear facts that hold for every argument."""
    return OPERATORS[y.op].solver.linear_lemmas(BUILDER, y.args[0], y)


def polynomial_lemmas(y: Expr) -> Iterable[Expr]:
    """Returns polynomial facts. Unlike linear facts, they are tight near zero."""
    return OPERATORS[y.op].solver.polynomial_lemmas(BUILDER, y.args[0], y)


def relation(first: Expr, second: Expr) -> Expr:
    """Returns facts that relate two values of one function, such as that it is monotonic."""
    same = all_of(eq(a, b) for a, b in zip(first.args, second.args, strict=True))
    facts = [implies(same, eq(first, second))]
    op, a, b = first.op, first.args[0], second.args[0]
    if OPERATORS[op].rises:
        rising = [implies(lt(a, b), lt(first, second)), implies(gt(a, b), gt(first, second))]
        facts.append(
            implies(all_of([operator_domain(op, a), operator_domain(op, b)]), all_of(rising))
        )
    if OPERATORS[op].solver.is_nonexpansive:
        facts.append(le(absolute(first - second), absolute(a - b)))
        if parity := OPERATORS[op].parity:
            facts.append(implies(eq(a, -b), eq(first, second * parity)))
    if op == "floor":
        facts += [implies(le(a, b), le(first, second)), implies(ge(a, b), ge(first, second))]
    return all_of(facts)


def refinement_lemma(y: Expr, at: Fraction, guess: Fraction) -> Expr | None:
    """Returns a true fact that rules out f(at) = guess, where `y` applies the function f.

    The fact is the mean value theorem, on the widest window that is tight enough. Returns None if
    the guess is right to about 13 digits, or if f(at) has no finite bounds.
    """
    op, x = y.op, y.args[0]
    true = operate(op, point(at))
    error = max(true.low - guess, guess - true.high)
    if not true.is_finite or error <= abs(guess) / 10**13 + Fraction(1, 10**30):
        return None
    width = Fraction(2) ** max(0, int(abs(at)).bit_length() - 2 if OPERATORS[op].rises else 0)
    for _ in range(80):
        centre = round(at / width * 8) * width / 8
        value = outwards(*operate(op, point(centre)), 32)
        window = Interval(centre - width, centre + width)
        derivative = outwards(
            *range_of(OPERATORS[op].derivative(BUILDER, _X, ONE), {_X: window}), 24
        )
        is_bounded = derivative.is_finite and value.is_finite and operate(op, window).is_finite
        if is_bounded and (derivative.high - derivative.low) * width <= error:
            return _window(y, window, value, derivative)
        width /= 2
    return implies(eq(x, at), inside(y, true))


def _window(y: Expr, window: Interval, value: Interval, derivative: Interval) -> Expr:
    op, x, centre = y.op, y.args[0], window.middle
    facts = []
    for side, (least, most) in (
        (between(centre, x, window.high), derivative),
        (between(window.low, x, centre), derivative[::-1]),
    ):
        low, high = (x - centre) * least + value.low, (x - centre) * most + value.high
        facts.append(implies(side, between(low, y, high)))
    if OPERATORS[op].rises:
        order = [
            implies(ge(x, centre), ge(y, value.low)),
            implies(le(x, centre), le(y, value.high)),
        ]
        facts.append(implies(operator_domain(op, x), all_of(order)))
    return all_of(facts)


def mccormick_envelope(y: Expr, first: Interval, second: Interval) -> Iterator[Expr]:
    """Yields linear facts about a product or a square, from the ranges of its factors.

    They are the McCormick inequalities, and case splits at the factor values −1, 0 and 1.
    """
    a, b = y.args[0], y.args[-1]
    yield eq(apply("real", eq(y, 0)), apply("real", any_of([eq(a, 0), eq(b, 0)])))
    for factor, known, other in ((a, first, b), (b, second, a))[: len(y.args)]:
        for mark in (Fraction(-1), Fraction(0), Fraction(1)):
            if known.low < mark < known.high:
                yield implies(ge(factor, mark), _at_least(y, other * mark, other))
                yield implies(le(factor, mark), _at_least(other * mark, y, other))
        low, high = outwards(*known, _SHORT_BITS)
        if low > -INF:
            yield _at_least(y, other * low, other)
        if high < INF:
            yield _at_least(other * high, y, other)
    if first.is_finite and second.is_finite and not (a.is_constant or b.is_constant):
        for i, p in enumerate(outwards(*first, _SHORT_BITS)):
            for j, q in enumerate(outwards(*second, _SHORT_BITS)):
                plane = b * p + a * q - number(p * q)
                yield ge(y, plane) if i == j else le(y, plane)


def _at_least(more: Expr, less: Expr, sign: Expr) -> Expr:
    """Returns the fact that more ≥ less if `sign` is positive, and the reverse if negative."""
    return all_of([implies(ge(sign, 0), ge(more, less)), implies(le(sign, 0), le(more, less))])


def _below_next(a: Expr, floor: Expr) -> Expr:
    """Returns the fact a < floor + 1.

    If `a` is a weighted sum of integers, the fact is written with ≤ and the next possible value
    below. z3 makes far better use of that form.
    """
    (form,) = exact_forms([a]) if a.depth < 12 else ({a: Fraction(1)},)
    if any(term is not ONE and term.op != "floor" for term in form):
        return lt(a, floor + 1)
    grain = Fraction(1, math.lcm(*(weight.denominator for weight in form.values())))
    return le(a, floor + (1 - grain))


def definition(y: Expr) -> Expr:
    """Returns the fact that defines a quotient, a root, a floor or a remainder.

    Outside the operation's domain, the fact does not fix the value.
    """
    a, b = y.args[0], y.args[-1]
    if y.op == "div":
        return implies(ne(b, 0), eq(y * b, a))
    if y.op == "sqrt":
        return all_of([ge(y, 0), implies(ge(a, 0), eq(apply("square", y), a))])
    if y.op == "floor":
        return all_of([le(y, a), _below_next(a, y), any_of([le(y, -1), eq(y, 0), ge(y, 1)])])
    return all_of(
        [
            implies(ne(b, 0), eq(y, a - b * apply("floor", a / b))),
            implies(gt(b, 0), all_of([ge(y, 0), lt(y, b)])),
            implies(lt(b, 0), all_of([le(y, 0), gt(y, b)])),
        ]
    )
