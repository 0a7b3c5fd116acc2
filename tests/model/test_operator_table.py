"""Each row of the operator table is whole, and each column agrees with the others.

The reference is mpmath, through sympy's own evaluation. `tests/codegen/test_random_diagrams.py`
compiles and runs the spellings.
"""

import dataclasses
import itertools
import math
import random
import re
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
import z3

from flatloop.model.analysis.derivatives import differentiate, variable
from flatloop.model.analysis.domain import operator_domain
from flatloop.model.analysis.evaluation import float_operation, float_values, value_of
from flatloop.model.analysis.intervals import range_of
from flatloop.model.ir.expr import FALSE, TRUE, node, number, symbol, walk
from flatloop.model.ir.formulas import BUILDER
from flatloop.model.ir.interval import NO, PI_RANGE, Interval, point
from flatloop.model.ir.operator_columns import Continuity, Operator, Units, everywhere
from flatloop.model.ir.operators import FUNCTIONS, INEXACT, OPERATORS
from flatloop.model.symbolic import from_sympy, to_sympy
from support import ROOT

NUMERIC = [op for op, entry in OPERATORS.items() if not entry.conditions]
UNARY = [op for op in NUMERIC if OPERATORS[op].arity == 1]
EDGES = [Fraction(x) for x in ("-2", "-1", "-1/2", "0", "1/2", "1", "3")]
UNSCALED = (Units.POWER, Units.OF_ANGLE, Units.UNCHECKED)
MAY_BE_NONE = {"sympy_class", "z3", "precise"}  # there, None is a statement that is tested below
each_operator = pytest.mark.parametrize("op", OPERATORS)


def empty_columns(entry):
    values = {field.name: getattr(entry, field.name) for field in dataclasses.fields(entry)}
    values |= {key: getattr(values[key], "form", "") for key in ("diagram", "c", "python")}
    return [key for key, value in values.items() if value in (None, "") and key not in MAY_BE_NONE]


def samples(op):
    """Rational arguments: every combination of a few edges, and some others."""
    entry, rng = OPERATORS[op], random.Random(op)
    kinds = [[False, True] if i < entry.conditions else EDGES for i in range(entry.arity)]
    yield from itertools.product(*kinds)
    for size in (1, 8) * 15:
        yield tuple(
            rng.choice(kind) if kind is not EDGES else Fraction(rng.randint(-999, 999) * size, 1024)
            for kind in kinds
        )


def leaves(args):
    return tuple((TRUE if x else FALSE) if isinstance(x, bool) else number(x) for x in args)


def is_in_domain(op, args):
    return bool(value_of(operator_domain(op, *leaves(args))))


def valid_samples(op):
    found = [args for args in samples(op) if is_in_domain(op, args)]
    assert len(found) > 1
    return found


def value(op, args):
    return value_of(node(op, leaves(args)))


@each_operator
def test_no_column_is_empty(op):
    assert empty_columns(OPERATORS[op]) == []


def test_an_empty_column_is_noticed():
    assert all(field.default is dataclasses.MISSING for field in dataclasses.fields(Operator))
    row = dataclasses.replace(OPERATORS["tanh"], derivative=None, c=None)
    assert empty_columns(row) == ["c", "derivative"]


@each_operator
def test_every_library_gives_the_same_value(op):
    entry = OPERATORS[op]
    for args in valid_samples(op):
        ours = value(op, args)
        assert float_operation(op, *map(float, args)) == pytest.approx(float(ours), rel=1e-12), args
        if op != "atan2" or any(args):  # sympy has no value at the origin, where ours is 0
            theirs = to_sympy(node(op, leaves(args)))
            theirs = bool(theirs) if entry.gives_truth else theirs.evalf(60)
            assert abs(sp.Rational(ours) - sp.sympify(theirs + 0)) <= 1e-45 * abs(ours) + 1e-55
        if entry.z3:
            terms = [z3.BoolVal(x) if isinstance(x, bool) else z3.RealVal(x) for x in args]
            found = z3.simplify(entry.z3(z3, *terms))
            assert ours == (z3.is_true(found) if entry.gives_truth else found.as_fraction()), args


@each_operator
def test_it_comes_back_from_sympy(op):
    entry = OPERATORS[op]
    names = [symbol(name) for name in "abc"[: entry.arity]]
    args = [BUILDER.gt(x, 0) if i < entry.conditions else x for i, x in enumerate(names)]
    expr = node(op, tuple(args))
    for numbers in valid_samples(op)[-20:]:
        at = dict(zip("abc", map(float, numbers), strict=False))
        found = float_values(from_sympy(to_sympy(expr)), at)
        assert found == pytest.approx(float_values(expr, at), rel=1e-9, abs=1e-12)


@each_operator
def test_the_domain_is_where_it_has_a_value(op):
    entry = OPERATORS[op]
    for args in samples(op):
        assert is_in_domain(op, args) == (value(op, args) is not None), args
    assert entry.can_raise or entry.domain is everywhere


@pytest.mark.parametrize("op", NUMERIC)
def test_python_raises_only_where_the_table_says_so(op):
    entry = OPERATORS[op]
    code = entry.python.form.format(*"abc", a="a", b="b")
    names = {name: getattr(math, name) for name in entry.python.imports.split()}
    for args in itertools.product((-1e300, -2.5, 0.0, 2.5, 1e300), repeat=entry.arity):
        try:
            eval(code, names | dict(zip("abc", args, strict=False)))
        except (ArithmeticError, ValueError):
            assert entry.can_raise, args


@each_operator
def test_the_range_and_the_interval_rule_enclose_it(op):
    entry, found = OPERATORS[op], valid_samples(op)
    slack = Fraction(1, 10**45)  # of the reference
    for first, second in zip(found, [*found[1:], found[0]], strict=True):
        boxes = [point(a).hull(point(b)) for a, b in zip(first, second, strict=True)]
        middle = [box.middle for box in boxes] if not entry.conditions else first
        for low, high in (entry.range, entry.interval(*boxes)):
            for args in (first, second, middle):
                if (y := value(op, args)) is not None:
                    assert low <= y + abs(y) * slack and y - abs(y) * slack <= high, args


def test_the_interval_of_pi_holds_it():
    assert PI_RANGE.low < sp.pi < PI_RANGE.high < PI_RANGE.low + Fraction(1, 10**37)


@pytest.mark.parametrize("op", NUMERIC)
def test_continuity_and_derivative_agree_with_differences(op):
    entry, h = OPERATORS[op], Fraction(1, 10**20)
    seen = {Continuity.SMOOTH}
    for args, place in itertools.product(valid_samples(op), range(entry.arity)):
        rates = [int(i == place) for i in range(entry.arity)]
        left, here, right = (
            value(op, [x + side * h * rate for x, rate in zip(args, rates, strict=True)])
            for side in (-1, 0, 1)
        )
        quotients = [abs(y - here) / h for y in (left, right) if y is not None]
        if max(quotients, default=0) > 10**15:
            seen.add(Continuity.JUMP)
        elif right is not None:
            is_steep = max(quotients) > 10**9
            if is_steep or (left is not None and abs(left + right - 2 * here) / h > 1e-6):
                seen.add(Continuity.CORNER)
            if not is_steep:
                rate = value_of(entry.derivative(BUILDER, *leaves(args), *leaves(rates)))
                assert float(rate) == pytest.approx(float((right - here) / h), abs=1e-9), args
    stated = Continuity.JUMP if entry.continuity is Continuity.BRANCH_CUT else entry.continuity
    assert stated is max(seen, key=list(Continuity).index)


@pytest.mark.parametrize(
    ("op", "at", "gradient"),
    [
        ("abs", [0], [1]),
        ("min", [2, 2], [1, 0]),
        ("max", [2, 2], [1, 0]),
        ("clamp", [1, 0, 1], [1, 0, 0]),
        ("clamp", [-1, 0, 0], [0, 1, 0]),
        ("floor", [0.5], [1]),
        ("ceil", [0.5], [1]),
        ("pow", [0, 0], [0, 0]),
        ("pow", [-2, 3], [12, 0]),
    ],
)
def test_a_linear_model_takes_one_side_of_a_corner_and_passes_through_a_staircase(op, at, gradient):
    known = {str(i): variable(float(x), i) for i, x in enumerate(at)}
    found = differentiate(node(op, tuple(map(symbol, known))), known).gradient
    assert [found.get(i, 0) for i in range(len(at))] == gradient


@pytest.mark.parametrize("op", UNARY)
def test_its_symmetries_are_as_stated(op):
    entry = OPERATORS[op]
    x = np.array(sorted({float(x) for (x,) in valid_samples(op)}))
    y, mirrored, turned = (float_operation(op, at) for at in (x, -x, x + 2 * np.pi))
    assert entry.parity == next((s for s in (1, -1) if np.allclose(mirrored, s * y)), 0)
    assert entry.is_periodic == np.allclose(turned, y)
    assert entry.rises == bool(np.all(np.diff(y) > 0))
    if entry.solver.is_nonexpansive:
        assert np.all(np.abs(np.diff(y)) <= np.diff(x))
    if sector := entry.solver.sector:
        assert all(sector.low <= b / a <= sector.high for a, b in zip(x, y, strict=True) if a)


@pytest.mark.parametrize("op", [op for op in NUMERIC if OPERATORS[op].units not in UNSCALED])
def test_its_value_scales_as_its_rule_for_units_says(op):
    """A change of unit multiplies the arguments, and the result must follow."""
    rule = OPERATORS[op].units
    for args in valid_samples(op):
        if isinstance(rule, tuple):
            factors = [4, 9][: len(args)]
            expected = math.prod(a**power for a, power in zip(factors, rule, strict=True))
        else:
            factors, expected = [4] * len(args), 4 if rule is Units.SAME else 1
        scaled = value(op, [x * factor for x, factor in zip(args, factors, strict=True)])
        assert float(scaled) == pytest.approx(float(value(op, args)) * expected), args


@pytest.mark.parametrize("op", NUMERIC)
def test_what_the_prover_is_told_is_true(op):
    entry = OPERATORS[op]
    names = [symbol(name) for name in "abc"[: entry.arity]]
    expr, facts = node(op, tuple(names)), entry.solver
    lemmas = [
        lemma
        for kind in (facts.linear_lemmas, facts.polynomial_lemmas)
        for lemma in kind(BUILDER, names[0], expr)
    ]
    for args in valid_samples(op):
        at = dict(zip(names, map(point, args), strict=True))
        assert all(range_of(lemma, at) != NO for lemma in lemmas), args
        if facts.rewrite:
            found = value_of(facts.rewrite(BUILDER, *leaves(args)))
            assert float(found) == pytest.approx(float(value(op, args)), abs=1e-30), args
    if facts.rewrite:
        inner = [part.op for part in walk(facts.rewrite(BUILDER, *names)) if part.args]
        assert not any(OPERATORS[other].solver.rewrite for other in inner)


@pytest.mark.parametrize("op", NUMERIC)
def test_an_argument_that_it_does_not_absorb_passes_its_fault_on(op):
    entry = OPERATORS[op]
    for place in set(range(entry.arity)) - set(entry.absorbs):
        for args, fault in itertools.product(samples(op), (math.nan, math.inf, -math.inf)):
            given = [fault if i == place else float(x) for i, x in enumerate(args)]
            with np.errstate(all="ignore"):
                assert not np.isfinite(entry.numpy(np, *given)), given


@pytest.mark.parametrize("op", [op for op in OPERATORS if op not in NUMERIC])
def test_a_lazy_operator_evaluates_only_the_branch_that_it_takes(op):
    entry, fault = OPERATORS[op], BUILDER.div(1, 0)
    for truth, place in itertools.product((False, True), range(1, entry.arity)):
        args = [*leaves([truth]), *leaves([True] * (entry.arity - 1))]
        args[place] = BUILDER.gt(fault, 0)
        is_needed = entry.exact(truth, *[1] * (entry.arity - 1)) != entry.exact(
            truth, *[int(i != place) for i in range(1, entry.arity)]
        )
        assert (value_of(node(op, tuple(args))) is None) == is_needed


def test_an_interval_rule_is_of_use_outside_the_domain_too():
    wide = Interval(Fraction(-4), Fraction(4))
    assert OPERATORS["sqrt"].interval(wide) == OPERATORS["sqrt"].range
    assert OPERATORS["asin"].interval(wide) == OPERATORS["asin"].range


@pytest.mark.parametrize("op", ["tanh", "atan", "acos"])
def test_only_the_table_the_simd_code_and_the_validator_name_a_function(op):
    assert op in FUNCTIONS and op in INEXACT
    folders = ("model", "codegen", "runtime", "verify", "app")
    files = [file for name in folders for file in (ROOT / name).rglob("*.py")]
    naming = {
        file.relative_to(ROOT).as_posix()
        for file in files
        if re.search(rf"\b{op}\b", file.read_text(encoding="utf-8"))
    }
    others = [name for name in naming if not re.search("translation_validation|simd", name)]
    assert others == ["model/ir/operators.py"]
