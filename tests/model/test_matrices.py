"""Matrices as signals and states, against numpy and scipy."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

import flatloop
from support import invoke, model_of

TICKS = 5
TURNING = """
    duration: 4 ms
    params: {A: [[0.9, 0.2], [-0.1, 0.8]], k: 2}
    inputs: {U: {size: [2, 3], default: 1}}
    blocks:
      b:
        type: equations
        in: {U: U}
        state: {X: [[1, 2, 3], [4, 5, 6]]}
        next: {X: "dot(A, X) + k*U"}
    outputs: {X: b.X}
"""


def turned(k=2, ticks=4):
    found = np.array([[1.0, 2, 3], [4, 5, 6]])
    for _ in range(ticks):
        found = np.array([[0.9, 0.2], [-0.1, 0.8]]) @ found + k
    return found


def evaluated(write, backend, text, **shapes):
    """Returns an expression's value at each tick, and the random inputs that it read."""
    random = np.random.default_rng(1)
    given = {name: random.normal(size=(TICKS, *shape)) for name, shape in shapes.items()}
    inputs = ", ".join(f"{name}: {{size: {list(shape)}}}" for name, shape in shapes.items())
    path = write(f"inputs: {{{inputs}}}\noutputs: {{y: '{text}'}}")
    result = flatloop.load(path).simulate(f"{TICKS - 1} ms", inputs=given, backend=backend)
    return result["y"], list(zip(*given.values(), strict=True))


@pytest.mark.parametrize(
    ("a", "b"),
    [((3,), (3,)), ((2, 3), (3,)), ((2,), (2, 3)), ((2, 3), (3, 4)), ((3, 1), (1, 2))],
)
def test_dot_is_numpys(write, backend, a, b):
    found, given = evaluated(write, backend, "dot(a, b)", a=a, b=b)
    np.testing.assert_allclose(found, [np.dot(*x) for x in given], atol=1e-14, strict=True)


@pytest.mark.parametrize("shape", [(3,), (2, 3), (1, 2)])
def test_transpose_is_numpys(write, shape):
    found, given = evaluated(write, "python", "transpose(a)", a=shape)
    np.testing.assert_array_equal(found, [a.T for (a,) in given], strict=True)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_inv_is_numpys(write, backend, size):
    found, given = evaluated(write, backend, "inv(a)", a=(size, size))
    np.testing.assert_allclose(found, [np.linalg.inv(*x) for x in given], atol=1e-10, strict=True)


@pytest.mark.parametrize("right", [(1,), (3,), (5,), (3, 2)])
def test_solve_is_numpys(write, backend, right):
    found, given = evaluated(write, backend, "solve(a, b)", a=right[:1] * 2, b=right)
    np.testing.assert_allclose(found, [np.linalg.solve(*x) for x in given], atol=1e-10, strict=True)


@pytest.mark.parametrize(("condition", "error"), [(10, 1e-14), (1e3, 1e-10), (1e6, 1e-4)])
def test_the_accuracy_that_the_docs_state(write, condition, error):
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 4, 4)))[0]
    given = turns @ np.diag([condition, 1, 1, 1]) @ turns.transpose(0, 2, 1)
    path = write("inputs: {a: {size: [4, 4]}}\noutputs: {y: inv(a)}")
    found = flatloop.load(path).simulate(inputs={"a": given})["y"]
    np.testing.assert_allclose(found, np.linalg.inv(given), rtol=0, atol=error)


def test_a_zero_on_the_diagonal_is_no_fault_but_a_singular_matrix_is(write, backend):
    path = write("inputs: {s: {}}\noutputs: {y: 'inv([[0, 1], [s, 0]])'}")
    with pytest.raises(flatloop.Fault, match=r"t = 0.001 s, 'y\[") as caught:
        flatloop.load(path).simulate("1 ms", inputs={"s": [2, 0]}, backend=backend)
    assert caught.value.result["y"].tolist() == [[[0, 0.5], [1, 0]]]


@pytest.mark.parametrize(("most", "verdict"), [(0.9, "proved"), (1.5, "refuted")])
def test_an_inverse_gets_a_domain_check(write, tmp_path, most, verdict):
    path = write(f"""
        inputs: {{s: {{range: [0, {most}]}}}}
        outputs: {{y: "inv([[1, s], [s, 1]])"}}
    """)
    verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
    assert [(check.kind, check.verdict) for check in verdicts] == [("domain", verdict)] * 4


def test_a_riccati_equation_settles_where_scipy_says(write, backend):
    path = write("""
        params: {A: [[1, 0.1], [0, 1]], Q: [[0.01, 0], [0, 0.01]], C: [[1, 0]], R: [[0.5]]}
        blocks:
          kf:
            type: equations
            state: {P: [[1, 0], [0, 1]]}
            out: {K: "dot(dot(P, transpose(C)), inv(dot(dot(C, P), transpose(C)) + R))"}
            next: {P: "dot(dot(A, P - dot(dot(K, C), P)), transpose(A)) + Q"}
        outputs: {P: kf.P}
    """)
    wanted = solve_discrete_are([[1, 0], [0.1, 1]], [[1], [0]], 0.01 * np.eye(2), 0.5)
    found = flatloop.load(path).simulate("500 ms", backend=backend)["P"]
    np.testing.assert_allclose(found[-1], wanted, rtol=1e-10)


def test_sizes_settle_round_a_loop_through_sub_diagrams(write):
    write("inputs: {M: {}}\noutputs: {y: transpose(M)}", "flip.yaml")
    path = write("""
        params: {A: [[0, 1], [-4, -1]]}
        blocks:
          a: {type: equations, in: {M: b.y}, out: {y: "dot(A, M)"}}
          b: {use: flip.yaml, in: {M: c.y}}
          c: {use: flip.yaml, in: {M: d.X}}
          d: {type: equations, in: {D: a.y}, state: {X: [[1, 0, 2], [0, 1, 3]]}, der: {X: D}}
        outputs: {X: d.X}
    """)
    result = flatloop.load(path).simulate("1 s", record=["c.y"])
    wanted = expm(np.array([[0, 1], [-4, -1]])) @ [[1, 0, 2], [0, 1, 3]]
    np.testing.assert_allclose(result["X"][-1], wanted, atol=1e-10)
    np.testing.assert_allclose(result["c.y"][-1], wanted.T, atol=1e-10)


def test_force_and_initial_take_a_matrix_a_row_or_an_element(write):
    write(TURNING, "base.yaml")
    path = write("""
        extends: base.yaml
        initial: {b.X: [[0, 0, 0], [7, 8, 9]], "b.X[0][1]": 5}
        force: {"b.U[1]": [0, 1, 2], "b.U[0]": 0}
    """)
    first, second = flatloop.load(path).simulate("1 ms")["X"]
    assert first.tolist() == [[0, 5, 0], [7, 8, 9]]
    wanted = np.array([[0.9, 0.2], [-0.1, 0.8]]) @ first + [[0, 0, 0], [0, 2, 4]]
    np.testing.assert_allclose(second, wanted)


def test_a_check_reads_a_matrix(write, tmp_path):
    path = write("""
        inputs: {M: {size: [2, 2], range: [-1, 1]}}
        outputs: {S: "dot(M, transpose(M))"}
        checks:
          symmetric: {always: S == transpose(S)}
          small: {always: "S[1][1] <= 1.5"}
    """)
    verdicts = flatloop.load(path).verify(counterexamples=tmp_path / "found")
    assert [check.verdict for check in verdicts] == ["proved", "refuted"]


def test_a_log_of_a_matrix_can_feed_a_matrix_input(write, tmp_path):
    assert invoke("run", write(TURNING), "--out", tmp_path / "log.csv").exit_code == 0
    assert (tmp_path / "log.csv").read_text().startswith("t,X[0][0],X[0][1],X[0][2],X[1][0],")
    reader = write("inputs: {X: {size: [2, 3]}}\noutputs: {y: X}", "reader.yaml")
    found = flatloop.load(reader).simulate(inputs=tmp_path / "log.csv")["y"]
    np.testing.assert_allclose(found[-1], turned())


def test_a_sweep_varies_and_measures_elements(write):
    diagram = flatloop.load(write(TURNING))
    found = diagram.sweep({"k": [0, 1, 3]}, {"m": "final(X[1][2])"})
    np.testing.assert_allclose(found["m"], [turned(k)[1, 2] for k in (0, 1, 3)])
    single = flatloop.load(write("params: {R: [[2]]}\noutputs: {y: inv(R)}\nduration: 1 ms"))
    for backend in ("c", "python"):
        found = single.sweep({"R[0][0]": [2, 4]}, {"m": "final(y[0][0])"}, backend=backend)
        assert found["m"].tolist() == [0.5, 0.25]


def test_a_tested_check_varies_an_element(write, tmp_path):
    check = 'checks: {low: {simulated: "max(X[1][0]) <= 20", vary: {"A[1][0]": [-1, 2]}}}'
    found = flatloop.load(write(f"{TURNING}    {check}")).verify(counterexamples=tmp_path / "found")
    assert found["low"].verdict == "refuted"
    assert found["low"].counterexample.params["A[1][0]"] > 0


def test_reports_and_drawings_show_a_matrix(write, tmp_path):
    path = write(TURNING + '    plots: {Column: "transpose(X)[2]", All: X}')
    done = invoke("run", path, "--report", tmp_path / "report.html")
    assert done.exit_code == 0, done.output
    assert "X[1][2]" in (tmp_path / "report.html").read_text()
    assert ">X<" in str(flatloop.load(path).draw())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dot(W, W)", "cannot multiply a 2 by 3 matrix and a 2 by 3 matrix"),
        ("dot(2, W)", "cannot multiply a scalar"),
        ("inv(W)", "takes a square matrix, not a 2 by 3 matrix"),
        ("inv(W[0])", "takes a square matrix, not a vector of 3"),
        ("solve(dot(W, transpose(W)), W[0])", "cannot match a 2 by 2 matrix with a vector of 3"),
        ("inv(L)", "limit of 6 rows"),
        ("dot(L, L)", "passes the limit"),
        ("W + transpose(W)", "do not match"),
        ("W[[0, 1]]", "an index must be a scalar"),
    ],
)
def test_wrong_sizes_are_refused(refusal, text, cause):
    inputs = "inputs: {W: {size: [2, 3]}, L: {size: [100, 100]}}"
    assert cause in refusal(f"{inputs}\noutputs: {{y: '{text}'}}")


@pytest.mark.parametrize("size", ["[2, 0]", "[2, 1.5]", "[101, 100]", "[2, 2, 2]"])
def test_a_wrong_size_of_an_input_is_refused(refusal, size):
    assert "a size" in refusal(f"inputs: {{W: {{size: {size}}}}}")


def test_a_library_block_refuses_a_matrix(refusal):
    text = "inputs: {W: {size: [2, 3]}}\nblocks: {d: {type: unit_delay, in: {u: W}}}"
    assert "takes a vector of 2, but gets a 2 by 3 matrix" in refusal(text)


def test_the_new_words_are_still_free_as_names(write):
    path = write("""
        params: {inv: 2, solve: 3}
        inputs: {transpose: {default: 4}, type: {default: 1}}
        outputs: {y: inv(inv) + solve*transpose + type}
    """)
    assert [item.is_whole for item in model_of(path).inputs] == [False, False]
    assert flatloop.load(path).simulate("0 s")["y"].tolist() == [13.5]
