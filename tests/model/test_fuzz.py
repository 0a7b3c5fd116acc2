"""Whatever the text, loading gives a model or an InputError, and nothing else."""

import ast
import contextlib
import random
import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flatloop.codegen.passes.pipeline import prepare
from flatloop.codegen.targets.python.source import python_source
from flatloop.model.elaborate.values import evaluate
from flatloop.model.errors import InputError, Position
from flatloop.model.parse.document import Scalar
from flatloop.model.parse.syntax import parse
from flatloop.model.scheduling.schedule import schedule
from support import ROOT, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*too long")
_SPACED = """( ) [ ] , + - * / ^ ** < <= == . : { } ' & % ° 0 1 2.5 1e308 1e-308 1e400 9999 t pi
dt x gain plant.x deg ms Hz null ~ inf θ ² if else and or not sin( clamp( sum( dot( prev( min(
mod( sqrt( log( exp( tan( [] {} -1 *a"""
TOKENS = [*_SPACED.split(), "[1, 2]", "[[1], [2]]", "{a: 1}", "\n", "  ", "&a ", "<<: "]


def load_or_refuse(path):
    with contextlib.suppress(InputError):
        ((name, source),) = python_source(prepare(schedule(model_of(path)))).items()
        compile(source, name, "exec")


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS) | st.text(max_size=3), max_size=10).map(" ".join))
def test_any_expression(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "expression.yaml"
    quoted = "'" + text.replace("'", "''") + "'"
    for use in (f"outputs: {{y: {quoted}}}", f"params: {{k: {quoted}}}\noutputs: {{y: k*t}}"):
        path.write_text(f"format: 1\nstep: 1\ninputs: {{x: {{size: 2}}}}\n{use}", encoding="utf-8")
        load_or_refuse(path)


def mutated(text, rng):
    pieces = re.split(r"(\W)", text)
    for _ in range(rng.randint(1, 3)):
        place = rng.choice([i for i, piece in enumerate(pieces) if piece.strip()])
        pieces[place] = rng.choice([rng.choice(TOKENS), rng.choice(pieces), ""])
    lines = "".join(pieces).split("\n")
    if rng.random() < 0.5:
        place = rng.randrange(len(lines))
        lines[place] = f"{lines[place].partition(':')[0]}: {rng.choice(TOKENS)}"
    return "\n".join(lines)


@pytest.mark.parametrize("name", ["servo", "thrusters", "incubator"])
def test_any_damage_to_a_diagram(tmp_path, name):
    text, rng = (ROOT / "diagrams" / f"{name}.yaml").read_text(encoding="utf-8"), random.Random(1)
    for _ in range(200):
        (tmp_path / "damaged.yaml").write_text(mutated(text, rng), encoding="utf-8")
        load_or_refuse(tmp_path / "damaged.yaml")


def arithmetic(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "<", "<=", "==", "- -"])
    return (
        st.tuples(inner, signs, inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
        | st.tuples(inner, st.sampled_from("23")).map(lambda pair: "({}) ** {}".format(*pair))
        | st.tuples(inner, inner, inner).map(lambda three: "({} if {} else {})".format(*three))
    )


@settings(max_examples=300)
@given(st.recursive(st.integers(0, 9).map(str), arithmetic, max_leaves=10))
def test_precedence_is_pythons(text):
    exact = re.sub(r"\d", r"F(\g<0>)", text)
    try:
        expected = eval(compile(ast.parse(exact, mode="eval"), "", "eval"), {"F": Fraction})
    except ZeroDivisionError:
        return
    found = evaluate(parse(Scalar(text, Position("test"))), None)
    assert float(found.value) == pytest.approx(float(expected))
