"""A counterexample meets its assumptions, and is told in the diagram's units with few digits."""

import math

from claims import decide, rerun

import flatloop
from flatloop.model.analysis.evaluation import float_values
from flatloop.model.ir.expr import ONE, symbol
from flatloop.model.ir.formulas import eq, le
from flatloop.verify import phrases
from flatloop.verify.margins import unmet
from support import model_of

STIMULATOR = """
    params: {most: {value: 1 A, range: [0 A, 2 A], unit: A}}
    inputs:
      angle: {range: [0 deg, 90 deg]}
      current: {range: [0 mA, 50 mA]}
    checks: {small: {always: current < 37.1 mA or angle < 41.7 deg}}
"""


def test_values_are_shown_in_their_units(write):
    model = model_of(write(STIMULATOR))
    values = {"angle": math.pi / 6, "current": 0.1 / 3}
    assert phrases.values_text(model, values) == "angle = 30 deg, current = 33.33 mA"
    assert phrases.quantity(model, "most", 1.5) == "1.5 A"
    assert phrases.told_apart(model, "current", 0.02, 0.0200001) == ("20 mA", "20.0001 mA")


def test_enough_digits_show_that_a_limit_is_passed(write):
    model, limit = model_of(write(STIMULATOR)), le(symbol("current"), ONE / 50)
    assert phrases.values_text(model, {"current": 0.02000012345}, limit) == "current = 20.0001 mA"


def test_a_summary_has_units_and_the_signals_stay_in_si(write):
    found = flatloop.load(write(STIMULATOR)).verify()["small"].counterexample
    assert f"current = {found.signals['current'][-1] * 1000:.4g} mA" in found.summary


def test_inputs_are_rounded_if_the_violation_remains(tmp_path):
    verdict = decide(tmp_path, "u in [0, 1]", {"always": "abs(7*u - 1) > 0.01"})
    (value,) = verdict.counterexample.signals["u"]
    assert value == round(value, 3) and abs(7 * value - 1) <= 0.01
    rerun(verdict)


def test_only_an_assumed_equality_may_be_off_by_rounding():
    x, just_over = symbol("x"), {"x": 1 + 1e-15}
    assert float_values(unmet(le(x, 1)), just_over)
    assert not float_values(unmet(eq(x, 1)), just_over)
