"""True statements that pin down what a solver cannot compute: functions, and hard products."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

from flatloop.model.ir.expr import ONE, PI, TRUE, Expr, apply, number, symbol
from flatloop.verify.solver.calculus import SLOPES, linear_forms
from flatloop.verify.solver.formulas import (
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
from flatloop.verify.solver.intervals import INF, Interval, operate, outwards, point, range_of

FUNCTIONS = ("sin", "cos", "exp", "log", "tanh", "atan", "asin")
_RISING = ("exp", "log", "tanh", "atan", "asin", "sqrt")
_NO_STEEPER_THAN_ONE = ("sin", "cos", "tanh", "atan")
_CHORDS = {"sin": Fraction(84, 100), "tanh": Fraction(76, 100), "atan": Fraction(78, 100)}
_SHORT_BITS = 56
_X = symbol("x")


def inside(expr: Expr, known: Interval) -> Expr:
    low, high = outwards(*known, _SHORT_BITS)
    return between(low if low > -INF else None, expr, high if high < INF else None)


def _defined(op: str, x: Expr) -> Expr:
    domains = {"log": gt(x, 0), "sqrt": ge(x, 0), "asin": between(-1, x, 1)}
    return domains.get(op, TRUE)


def _odd(x: Expr, y: Expr, law: Callable[[Expr, Expr], Expr]) -> Expr:
    """For an odd function: `law` holds of y = f(x) for x > 0, and mirrored for x < 0."""
    sides = [implies(gt(x, 0), law(x, y)), implies(lt(x, 0), law(-x, -y))]
    return all_of([*sides, implies(eq(x, 0), eq(y, 0))])


def shape_of_function(y: Expr) -> Iterator[Expr]:
    """Linear facts that hold for every argument."""
    op, x = y.op, y.args[0]
    if op in _CHORDS:
        slope = _CHORDS[op]
        last = 2 if op == "sin" else None
        yield _odd(x, y, lambda x, y: lt(y, x))
        yield _odd(x, y, lambda x, y: implies(le(x, 1), ge(y, x * slope)))
        yield _odd(x, y, lambda x, y: implies(between(1, x, last), ge(y, slope)))
    if op == "sin":
        yield _odd(x, y, lambda x, y: implies(lt(x, PI), gt(y, 0)))
        yield implies(eq(absolute(x), PI), eq(y, 0))
    elif op == "cos":
        yield implies(eq(x, 0), eq(y, 1))
        yield implies(lt(absolute(x), PI / 2), gt(y, 0))
        yield implies(eq(absolute(x), PI / 2), eq(y, 0))
        yield ge(y, ONE - absolute(x))
    elif op in ("tanh", "atan"):
        yield lt(absolute(y), ONE if op == "tanh" else PI / 2)
    elif op == "asin":
        yield le(absolute(y), PI / 2)
        yield implies(_defined(op, x), _odd(x, y, lambda x, y: between(x, y, x * Fraction(11, 7))))
    elif op == "exp":
        yield all_of([gt(y, 0), ge(y, x + 1)])
        yield implies(between(-1, x, 0), le(y, x * Fraction(63, 100) + 1))
        yield implies(le(x, -1), le(y, Fraction(37, 100)))
    elif op == "log":
        yield implies(gt(x, 0), le(y, x - 1))
        yield implies(between(1, x, 2), ge(y, (x - 1) * Fraction(69, 100)))
        yield implies(ge(x, 2), ge(y, Fraction(69, 100)))


def curvature_of_function(y: Expr) -> Iterator[Expr]:
    """Polynomial facts, which are tight near zero, where no line is."""
    op, x = y.op, y.args[0]
    square = apply("square", x)
    if op == "cos":
        yield ge(y, ONE - square / 2)
        yield le(y, ONE - square / 2 + apply("square", square) / 24)
    elif op in _CHORDS:
        yield _odd(x, y, lambda x, y: ge(y, x - x * square / (6 if op == "sin" else 3)))
    elif op == "exp":
        yield le(y * (ONE - x), 1)


def relation(first: Expr, second: Expr) -> Expr:
    """What holds between two values of one function."""
    same = all_of(eq(a, b) for a, b in zip(first.args, second.args, strict=True))
    facts = [implies(same, eq(first, second))]
    op, a, b = first.op, first.args[0], second.args[0]
    if op in _RISING:
        rising = [implies(lt(a, b), lt(first, second)), implies(gt(a, b), gt(first, second))]
        facts.append(implies(all_of([_defined(op, a), _defined(op, b)]), all_of(rising)))
    if op in _NO_STEEPER_THAN_ONE:
        facts.append(le(absolute(first - second), absolute(a - b)))
        facts.append(implies(eq(a, -b), eq(first, second if op == "cos" else -second)))
    if op == "floor":
        facts += [implies(le(a, b), le(first, second)), implies(ge(a, b), ge(first, second))]
    return all_of(facts)


def tightened(y: Expr, at: Fraction, guess: Fraction) -> Expr | None:
    """A fact that rules out f(at) = guess, or None if that is as good as true.

    It is the mean value theorem, on the widest window that is sharp enough.
    """
    op, x = y.op, y.args[0]
    true = operate(op, point(at))
    error = max(true.low - guess, guess - true.high)
    if not true.is_finite or error <= abs(guess) / 10**13 + Fraction(1, 10**30):
        return None
    width = Fraction(2) ** max(0, int(abs(at)).bit_length() - 2 if op in _RISING else 0)
    for _ in range(80):
        centre = round(at / width * 8) * width / 8
        value = outwards(*operate(op, point(centre)), 32)
        window = Interval(centre - width, centre + width)
        slopes = outwards(*range_of(SLOPES[op](_X), {_X: window}), 24)
        is_bounded = slopes.is_finite and value.is_finite and operate(op, window).is_finite
        if is_bounded and (slopes.high - slopes.low) * width <= error:
            return _window(y, window, value, slopes)
        width /= 2
    return implies(eq(x, at), inside(y, true))


def _window(y: Expr, window: Interval, value: Interval, slopes: Interval) -> Expr:
    op, x, centre = y.op, y.args[0], window.middle
    facts = []
    for side, (least, most) in (
        (between(centre, x, window.high), slopes),
        (between(window.low, x, centre), slopes[::-1]),
    ):
        low, high = (x - centre) * least + value.low, (x - centre) * most + value.high
        facts.append(implies(side, between(low, y, high)))
    if op in _RISING:
        order = [
            implies(ge(x, centre), ge(y, value.low)),
            implies(le(x, centre), le(y, value.high)),
        ]
        facts.append(implies(_defined(op, x), all_of(order)))
    return all_of(facts)


def shape_of_product(y: Expr, first: Interval, second: Interval) -> Iterator[Expr]:
    """Linear facts about a product or a square, from the ranges of its factors."""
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
    """more ≥ less where `sign` is positive, and the reverse where it is negative."""
    return all_of([implies(ge(sign, 0), ge(more, less)), implies(le(sign, 0), le(more, less))])


def _below_next(a: Expr, floor: Expr) -> Expr:
    """a < floor + 1. Of a sum of whole numbers, z3 makes far better use of the next value down."""
    (form,) = linear_forms([a]) if a.depth < 12 else ({a: Fraction(1)},)
    if any(term is not ONE and term.op != "floor" for term in form):
        return lt(a, floor + 1)
    grain = Fraction(1, math.lcm(*(weight.denominator for weight in form.values())))
    return le(a, floor + (1 - grain))


def definition(y: Expr) -> Expr:
    """Of a quotient, a root, a floor or a remainder. Outside its domain it is left free."""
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
