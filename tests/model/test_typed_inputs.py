"""Inputs with `type: boolean` or `type: integer`."""

import numpy as np
import pytest
from claims import rerun

import flatloop
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.logs.feed import feed_from_csv
from flatloop.runtime.self_test_vectors import made_up_inputs
from flatloop.verify.code_runs.stimuli import STYLES, stimulus
from flatloop.verify.safety.scenarios import Scenarios
from support import model_of

TYPED = """
duration: 3 ms
params: {k: 1}
inputs:
  b: {type: boolean, default: true}
  n: {type: integer, range: [-2, 5], default: 0}
  any: {type: integer, default: 0}
outputs: {y: k*(n + any) if b else -9}
"""


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("b", 0.5, "is neither 0 nor 1"),
        ("b", 2, "is neither 0 nor 1"),
        ("b", np.nan, "is neither 0 nor 1"),
        ("n", 1 + 2**-52, "is not a whole number in its range"),
        ("n", 6, "is not a whole number in its range"),
        ("any", -0.5, "is not a whole number"),
        ("any", np.inf, "is not a whole number"),
    ],
)
def test_another_value_is_a_fault(simulate, backend, name, value, cause):
    with pytest.raises(flatloop.Fault, match=f"t = 0.001 s, '{name}' {cause}"):
        simulate(TYPED, 1, backend=backend, inputs={name: [1, value]})


def test_an_empty_default_is_refused(refusal):
    assert "the list is empty" in refusal("inputs: {a: {default: []}}\noutputs: {y: a}")


def test_bools_and_whole_numbers_pass(simulate, backend):
    inputs = {"b": [True, False, True], "n": [-2, 0, 5], "any": [0, 0, 1e15]}
    assert simulate(TYPED, 2, backend=backend, inputs=inputs)["y"] == [-2, -9, 1e15 + 5]


def test_a_file_has_words_for_a_boolean_and_is_held_between_rows(simulate, write):
    file = write("t,b,n\n0,TRUE,1\n0.002,true,4\n0.003,FALSE,4\n0.004,1,2\n0.005,false,2", "in.csv")
    assert simulate(TYPED, 5, inputs=file)["y"] == [1, 1, 4, -9, 2, -9]
    with pytest.raises(flatloop.InputError, match="'true' under 'n' is not a number"):
        simulate(TYPED, inputs=write("t,b,any,n\n0,1,0,true", "in.csv"))


def test_a_file_for_devices_is_refused_at_the_line_of_a_fraction(write):
    inputs, file = model_of(write(TYPED)).inputs, write("t,n\n0,1\n1,1.5", "in.csv")
    with pytest.raises(flatloop.InputError, match=r"in.csv:3.*not a whole number"):
        feed_from_csv(file, inputs, within_ranges=True)


def test_true_and_false_as_defaults_give_way_to_params(simulate):
    text = "inputs: {b: {type: boolean, default: [true, False]}}\noutputs: {y: b}"
    assert [simulate(text)[f"y[{i}]"] for i in (0, 1)] == [[1], [0]]
    assert simulate("params: {true: 0}\n" + text)["y[0]"] == [0]


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        ("type: bool", "boolean"),
        ("type: boolean, range: [0, 1]", "takes no range"),
        ("type: boolean, default: 2", "outside its range"),
        ("type: integer, default: 0.5", "only whole numbers"),
        ("type: integer, range: [0, 2.5]", "only whole numbers"),
        ("type: integer, range: [0 mA, 5 mA]", "has no unit"),
    ],
)
def test_a_wrong_declaration_is_refused(refusal, declared, cause):
    assert cause in refusal(f"inputs: {{u: {{{declared}}}}}")


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("b == 0 or b == 1", "proved"),
        ("any*any >= any", "proved"),
        ("n <= 1 or n >= 2", "proved"),
        ("b == 1", "refuted"),
        ("n <= 1 or n >= 3", "refuted"),
        ("any/2 == floor(any/2)", "refuted"),
    ],
)
def test_proofs_assume_the_type(write, tmp_path, claim, verdict):
    path = write(f"{TYPED}checks: {{claim: {{always: '{claim}'}}}}")
    found = flatloop.load(path).verify(counterexamples=tmp_path / "found")["claim"]
    assert found.verdict == verdict
    if verdict == "refuted":
        rerun(found)


@pytest.mark.parametrize(
    ("wire", "verdict"), [("floor(u)", "proved"), ("u > 1", "proved"), ("u", "refuted")]
)
def test_a_parent_has_to_keep_to_the_type(write, tmp_path, wire, verdict):
    part = "inputs: {n: {type: integer}}\noutputs: {y: n*n - n}\nchecks: {up: {always: y >= 0}}"
    write(part, "part.yaml")
    path = write(f"""
        inputs: {{u: {{range: [0, 2]}}}}
        blocks: {{part: {{use: part.yaml, in: {{n: {wire}}}}}}}
        checks: {{up: {{always: part.y >= 0}}}}
    """)
    verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
    assert verdicts["part.up"].verdict == "proved"
    assert (verdicts["range(part.n)"].verdict, verdicts["up"].verdict) == (verdict, verdict)


def test_a_wire_that_is_whole_only_at_the_ticks_is_not_proved_whole(write):
    lag = "{type: equations, in: {n: n}, state: {x: 0}, der: {x: n - x}}"
    write(f"inputs: {{n: {{type: integer}}}}\nblocks: {{lag: {lag}}}", "part.yaml")
    path = write("step: 1 s\nblocks: {part: {use: part.yaml, in: {n: t}}}")
    assert flatloop.load(path).verify(time_limit=3)["range(part.n)"].verdict == "unknown"


def test_made_up_inputs_are_whole(write):
    model = model_of(write(TYPED))
    scenarios = Scenarios(schedule(model), {}, [], 0)
    runs = [stimulus(scenarios, index, 50).inputs for index in range(len(STYLES))]
    searched = np.vstack([np.column_stack(list(run.values())) for run in runs])
    for rows in (searched, made_up_inputs(model.inputs, 500)):
        assert np.array_equal(rows, np.floor(rows))
        assert all(len(set(column)) > 1 for column in rows.T)


def test_a_tested_check_varies_only_whole_values(write, tmp_path):
    checks = """checks:
      whole: {simulated: max(y - floor(y)) <= 0, vary: {n: [-2, 5], b: [0, 1]}}
      three: {simulated: min(abs(y - 3)) >= 0.5, vary: {n: [-2, 5]}}
    """
    write(TYPED + checks, "part.yaml")
    parent = write("blocks: {part: {use: part.yaml}}")
    for path in (tmp_path / "part.yaml", parent):
        verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
        assert [x.verdict for x in verdicts if x.kind == "simulated"] == ["tested", "refuted"]


def test_a_sweep_draws_whole_values_and_refuses_others(write):
    diagram = flatloop.load(write(TYPED))
    found = diagram.sweep({"n": "uniform(-2, 5)"}, {"m": "final(y)"}, draws=200)
    assert set(found["m"]) == set(found["n"]) == set(range(-2, 6))
    with pytest.raises(flatloop.InputError, match=r"'n' = 0\.5 is not a whole number"):
        diagram.sweep({"n": [0, 0.5, 1]}, {"m": "final(y)"})


def test_a_sweep_faults_on_a_fed_fraction(write):
    found = flatloop.load(write(TYPED)).sweep(
        {"k": range(40)}, {"m": "final(y)"}, inputs={"n": [0, 1, 1.5, 2]}
    )
    assert np.isnan(found["m"]).all()
