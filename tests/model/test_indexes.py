"""An index that is a signal or a tunable param."""

import numpy as np
import pytest
from claims import rerun

import flatloop

TABLES = "params: {v: [3, 5, 8], M: [[1, 2], [3, 4], [5, 6]], k: {value: 1, range: [0, 2]}}\n"


def test_it_picks_elements_and_rows(write, backend):
    path = write(f"""
        {TABLES}
        inputs: {{i: {{}}, j: {{}}}}
        outputs: {{a: "v[i]", row: "M[i]", b: "M[i][j]", c: "M[2][j]", d: "v[k]", e: "v[i > 0]"}}
    """)
    i, j = np.array([0, 1, 2, 2]), np.array([1, 0, 1, 0])
    found = flatloop.load(path, k=2).simulate("3 ms", inputs={"i": i, "j": j}, backend=backend)
    v, m = np.array([3, 5, 8]), np.array([[1, 2], [3, 4], [5, 6]])
    wanted = {"a": v[i], "row": m[i], "b": m[i, j], "c": m[2, j], "d": 8, "e": v[np.sign(i)]}
    for name, values in wanted.items():
        np.testing.assert_array_equal(found[name], values)


@pytest.mark.parametrize("index", [-1, 3, 0.5, 2.0000001, -1e-300, 1e300])
def test_another_index_is_a_fault_that_a_clamp_does_not_hide(simulate, backend, index):
    text = TABLES + "inputs: {i: {}}\noutputs: {y: 'clamp(v[i], 0, 1)'}"
    with pytest.raises(flatloop.Fault, match="'y' has an index that is outside"):
        simulate(text, backend=backend, inputs={"i": index})


def test_a_branch_that_is_not_taken_may_have_any_index(simulate, backend):
    text = TABLES + "inputs: {i: {}}\noutputs: {y: 'min(v[i], 6) if i < 3 else -1'}"
    assert simulate(text, 1, backend=backend, inputs={"i": [2, 7]})["y"] == [6, -1]


def test_a_long_vector(simulate, backend):
    squares = [k * k for k in range(1000)]
    text = f"params: {{v: {squares}}}\ninputs: {{i: {{}}}}\noutputs: {{y: 'v[i]'}}"
    assert simulate(text, 999, backend=backend, inputs={"i": range(1000)})["y"] == squares


@pytest.mark.parametrize(
    ("declared", "index", "verdict"),
    [
        ("type: integer, range: [0, 2]", "i", "proved"),
        ("type: boolean", "i + 1", "proved"),
        ("type: integer", "mod(i, 3)", "proved"),
        ("", "clamp(floor(i), 0, 2)", "proved"),
        ("", "c.n", "proved"),
        ("", "floor(k)", "proved"),
        ("type: integer, range: [0, 3]", "i", "refuted"),
        ("type: integer, range: [0, 2]", "i / 2", "refuted"),
        ("range: [0, 2]", "i", "refuted"),
        ("", "clamp(i, 0, 2)", "refuted"),
        ("", "c.n + 1", "refuted"),
        ("", "k", "refuted"),
    ],
)
def test_the_domain_check(write, tmp_path, declared, index, verdict):
    path = write(f"""
        {TABLES}
        inputs: {{i: {{{declared}}}}}
        blocks: {{c: {{type: equations, state: {{n: 0}}, next: {{n: "mod(n + 1, 3)"}}}}}}
        outputs: {{y: "M[{index}]"}}
    """)
    verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
    assert [verdicts[f"domain(y[{n}])"].verdict for n in (0, 1)] == [verdict] * 2
    if verdict == "refuted":
        assert "has an index that is outside" in verdicts["domain(y[1])"].counterexample.summary


def test_a_claim_about_a_missing_element_is_not_proved(write, tmp_path):
    path = write(f"""
        {TABLES}
        inputs: {{i: {{type: integer, range: [0, 3]}}}}
        checks:
          inside: {{always: "i == 3 or v[i] <= 8"}}
          outside: {{always: "v[i] <= 8"}}
          wrong: {{always: "i == 3 or v[i] <= 7"}}
    """)
    verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
    assert [check.verdict for check in verdicts] == ["proved", "refuted", "refuted"]
    rerun(verdicts["wrong"])


def test_a_name_in_an_index_can_be_ambiguous(write):
    path = write("""
        params: {v: [3, 5, 8], k: 0}
        inputs: {i: {type: integer, range: [0, 1]}}
        outputs: {i: 2, k: 2}
        checks: {unclear: {always: "v[i] <= 5"}, clear: {always: "v[k] <= 5"}}
    """)
    verdicts = flatloop.load(path).verify()
    assert "could mean the input" in verdicts["unclear"].reason
    assert verdicts["clear"].verdict == "proved"


def test_a_varied_param_that_is_an_index_takes_whole_values(write):
    path = write("""
        duration: 1 ms
        params: {v: [3, 5, 8], k: 0}
        outputs: {y: "v[k]"}
        checks: {small: {simulated: max(y) <= 8, vary: {k: [0, 2]}}}
    """)
    assert flatloop.load(path).verify()["small"].verdict == "tested"


@pytest.mark.parametrize("backend", [None, "c", "python"])
def test_a_sweep_reports_a_bad_index_as_a_fault(write, backend):
    path = write("""
        duration: 2 ms
        params: {v: [3, 5, 8], k: 0}
        blocks: {c: {type: equations, state: {n: 0}, next: {n: n + k}}}
        outputs: {y: "min(v[c.n], 7)"}
    """)
    steps = [0, 1, 2, 0.5, -1] * 8
    found = flatloop.load(path).sweep({"k": steps}, {"m": "final(y)"}, backend=backend)
    np.testing.assert_array_equal(found["m"], [3, 7, np.nan, np.nan, np.nan] * 8)


def test_a_linearization_follows_the_chosen_element(write):
    path = write("""
        inputs: {i: {type: integer, default: 1}, u: {size: 2, default: 0}}
        blocks:
          b: {type: equations, in: {i: i, u: u}, state: {x: 0}, der: {x: "(2*u)[i] - x"}}
        outputs: {x: b.x}
    """)
    assert flatloop.load(path).linearize().B.tolist() == [[0, 0, 2]]
