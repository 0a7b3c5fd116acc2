"""On random limits, the float32 rewrite moves no value, and rounds each limit only one way."""

import random
from fractions import Fraction

import numpy as np
import pytest

from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.codegen.passes.float32.directed_rounding import DirectedRounding
from flatloop.codegen.passes.float32.static_ranges import StaticRanges
from flatloop.codegen.precision import DOWN, UP
from flatloop.model.analysis.evaluation import value_of
from flatloop.model.ir.expr import number, substitute
from flatloop.model.ir.operators import OPERATORS
from flatloop.model.scheduling.schedule import schedule
from support import model_of

PARAMS = {"p": (0.1, 0.9), "q": (-0.7, 0.6), "r": (-0.8, -0.2)}
HEAD = "params:\n" + "".join(
    f"  {n}: {{value: {r[0]}, range: {list(r)}}}\n" for n, r in PARAMS.items()
)
STATIC = (
    "({s} + {s})", "({s} - {s})", "({s} * p)", "(r * {s})", "({s} / r)", "(0.3 * {s})",
    "min({s}, {s})", "(-{s})",
)  # fmt: skip
SIGNAL = (
    "clamp({x}, {s}, {s})", "min({x}, {s})", "max({s}, {x})", "min({x}, {x})", "({x} + {x})",
    "({x} - {s})", "({s} - {x})", "({x} * {s})", "({x} / r)", "({x} * {x})", "abs({x})", "(-{x})",
    "({x})^2", "tanh({x})", "(p if u > p else {x})", "(u if u < {s} else {x})",
    "(0.3 if u > 0.3 else (q if u < q else u))", "({x} if v >= {s} else v)",
    "(r if u < r else (u if u < 0.7 else 0.7))", "clamp({x}, {x}, {x})",
)  # fmt: skip


def formula(rng, kind, depth):
    if depth == 0:
        return rng.choice(["u", "v"] if kind == "x" else [*PARAMS, "0.1", "-0.7", "1.1"])
    text = rng.choice(SIGNAL if kind == "x" else STATIC)
    while (at := text.find("{")) >= 0:
        inner = text[at + 1]
        deeper = depth - 1 if inner == "x" else rng.randrange(min(depth, 2))
        text = text[:at] + formula(rng, inner, deeper) + text[at + 3 :]
    return text


def evaluated(expr, values, real):
    """With each operation rounded to the type `real`."""
    if expr.op == "symbol":
        return real(values[expr.value])
    if expr.is_constant:
        return real(float(value_of(expr)))
    args = [evaluated(arg, values, real) for arg in expr.args]
    return np.tanh(*args) if expr.op == "tanh" else real(OPERATORS[expr.op].exact(*args))


def point(rng):
    return {name: float(np.float32(rng.uniform(*ends))) for name, ends in PARAMS.items()}


@pytest.mark.parametrize("seed", range(3))
def test_the_rewrite_changes_only_last_digits(write, seed):
    rng = random.Random(seed)
    outputs = "".join(f"  y{i}: '{formula(rng, 'x', 3)}'\n" for i in range(60))
    path = write(f"{HEAD}inputs: {{u: {{}}, v: {{range: [-1, 2]}}}}\noutputs:\n{outputs}")
    scheduled = schedule(model_of(path))
    pairs = zip(scheduled.statements, narrow(scheduled).program.statements, strict=True)
    changed = [(old.expr, new.expr) for old, new in pairs if old.expr is not new.expr]
    assert len(changed) > 25
    for _ in range(25):
        named = point(rng)
        values = {p.symbol: named[p.name] for p in scheduled.parameters}
        values |= {"u": rng.gauss(0, 1) * rng.choice([1, 9]), "v": rng.uniform(-1, 2)}
        for old, new in changed:
            before, after = (evaluated(expr, values, np.float64) for expr in (old, new))
            assert after == pytest.approx(before, rel=1e-4, abs=1e-4), old


def test_a_computed_limit_rounds_only_one_way(write):
    rng = random.Random(0)
    forms = [form.replace("{s}", "{}") for form in STATIC]
    texts = [rng.choice(forms).format(*(formula(rng, "s", 1) for _ in "ab")) for _ in range(80)]
    outputs = "".join(f"  y{i}: '{text}'\n" for i, text in enumerate(texts))
    program = schedule(model_of(write(f"{HEAD}outputs:\n{outputs}")))
    directed = DirectedRounding(StaticRanges(program))
    limits = [s.expr for s in program.statements if s.target != "t" and not s.expr.is_constant]
    for _ in range(12):
        named = point(rng)
        values = {p.symbol: named[p.name] for p in program.parameters}
        for limit in limits:
            exact = value_of(substitute(limit, {n: number(Fraction(x)) for n, x in values.items()}))
            below, above = (
                evaluated(directed(limit, way), values, np.float32) for way in (DOWN, UP)
            )
            assert Fraction(float(below)) <= exact <= Fraction(float(above)), limit
            assert above - below < 1e-4
