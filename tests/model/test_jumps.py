"""Jumps in time, states that jump, and states that start from a signal."""

import math

import pytest
from claims import decide
from generated import float32_run

import flatloop


@pytest.mark.parametrize(
    ("rate", "areas"),
    [
        ("t >= 1", [0, 1]),
        ("t > 1", [0, 1]),
        ("t <= 1", [1, 1]),
        ("step(t - start)", [0, 1]),
        ("sign(t - 1)", [-1, 0]),
        ("floor(t)", [0, 1]),
        ("ceil(t)", [1, 3]),
        ("mod(t, 1)", [0.5, 1]),
        ("mod(t, 0.4) < 0.2", [0.6, 1]),
        ("sin(pi*t) > 0", [1, 1]),
        ("t == 1", [0, 0]),
        ("clock.y >= 1", [0, 1]),
        ("sin(t)/t if t > 0 else 1", [0.946083070367, 1.605412976803]),
    ],
)
@pytest.mark.parametrize("period", ["", "period: 0.1, "])
def test_a_jump_at_a_tick_stays_out_of_the_steps_beside_it(simulate, rate, areas, period, backend):
    rate = rate.replace("clock.y", "t" if period else "c")
    rows = simulate(
        f"""
        step: 0.1
        params: {{start: {{value: 1, range: [0, 2]}}}}
        blocks:
          clock: {{type: ramp}}
          a: {{type: equations, {period}in: {{c: clock.y}}, state: {{x: 0}},
              der: {{x: "{rate}"}}}}
        outputs: {{x: a.x}}
        """,
        20,
        backend=backend,
    )
    assert rows["x"][10::10] == pytest.approx(areas, abs=1e-7)


@pytest.mark.parametrize("rate", ["t >= 1", "t > 1", "floor(t)", "mod(t, 2) >= 1"])
def test_so_it_does_in_float32(write, tmp_path, rate):
    block = f'{{type: integrator, in: {{u: "{rate}"}}}}'
    path = write(f"step: 0.1\nduration: 2\nblocks: {{a: {block}}}\noutputs: {{x: a.y}}")
    assert float32_run(path, tmp_path)[10::10] == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize("solver", ["rk4", "euler"])
def test_the_jumps_of_a_block_read_its_states_from_before(simulate, solver, backend):
    text = f"""
        step: 1
        solver: {solver}
        blocks:
          a:
            type: equations
            state: {{x: 0, y: 10}}
            der: {{x: 1, y: 0}}
            next: {{x: y if x >= 2 and y > 5 else x, y: x if x >= 2 and y > 5 else y}}
        outputs: {{x: a.x, y: a.y}}
    """
    rows = simulate(text, 3, backend=backend)
    assert (rows["x"], rows["y"]) == ([0, 1, 10, 11], [10, 10, 2, 2])


def test_a_step_starts_from_the_jumped_value_at_full_order(simulate):
    text = """
        step: 0.1
        blocks:
          a: {type: equations, state: {x: 1}, der: {x: -x}, next: {x: 3 if t == 1 else x}}
          b: {type: integrator, in: {u: a.x}}
        outputs: {y: b.y}
    """
    assert simulate(text, 20)["y"][-1] == pytest.approx(4 * (1 - 1 / math.e), abs=1e-5)


def test_states_start_from_their_inputs_in_a_chain_and_as_vectors(simulate, backend):
    text = """
        step: 1
        blocks:
          z: {type: equations, in: {u: [4 + t, 6]}, state: {x: u}, der: {x: 1}}
          a: {type: equations, period: 2, offset: 1, in: {u: z.x}, state: {x: 2*u}, next: {x: x}}
          b: {type: integrator, initial: z.x, in: {u: 0}}
        outputs: {y: [sum(z.x), sum(a.x), sum(b.y)]}
    """
    rows = simulate(text, 3, backend=backend)
    assert [rows[f"y[{i}]"] for i in range(3)] == [[10, 12, 14, 16], [0, 24, 24, 24], [10] * 4]


def test_an_initial_value_still_reads_a_param_that_shares_a_ports_name(simulate):
    text = """
        params: {u: 3}
        blocks:
          a: {type: equations, in: {u: 9}, state: {x: u}, next: {x: x}}
          b: {type: unit_delay, initial: u, in: {u: 9}}
        outputs: {a: a.x, b: b.y}
    """
    assert simulate(text) == {"t": [0], "a": [3], "b": [3]}


LIMITED = "u; i = {type: integrator, low: -1, high: 1, in: {u: u}}"
KICKED = "u in [0, 1]; a: x' = -x, x+ = x + u"
SHARED = "s; a: x' = s, y' = -s, {}; b: z' = a.x + a.y - z"
LATE = (
    "s; a: p = 1 - b.x + s, q = -s; b: x' = d.y; "
    "d = {type: transport_delay, delay: 5 ms, in: {u: a.p + %s}}"
)


@pytest.mark.parametrize(
    ("text", "check", "verdict"),
    [
        (LIMITED, {"always": "abs(i.y) <= 1"}, "proved"),
        (LIMITED, {"always": "abs(i.y) < 1"}, "refuted"),
        (KICKED, {"always": "a.x >= 0"}, "proved"),
        (KICKED, {"always": "a.x <= 30"}, "refuted"),
        (
            "a: x' = 1 - x, x+ = 5 if t == 9 else x; duration = 10",
            {"always": "a.x <= 2"},
            "refuted",
        ),
        ("u in [0, 3]; a: x' = -x, x(0) = u", {"always": "a.x <= 2"}, "refuted"),
        (KICKED, {"invisible": {"of": "u", "to": "a.x"}}, "refuted"),
        ("s; a: x' = -x, x(0) = s", {"invisible": {"of": "s", "to": "a.x"}}, "refuted"),
        (
            SHARED.format("x+ = x + s, y+ = y - s"),
            {"invisible": {"of": "s", "to": "b.z"}},
            "proved",
        ),
        (SHARED.format("x+ = x/2"), {"invisible": {"of": "s", "to": "b.z"}}, "refuted"),
        (
            "a: x' = 1, y' = 0, x+ = x/2, y+ = x",
            {"invisible": {"of": "a.x", "to": "a.y"}},
            "refuted",
        ),
        (LATE % "a.q", {"invisible": {"of": "s", "to": "b.x"}}, "proved"),
        (LATE % "a.q/2", {"invisible": {"of": "s", "to": "b.x"}}, "refuted"),
    ],
)
def test_proofs_see_the_jumps(tmp_path, text, check, verdict):
    assert decide(tmp_path, text, check).verdict == verdict


def test_a_state_that_jumps_is_not_proved_stable_from_its_derivative(tmp_path):
    check = {"iss": {"state": "b.y", "input": "u"}}
    text = "u; a: x' = u - x, x+ = 2*x; b: y' = a.x - y"
    assert decide(tmp_path, text, check).verdict != "proved"


@pytest.mark.parametrize("late", ["enable: t >= 1", "period: 0.2, offset: 0.1"])
def test_a_late_start_is_a_jump_that_no_bound_leaves_out(write, late):
    path = write(f"""
        step: 0.1
        inputs: {{w: {{}}}}
        blocks:
          a: {{type: equations, {late}, in: {{u: 1000, w: w}}, state: {{x: u}},
              next: {{x: x/2 + w}}}}
        checks: {{claim: {{iss: {{state: a.x, input: w, while: t >= 1}}}}}}
    """)
    assert "can jump" in flatloop.load(path).verify()["claim"].reason


def test_a_linear_model_has_the_jump(write):
    block = "{type: equations, state: {x: 1}, der: {x: -x}, next: {x: 2*x}}"
    linear = flatloop.load(write(f"blocks: {{a: {block}}}")).linearize()
    assert (linear.states, linear.A.item()) == (("a.x",), pytest.approx(2 * math.exp(-0.001)))
