"""What every proof rests on, each against an independent answer."""

import math
import random
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from scipy import integrate, linalg

from flatloop.model.analysis.affine import affine_forms
from flatloop.model.analysis.derivatives import rate_of
from flatloop.model.analysis.elementary import elementary
from flatloop.model.analysis.evaluation import float_values, value_of
from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.expr import ONE, apply, as_real, node, number, substitute, symbol
from flatloop.model.ir.formulas import between, eq, is_whole, le
from flatloop.model.ir.interval import ANYTHING, Interval
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.checker.linear_systems import stable_system
from flatloop.verify.lyapunov_equation import lyapunov_matrix
from flatloop.verify.solver import enclosures, process
from flatloop.verify.solver.algebra import vanishes
from flatloop.verify.solver.monotonicity import holds_by_monotonicity
from flatloop.verify.solver.prover import OutOfTimeError, Prover
from flatloop.verify.stability.recurrences import has_stable_roots, recurrence

X, Y = symbol("x"), symbol("y")
GRID = [Fraction(n, 4) for n in range(-14, 15)] + [Fraction(1, 1000), Fraction(-40), Fraction(40)]
NUMERIC = [op for op, entry in OPERATORS.items() if op not in ("and", "or", "not", "real", "where")]


def at(expr, x, y=0):
    return value_of(substitute(expr, {"x": number(x), "y": number(y)}))


@pytest.mark.parametrize("op", NUMERIC)
def test_an_interval_holds_every_value_and_rewriting_changes_none(op):
    rng = random.Random(op)
    expr = node(op, (X, Y, number(2))[: OPERATORS[op].arity])
    for _ in range(40):
        xs, ys = (sorted(rng.choices(GRID, k=3)) for _ in "xy")
        known = {X: Interval(xs[0], xs[2]), Y: Interval(ys[0], ys[2])}
        low, high = range_of(expr, known if rng.random() < 0.8 else {X: ANYTHING})
        for x, y in zip(xs, ys[::-1], strict=True):
            if (value := at(expr, x, y)) is not None:
                assert low <= value <= high
                assert at(*elementary(expr), x, y) == pytest.approx(value, rel=1e-30, abs=1e-30)


@pytest.mark.parametrize("op", enclosures.FUNCTIONS)
def test_every_statement_about_a_function_is_true(op):
    y, rng = apply(op, X), random.Random(op)
    defined = [x for x in GRID if at(y, x) is not None]
    facts = [*enclosures.linear_lemmas(y), *enclosures.polynomial_lemmas(y)]
    for x in rng.sample(defined, 5):
        wrong = at(y, x) + rng.choice([-1, 1]) * Fraction(1, rng.choice([2, 100]))
        facts.append(enclosures.refinement_lemma(y, x, wrong))
    assert all(at(fact, x) for fact in facts for x in defined)
    related = enclosures.relation(y, apply(op, Y))
    assert all(at(related, a, b) for a, b in combinations(defined[::2], 2))


def test_every_statement_about_a_product_is_true():
    first, second = Interval(Fraction(-2), Fraction(3)), Interval(Fraction(-3, 2), math.inf)
    for other in (first, second):
        facts = list(enclosures.mccormick_envelope(X * Y, first, other))
        inside = [[x for x in GRID[::2] if span.low <= x <= span.high] for span in (first, other)]
        assert all(at(fact, x, y) for fact in facts for x in inside[0] for y in inside[1])


@pytest.mark.parametrize("op", [*enclosures.FUNCTIONS, "sqrt", "abs", "div", "max", "tan", "pow"])
def test_a_rate_is_the_derivative_from_the_right(op):
    expr = node(op, (X, ONE - X)[: OPERATORS[op].arity])
    x, h = Fraction(1, 2), Fraction(1, 10**15)
    for sign in (1, -1):
        derivative = (at(expr, x + sign * h) - at(expr, x)) / h
        assert at(rate_of(expr, {X: number(sign)}), x) == pytest.approx(derivative, abs=1e-9)


def test_algebra_cancels_a_divisor_only_when_allowed():
    assert vanishes(X * Y / Y - X, lambda _: True)
    assert not vanishes(X * Y / Y - X, lambda _: False)
    assert not vanishes(apply("sqrt", X * X) - X, lambda _: True)
    assert not vanishes(apply("asin", apply("sin", X)) - X, lambda _: True)


def test_the_solver_gives_no_value_to_a_division_by_zero():
    assert not Prover(60).proves([], eq(X / X, 1))
    assert not Prover(60).proves([eq(X, 0)], eq(Y / X, 0))


def test_a_solver_that_overruns_is_ended_and_the_next_call_works():
    names = [f"x{i}" for i in range(14)]
    pigeons = "".join(f"(declare-const {n} Int)(assert (< 0 {n} 14))" for n in names)
    apart = "".join(f"(assert (or (< {a} {b}) (> {a} {b})))" for a, b in combinations(names, 2))
    assert process.run_z3(pigeons + apart, "smt", 0, 0.1) == ("unknown", {})
    assert process.run_z3("(declare-const x Real)(assert (= (* 3 x) 1))", "smt", 0, 60) == (
        "sat",
        {"x": Fraction(1, 3)},
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_response_is_bounded_from_above_and_closely(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
    a -= (np.linalg.eigvals(a).real.max() + 0.5) * np.eye(3)
    stable = stable_system(a, True, lyapunov_matrix(a, is_flow=True))
    path, missed = stable.response(b)
    t = np.linspace(0, 50, 20_001)
    modes, vectors = np.linalg.eig(a)
    response = (vectors[0] * np.linalg.solve(vectors, b[:, 0]) * np.exp(np.outer(t, modes))).sum(
        axis=1
    )
    true = integrate.simpson(abs(response.real), x=t)
    assert true - 1e-6 <= abs(path[:, 0]).sum() + missed <= true * 1.002
    for time in (0.3, 2, 9):
        assert np.linalg.norm(linalg.expm(a * time), np.inf) <= stable.overshoot * math.exp(
            -stable.rate * time
        )
    assert lyapunov_matrix(a + 0.51 * np.eye(3), is_flow=True) is None


def test_the_exact_root_tests_agree_with_numpy():
    rng = random.Random(0)
    for _ in range(200):
        p = [
            Fraction(1),
            *(Fraction(rng.randint(-300, 997), 701) for _ in range(rng.randint(1, 4))),
        ]
        roots = np.roots([float(c) for c in p])
        assert has_stable_roots(p, is_flow=True) == (roots.real.max() < -1e-12)
        assert has_stable_roots(p, is_flow=False) == (abs(roots).max() < 1 - 1e-12)
    assert recurrence([Fraction(n) for n in (1, 1, 2, 3, 5, 8, 13)]) == [1, -1, -1]


def test_linear_forms_stop_when_the_time_is_up():
    with pytest.raises(OutOfTimeError):
        affine_forms([symbol("x") * 2], Prover(0).time_left)


@pytest.mark.parametrize("seed", range(4))
def test_whole_numbers_keep_their_meaning_in_a_sort_of_their_own(seed):
    """Random claims about two small whole numbers, against trying every pair."""
    rng, m, n = random.Random(seed), symbol("m"), symbol("n")

    def term(depth):
        if not depth:
            return rng.choice([m, n, number(rng.randint(-3, 3)), number(Fraction(3, 2))])
        a, b, k = term(depth - 1), term(depth - 1), rng.choice([-3, 2, 3])
        plain = [apply(op, a, b) for op in ("add", "sub", "min", "lt")]
        return as_real(rng.choice([*plain, a * k, a / k, apply("mod", a, k), apply("floor", a)]))

    given = [fact for x in (m, n) for fact in (between(-3, x, 3), is_whole(x))]
    for root in (term(3) for _ in range(12)):
        pairs = product(map(number, range(-3, 4)), repeat=2)
        most = max(substitute(root, {"m": a, "n": b}).value for a, b in pairs)
        assert Prover(60).proves(given, le(root, most))
        assert not Prover(60).proves(given, apply("lt", root, most))


@pytest.mark.parametrize("seed", range(4))
def test_monotonicity_never_proves_a_limit_below_the_largest_value(seed):
    rng, x, y = random.Random(seed), symbol("x"), symbol("y")
    box, grid = (
        dict.fromkeys([x, y], Interval(Fraction(-1), Fraction(2))),
        np.mgrid[-1:2:61j, -1:2:61j],
    )
    proved = 0
    for _ in range(10):
        root = x
        for _ in range(3):
            other = rng.choice([y, root * root, root * apply("abs", root), apply("sin", root)])
            root = root + other * Fraction(rng.randint(-3, 3), 10)
        (plain,), most = elementary(root), float_values(root, {"x": grid[0], "y": grid[1]}).max()
        assert not holds_by_monotonicity(le(plain, Fraction(most - 1e-9)), box)
        proved += holds_by_monotonicity(le(plain, Fraction(most + 0.01)), box)
    assert proved >= 5
