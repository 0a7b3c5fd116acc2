"""Relay, backlash, unwrap, latch, timer, friction and the integrator's limits."""

import numpy as np
import pytest
from generated import float32_run

import flatloop


@pytest.mark.parametrize(
    ("block", "u", "y"),
    [
        ("type: relay, low: 1, high: 3, when_off: -1", [2, 3, 2, 1, 2, 4], [-1, 1, 1, -1, -1, 1]),
        ("type: relay, low: 1, high: 3, initial: 1", [2, 0, 2], [1, 0, 0]),
        ("type: backlash, width: 2", [0.5, 3, 2, 1, -1], [0, 2, 2, 2, 0]),
        ("type: backlash, width: 2, initial: u", [7, 7.5, 9], [7, 7, 8]),
        ("type: unit_delay, initial: u", [7, 8, 9], [7, 7, 8]),
        ("type: derivative, time_constant: 1e-9, initial: u", [7, 9, 8], [0, 2, -1]),
        (
            "type: transfer_function, numerator: 3, denominator: [9, 2, 1], initial: u",
            [7] * 3,
            [21] * 3,
        ),
        (
            "type: integrator, low: 0, high: 1",
            [0.75, 0.3, 9, -0.25, -9, 1],
            [0, 0.75, 1, 1, 0.75, 0],
        ),
        ("type: integrator, high: 1, initial: 5", [-3, 9, 0], [1, -2, 1]),
    ],
)
def test_sequences(sampled, block, u, y, backend):
    assert sampled(block, 1, u, backend=backend) == pytest.approx(y)


def test_unwrap_is_numpys(sampled):
    angle = 50 + np.cumsum(np.random.default_rng(0).uniform(-2, 3, 300))
    wrapped = np.mod(angle, 2 * np.pi)
    assert sampled("type: unwrap", 1, wrapped) == pytest.approx(np.unwrap(wrapped))
    counts = [4000, 90, 2138, 90, 4095, 0]
    assert sampled("type: unwrap, turn: 4096", 1, counts) == pytest.approx(
        np.unwrap(counts, period=4096)
    )


@pytest.mark.parametrize(
    ("priority", "y"), [("set", [0, 1, 1, 0, 1, 1]), ("reset", [0, 1, 1, 0, 0, 0])]
)
def test_latch(simulate, priority, y):
    wires = "{set: t == 1 or t == 4, reset: 3 <= t <= 4}"
    block = f"{{type: latch, priority: {priority}, in: {wires}}}"
    text = f"step: 1\nblocks: {{b: {block}}}\noutputs: {{y: b.y}}"
    assert simulate(text, 5)["y"] == y


@pytest.mark.parametrize("ticks", [0, 3, 7, 43])
def test_a_timer_is_done_on_the_exact_tick(write, tmp_path, ticks):
    block = f"{{type: timer, duration: {ticks / 10}, in: {{u: t != 0.2}}}}"
    path = write(f"step: 0.1\nduration: 5\nblocks: {{b: {block}}}\noutputs: {{y: b.done}}")
    expected = [float(k >= 3 + ticks or (k < 2 and not ticks)) for k in range(51)]
    result = flatloop.load(path).simulate(record=["b.elapsed"])
    assert result["y"].tolist() == expected == float32_run(path, tmp_path).tolist()
    assert result["b.elapsed"][3:].tolist() == [k / 10 for k in range(48)]


def pushed(push, v=0):
    return f"""
blocks:
  dry: {{type: friction, mass: 2, coulomb: 1, static: 3, in: {{applied: {push}, velocity: m.v}}}}
  m: {{type: equations, in: {{f: {push} - dry.y}}, state: {{x: 0, v: {v}}}, der: {{x: v, v: f/2}}}}
outputs: {{x: m.x, v: m.v}}
"""


def test_friction_sticks_breaks_away_and_sticks_again(simulate):
    assert set(simulate(pushed("2.9*sin(9*t)"), 1000)["x"]) == {0}
    assert simulate(pushed(5), 1000)["v"][-1] == pytest.approx(2, abs=0.005)
    rows = simulate(pushed(-2, v=1.5), 2000)  # it slows at 1.5 m/s², and -2 N cannot start it again
    assert rows["x"][-1] == pytest.approx(0.75, abs=1e-4) and abs(rows["v"][-1]) < 1e-12


def test_friction_that_is_written_with_sign_gets_a_warning(simulate):
    with pytest.warns(UserWarning, match="`friction` block"):
        simulate(
            "blocks: {m: {type: equations, state: {x: 0, v: 0}, der: {x: v, v: 0.5 - sign(v)}}}"
        )


def test_what_reads_a_limited_integrator_never_sees_it_past_its_limit(simulate):
    text = """
        step: 1
        blocks:
          a: {type: integrator, high: 1, in: {u: 50}}
          b: {type: integrator, in: {u: "max(a.y - 1, 0)"}}
        outputs: {y: b.y}
    """
    assert set(simulate(text, 3)["y"]) == {0}


def test_a_group_does_not_set_a_parameter_that_is_newer_than_its_block(simulate):
    text = (
        "params: {g: {initial: 5, high: 1}}\nblocks: {a: {type: integrator, like: g, in: {u: 0}}}"
    )
    assert simulate(text + "\noutputs: {y: a.y}")["y"] == [5]
