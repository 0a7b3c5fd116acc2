"""The everyday blocks, against scipy, python-control and closed forms."""

import control
import numpy as np
import pytest
from scipy import interpolate, signal, stats

import flatloop


@pytest.fixture
def response(write):
    """Runs one block, given as flow YAML, and returns t and its output y."""

    def run(block, duration=2, backend="python", **inputs):
        path = write(f"""
            inputs: {{u: {{default: 1}}}}
            blocks:
              b: {block}
            outputs: {{y: b.y}}
        """)
        result = flatloop.load(path).simulate(duration, inputs=inputs, backend=backend)
        return result["t"], result["y"]

    return run


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("{type: constant, value: 90 deg}", lambda t: np.pi / 2 + 0 * t),
        (
            "{type: step, time: 43 ms, before: -1}",
            lambda t: np.where(np.arange(len(t)) < 43, -1, 1),
        ),
        ("{type: ramp, slope: 2, start: 1 s, bias: 3}", lambda t: 3 + 2 * np.maximum(t - 1, 0)),
        ("{type: sine, frequency: 2 Hz, phase: 90 deg}", lambda t: np.cos(4 * np.pi * t)),
        (
            "{type: chirp, start_frequency: 1 Hz, end_frequency: 9 Hz, sweep_time: 2 s}",
            lambda t: signal.chirp(t, 1, 2, 9, phi=-90),
        ),
        ("{type: gain, gain: -3, in: {u: t}}", lambda t: -3 * t),
        ("{type: sum, weights: [1, -2], in: {u: [t, 1]}}", lambda t: t - 2),
        ("{type: sum, in: {u: [t, t, 1]}}", lambda t: 2 * t + 1),
        ("{type: saturation, low: 0.5, high: 1, in: {u: t}}", lambda t: np.clip(t, 0.5, 1)),
        (
            "{type: dead_zone, low: 0.5, high: 1, in: {u: t}}",
            lambda t: np.minimum(t - 0.5, 0) + np.maximum(t - 1, 0),
        ),
        ("{type: quantiser, resolution: 0.5, in: {u: t}}", lambda t: np.floor(2 * t + 0.5) / 2),
        (
            "{type: quantiser, resolution: 0.5, rounding: down, in: {u: -t}}",
            lambda t: -2 * t // 1 / 2,
        ),
        (
            "{type: quantiser, resolution: 0.5, rounding: up, in: {u: t}}",
            lambda t: np.ceil(2 * t) / 2,
        ),
        (
            "{type: switch, in: {condition: t > 1, if_true: t, if_false: 7}}",
            lambda t: np.where(t > 1, t, 7),
        ),
        ("{type: integrator, initial: 2, in: {u: cos(t)}}", lambda t: 2 + np.sin(t)),
        ("{type: unit_delay, initial: 9, in: {u: t}}", lambda t: np.r_[9, t[:-1]]),
        (
            "{type: transport_delay, delay: 43 ms, initial: 9, in: {u: t}}",
            lambda t: np.r_[[9] * 43, t[:-43]],
        ),
        ("{type: transport_delay, delay: 0, in: {u: t}}", lambda t: t),
        (
            "{type: rate_limit, rise: 2, fall: 4, in: {u: t < 1}}",
            lambda t: np.clip(np.minimum(2 * (t + 0.001), 1 - 4 * (t - 0.999)), 0, 1),
        ),
        (
            "{type: table_1d, points: [0.2, 0.5, 1, 1.5], values: [1, 4, -2, 0], in: {u: t}}",
            lambda t: np.interp(t, [0.2, 0.5, 1, 1.5], [1, 4, -2, 0]),
        ),
    ],
)
def test_closed_forms(response, block, expected):
    t, y = response(block)
    np.testing.assert_allclose(y, expected(t), atol=1e-11)


def test_table_2d(response):
    rows, columns, values = [0, 1, 2], [-1, 0, 0.5, 1], [[1, 2, 3, 0], [4, 0, 6, 1], [7, 8, -9, 2]]
    t, y = response(
        f"{{type: table_2d, rows: {rows}, columns: {columns}, values: {values},"
        " in: {u: t, v: sin(9*t)}}"
    )
    table = interpolate.RegularGridInterpolator((rows, columns), np.array(values, float))
    np.testing.assert_allclose(y, table(np.c_[t, np.sin(9 * t)]), atol=1e-11)


s = control.tf("s")


@pytest.mark.parametrize(
    ("block", "system"),
    [
        ("type: derivative, time_constant: 0.1", s / (0.1 * s + 1)),
        ("type: pid, kp: 2, ki: 3, kd: 0.5", 2 + 3 / s),  # it starts with no kick
        ("type: transfer_function, numerator: 4, denominator: [2, 1, 8]", 4 / (2 * s**2 + s + 8)),
        (
            "type: transfer_function, numerator: [3, 2, 1], denominator: [2, 5, 8]",
            (3 * s**2 + 2 * s + 1) / (2 * s**2 + 5 * s + 8),
        ),
        (
            "type: state_space, A: [[0, 1], [-4, -1]], B: [[0], [2]], C: [[1, 3]], D: 0.5",
            control.ss([[0, 1], [-4, -1]], [[0], [2]], [[1, 3]], 0.5),
        ),
    ],
)
def test_step_responses(response, block, system, backend):
    port = "error" if "pid" in block else "u"
    t, y = response(f"{{{block}, in: {{{port}: u}}}}", backend=backend)
    np.testing.assert_allclose(y, control.step_response(system, t).outputs, atol=1e-7)


def test_a_transfer_function_without_dynamics(response):
    assert set(
        response("{type: transfer_function, numerator: 3, denominator: 2, in: {u: u}}")[1]
    ) == {1.5}


def test_discrete_transfer_function(response):
    b, a = signal.butter(3, 0.1)
    u = np.random.default_rng(0).normal(size=201)
    law = f"numerator: {b.tolist()}, denominator: {a.tolist()}"
    _, y = response(f"{{type: transfer_function, domain: discrete, {law}, in: {{u: u}}}}", 0.2, u=u)
    np.testing.assert_allclose(y, signal.lfilter(b, a, u), atol=1e-10)


def test_state_space_with_several_inputs_and_outputs(response):
    a, b, c, d = [[-1, 2], [-3, -1]], [[1, 0], [2, 1]], [[1, 0], [1, 1]], [[0, 0], [0, 2]]
    law = f"A: {a}, B: {b}, C: {c}, D: {d}, initial: [1, -1]"
    t, y = response(f"{{type: state_space, {law}, in: {{u: [1, t]}}}}")
    expected = signal.lsim((np.array(a, float), b, c, d), np.c_[np.ones_like(t), t], t, X0=[1, -1])[
        1
    ]
    np.testing.assert_allclose(y, expected, atol=1e-9)


def test_pid_does_not_wind_up(response):
    t, y = response(
        "{type: pid, kp: 1, ki: 10, low: -1, high: 1, in: {error: 1 if t < 1.5 else -1}}"
    )
    assert y[t < 1.5].min() == 1
    assert y[t >= 1.5][0] == pytest.approx(0, abs=0.01)  # the integral settled at 1, not at 15


def test_noise_is_gaussian_white_and_seeded(response):
    _, y = response("{type: noise, seed: 1, mean: 3, deviation: 2}", 20, "c")
    assert stats.kstest(y, stats.norm(3, 2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(y[1:], y[:-1])[0, 1]) < 0.03
    _, other = response("{type: noise, seed: 2, mean: 3, deviation: 2}", 20, "c")
    assert abs(np.corrcoef(y, other)[0, 1]) < 0.03


def test_blocks_work_element_by_element_even_round_a_loop(write):
    path = write("""
        blocks:
          rate: {type: gain, gain: [-1, -2], in: {u: level.y}}
          level: {type: integrator, initial: 1, in: {u: rate.y}}
        outputs: {y: level.y}
    """)
    result = flatloop.load(path).simulate(1)
    np.testing.assert_allclose(result["y"], np.exp(-np.outer(result["t"], [1, 2])), atol=1e-11)
