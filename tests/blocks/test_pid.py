"""The PID controller, against python-control and closed forms."""

import control
import numpy as np
import pytest

import flatloop

s = control.tf("s")
PLANT = "{type: transfer_function, numerator: 1, denominator: [1, 2, 1], in: {u: c.y + d}}"


def loop(keys, wires="error: r - g.y", more=""):
    return f"""
inputs: {{r: {{default: 0}}, d: {{default: 0}}}}
blocks:
  c: {{type: pid, {keys}, in: {{{wires}}}}}
  g: {PLANT}
outputs: {{y: g.y, u: c.y}}
{more}"""


@pytest.mark.parametrize("on_measurement", [False, True])
def test_a_step_in_the_reference(simulate, on_measurement, backend):
    wires = "error: (t >= 1) - g.y" + ", measurement: g.y" * on_measurement
    rows = simulate(loop("kp: 4, ki: 2, kd: 1, filter_time: 0.1", wires), 4000, backend=backend)
    plant, pi, d = 1 / (s + 1) ** 2, 4 + 2 / s, s / (0.1 * s + 1)
    closed = (pi if on_measurement else pi + d) * control.feedback(plant, pi + d)
    expected = control.step_response(closed, np.arange(3001) / 1000).outputs
    assert rows["y"] == pytest.approx([0] * 1000 + list(expected), abs=1e-7)


def test_the_derivative_starts_from_the_first_error_and_then_follows_it(simulate):
    text = "blocks: {c: {type: pid, kd: 1, in: {error: 5 + t}}}\noutputs: {u: c.y}"
    rows = simulate(text, 100)
    assert rows["u"] == pytest.approx(-np.expm1(-np.array(rows["t"]) / 0.02), abs=1e-7)
    assert simulate(text + "\ninitial: {c.filtered: 0}")["u"] == [250]


@pytest.mark.parametrize(
    "gains", ["kp: 4, ki: 2, kd: 1", "kp: 1, ki: 3, kd: 2", "kp: 40, ki: 2, kd: 9"]
)
@pytest.mark.parametrize("period", ["", ", period: 10 ms"])
def test_a_kick_into_the_limit_never_drives_the_wrong_way(simulate, gains, period):
    block = f"{{type: pid, {gains}, low: -2, high: 2{period}, in: {{error: t >= 0.1}}}}"
    assert min(simulate(f"blocks: {{c: {block}}}\noutputs: {{u: c.y}}", 1000)["u"]) >= 0


def test_gains_and_limits_can_be_signals_and_a_new_ki_makes_no_jump(simulate):
    block = "{type: pid, ki: 1 if t < 1 else 3, high: 2 + t, in: {error: 1, kp: 0.5*t}}"
    rows = simulate(f"blocks: {{c: {block}}}\noutputs: {{u: c.y}}", 1500)
    t = np.array(rows["t"])
    assert rows["u"] == pytest.approx(1.5 * t + 2 * np.maximum(t - 1, 0))


@pytest.mark.parametrize("period", ["", ", period: 10 ms"])
def test_tracking_changes_nothing_while_the_command_is_applied(simulate, period):
    plain = simulate(loop(f"kp: 4, ki: 2, kd: 1{period}", "error: 1 - g.y"), 500)
    assert (
        simulate(loop(f"kp: 4, ki: 2, kd: 1{period}", "error: 1 - g.y, track: c.y"), 500) == plain
    )


@pytest.mark.parametrize("period", ["", ", period: 1 ms"])
def test_tracking_pulls_a_saturated_controller_in_at_once(simulate, period):
    wires = "{error: 10, track: 0.2, freeze: 1}"
    block = f"{{type: pid, kp: 1, ki: 0.01, low: 0, high: 1{period}, in: {wires}}}"
    rows = simulate(f"blocks: {{c: {block}}}\noutputs: {{u: c.y}}", 3)
    assert rows["u"] == pytest.approx([1, 0.2, 0.2, 0.2])


def test_a_slightly_tighter_limit_downstream_does_not_empty_the_integral(simulate):
    wires = '{error: 5*(t < 0.003), track: "min(c.y, 0.999)"}'
    block = f"{{type: pid, kp: 1, ki: 0.01, low: -1, high: 1, period: 1 ms, in: {wires}}}"
    assert abs(simulate(f"blocks: {{c: {block}}}\noutputs: {{u: c.y}}", 9)["u"][-1]) < 0.01


def test_without_freeze_a_transfer_jumps_by_one_period_of_integral_action(simulate):
    block = "{type: pid, kp: 2, ki: 1, period: 10 ms, in: {error: 10, track: 30}}"
    assert simulate(f"blocks: {{c: {block}}}\noutputs: {{u: c.y}}", 50)["u"][-1] == pytest.approx(
        30.1
    )


@pytest.mark.parametrize("period", ["", ", period: 10 ms"])
@pytest.mark.parametrize(
    ("gains", "verdict"),
    [("kp: 4, ki: 2", "proved"), ("kp: 4, ki: 2, kd: 1", "proved"), ("kp: 1, ki: 9", "refuted")],
)
def test_a_loop_without_limits_is_decided(write, gains, verdict, period):
    states = "g.x, c.integral" + ", c.filtered" * ("kd" in gains)
    check = f"checks: {{stable: {{iss: {{state: [{states}], input: d}}}}}}\nstep: 10 ms"
    diagram = flatloop.load(write(loop(gains + period, "error: -g.y", check)))
    assert diagram.verify()["stable"].verdict == verdict


def test_a_state_that_starts_from_a_signal_must_be_listed_only_in_a_nonlinear_loop(write):
    check = "checks: {stable: {iss: {state: [g.x, c.integral], input: d}}}\nstep: 10 ms"
    linear, curved = (
        flatloop.load(write(loop("kp: 4, ki: 2, kd: 1", f"error: {error}", check))).verify()
        for error in ("-g.y", "-g.y - sin(g.y)/9")
    )
    assert linear["stable"].verdict == "proved"
    assert "c.filtered, which starts from a signal; list that" in curved["stable"].reason


def test_margins_and_linear_models_include_the_derivative(write):
    diagram = flatloop.load(write(loop("kp: 4, ki: 2, kd: 1")))
    gain = (4 + 2 / s + s / (0.02 * s + 1)) / (s + 1) ** 2
    assert diagram.analyze("c.y").phase_margin == pytest.approx(control.margin(gain)[1], rel=1e-4)
    linear = diagram.linearize({"c.filtered": 0})
    assert set(linear.states) == {"c.filtered", "c.integral", "g.x[0]", "g.x[1]"}
    poles = control.feedback(gain).poles()
    assert np.sort_complex(np.linalg.eigvals(linear.A)) == pytest.approx(np.sort_complex(poles))


def test_a_sweep_can_give_a_parameter_that_was_left_out(write):
    diagram = flatloop.load(write(loop("kp: 4", "error: 1 - g.y", "duration: 0.1 s")))
    found = diagram.sweep(vary={"c.high": [1, 2, 9]}, metrics={"peak": "max(u)"})
    assert found["peak"].tolist() == [1, 2, 4]
