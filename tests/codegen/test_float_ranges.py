"""Both interval analyses, against numpy's arithmetic in float32 and double."""

import math
import random

import numpy as np
import pytest

from flatloop.codegen.passes import float_ranges
from flatloop.model.ir.expr import node, symbol
from flatloop.model.ir.operators import OPERATORS
from flatloop.verify.translation_validation import fault_analysis

SIZES = (0, 1e-320, 1e-44, 1e-35, 2e-29, 1e-15, 0.1, 1 - 1e-9, 1, 1 + 1e-9, 1.5707963, 7, 66, 88.8)
SIZES += (709.9, 1e15, 9e28, 2e30, 3e38, 1e155, math.inf)
NUMPY = {
    "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative, "pow": np.power,
    "min": np.minimum, "max": np.maximum, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "step": lambda x: 1.0 * (x >= 0),
    "clamp": lambda x, low, high: np.minimum(np.maximum(x, low), high),
}  # fmt: skip
REAL = [op for op, it in OPERATORS.items() if not it.gives_truth and op not in ("where", "real")]


def random_ends(rng):
    low, high = sorted(rng.choice([-1, 1, 1]) * rng.choice(SIZES) for _ in range(2))
    return min(low, 3e38), max(high, -3e38)


def points(ends, real):
    largest = float(np.finfo(real).max)
    candidates = [*ends, *(sign * size for size in SIZES for sign in (1, -1))]
    inside = [min(max(x, -largest), largest) for x in candidates if ends[0] <= x <= ends[1]]
    return np.array(inside).astype(real)


@pytest.mark.parametrize("op", REAL)
def test_ranges_hold_and_the_checker_accepts_whatever_the_pass_does(op):
    rng, arity = random.Random(op), OPERATORS[op].arity
    expr, safe = node(op, tuple(map(symbol, "abc"[:arity]))), 0
    for _ in range(400):
        args = [random_ends(rng) for _ in range(arity)]
        wide, risky = float_ranges.result_range(
            expr, [float_ranges._outwards(*ends) for ends in args]
        )
        spans = [fault_analysis._enclosed(*ends) for ends in args]
        if op == "sub":
            tight, can_fault = fault_analysis._operation(
                "add", spans[0], (-spans[1][1], -spans[1][0])
            )
        else:
            tight, can_fault = fault_analysis._operation(op, *spans)
        assert wide[0] <= tight[0] <= tight[1] <= wide[1], args
        assert risky or not can_fault, args
        safe += not risky
        for real in (np.float32, np.float64):
            with np.errstate(all="ignore"):
                grid = np.meshgrid(*(points(ends, real) for ends in args))
                results = (NUMPY.get(op) or getattr(np, op))(*grid).astype(float)
            finite = results[np.isfinite(results)]
            assert can_fault or finite.size == results.size, args
            assert np.all((tight[0] <= finite) & (finite <= tight[1])), args
    assert safe > 10
