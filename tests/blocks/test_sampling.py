"""Every linear block, at periods from far below to far above its time constants."""

import warnings

import numpy as np
import pytest
from scipy import signal

import flatloop
from flatloop.runtime.simulate import loop_for
from support import model_of

PERIODS = [1e-4, 3e-3, 0.05, 1, 20, 1000]
U = np.random.default_rng(0).normal(size=40)
RAMP = np.arange(60.0)


def zoh(system, period, u):
    exact = signal.cont2discrete(_ss(system), period)
    return signal.dlsim(exact, u)[1].ravel()


def _ss(system):
    return signal.tf2ss(*system) if len(system) == 2 else tuple(map(np.atleast_2d, system))


SYSTEMS = {
    "type: integrator": ([1], [1, 0]),
    "type: transfer_function, numerator: 3, denominator: [0.5, 1]": ([3], [0.5, 1]),
    "type: transfer_function, numerator: [3, 2, 1], denominator: [2, 1, 8]": ([3, 2, 1], [2, 1, 8]),
    "type: transfer_function, numerator: 1, denominator: [1, 100.1, 10, 0]": (
        [1],
        [1, 100.1, 10, 0],
    ),
    "type: state_space, A: [[0, 1], [-4, -1]], B: [[0], [2]], C: [[1, 3]], D: 0.5": (
        [[0.0, 1], [-4, -1]],
        [[0.0], [2]],
        [[1.0, 3]],
        0.5,
    ),
}


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("block", SYSTEMS)
def test_a_sampled_system_is_its_zero_order_hold_equivalent(sampled, block, period):
    expected = zoh(SYSTEMS[block], period, U)
    scale = abs(expected).max()
    with warnings.catch_warnings(action="error"):
        assert sampled(block, period, U) == pytest.approx(expected, abs=1e-8 * scale)
        assert sampled(block, period, U, nested=True) == pytest.approx(expected, abs=1e-4 * scale)
        found = sampled(block, period, U, head="solver: euler")
        assert found == pytest.approx(expected, abs=1e-8 * scale)


@pytest.mark.parametrize("period", [0.003, 1, 1000])
def test_tunable_dynamics_are_exact_too(sampled, period, backend):
    block = "type: transfer_function, numerator: 1, denominator: [lag, 1, 3]"
    head = "params: {lag: {value: 0.2, range: [0.01, 5]}}"
    found = sampled(block, period, U, head=head, backend=backend)
    assert found == pytest.approx(zoh(([1], [0.2, 1, 3]), period, U), abs=1e-10)


@pytest.mark.parametrize("period", PERIODS)
def test_an_exoskeleton_and_a_muscle_inverse_take_any_period(simulate, period):
    rows = simulate(
        f"""
        step: {period}
        blocks:
          e: {{type: exoskeleton, lag: 0.5, limit: 9, period: {period}, in: {{command: 2}}}}
          a: {{type: activation_inverse, bandwidth: 2, response: 2, period: {period},
              in: {{torque: 3}}}}
        outputs: {{e: e.torque, a: a.drive}}
        """,
        20,
    )
    assert rows["e"] == pytest.approx(-2 * np.expm1(-np.array(rows["t"]) / 0.5), abs=1e-9)
    assert rows["a"] == pytest.approx([3] * 21)  # the muscle is as fast as it is asked to be


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize(
    ("block", "port"),
    [
        ("type: derivative, time_constant: 0.1", "u"),
        ("type: pid, kd: 1, filter_time: 0.1", "error"),
    ],
)
def test_the_derivative_of_a_ramp_is_that_of_the_continuous_filter(
    sampled, block, port, period, nested
):
    found = sampled(block, period, RAMP * period, nested=nested, port=port)
    assert found == pytest.approx(-np.expm1(-RAMP * period / 0.1), abs=1e-9)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("more", ["", ", tracking_time: 0.1", ", kd: 0.3", ", kp: 0"])
def test_a_saturated_pid_stays_on_its_limit_and_leaves_it_at_once(sampled, period, more, nested):
    block = f"type: pid, ki: 1, low: -1, high: 1{more}{', kp: 2' * ('kp' not in more)}"
    y = sampled(block, period, [4] * 30 + [-4] * 3, nested=nested, port="error")
    assert (np.diff(y[:30]) >= 0).all() and y[29] == pytest.approx(
        1 if "kp" not in more else min(1, 116 * period)
    )
    assert y[-1] < y[29]


def test_a_sampled_sub_diagram_still_solves_its_slow_blocks_together(simulate, write):
    write(
        """
        blocks:
          lag: {type: transfer_function, numerator: 1, denominator: [1, 1], in: {u: 1}}
          sum: {type: integrator, in: {u: lag.y}}
        outputs: {y: sum.y}
        """,
        "inner.yaml",
    )
    rows = simulate("blocks: {a: {use: inner.yaml, period: 100 ms}}\noutputs: {y: a.y}", 1000)
    assert rows["y"][-1] == pytest.approx(np.exp(-1), abs=1e-6)


@pytest.mark.parametrize("period", [0.05, 0.3])
def test_a_loop_inside_a_sampled_sub_diagram_gains_no_delay(simulate, write, period):
    write(
        """
        blocks:
          a: {type: transfer_function, numerator: 10, denominator: [1, 1], in: {u: 1 - b.y}}
          b: {type: transfer_function, numerator: 1, denominator: [1, 1], in: {u: a.y}}
        outputs: {y: b.y}
        """,
        "inner.yaml",
    )
    text = f"step: {period}\nblocks: {{a: {{use: inner.yaml, period: {period}}}}}"
    rows = simulate(text + "\noutputs: {y: a.y}", 30)
    assert rows["y"] == pytest.approx(signal.step(([10], [1, 2, 11]), T=rows["t"])[1], abs=0.011)


def test_fast_blocks_among_others_in_a_sampled_sub_diagram_are_exact(simulate, write):
    write(
        """
        inputs: {r: {}}
        blocks:
          lag: {type: transfer_function, numerator: 1, denominator: [0.02, 1], in: {u: 1}}
          sum: {type: integrator, in: {u: lag.y/1e9}}
          c: {type: pid, kd: 1, in: {error: r - sum.y}}
        outputs: {y: [lag.y, c.y]}
        """,
        "inner.yaml",
    )
    text = "blocks: {a: {use: inner.yaml, period: 50 ms, in: {r: t}}}\noutputs: {y: a.y}"
    rows = simulate(text, 1000)
    assert (rows["y[0]"][50], rows["y[1]"][-1]) == pytest.approx((-np.expm1(-2.5), 1))


def test_a_tunable_pole_that_intervals_cannot_bound(sampled):
    block = "type: transfer_function, numerator: 1, denominator: [1, 31/(k*k - k + 1)]"
    found = sampled(block, 0.1, U, head="params: {k: {value: 1, range: [0, 2]}}")
    assert found == pytest.approx(zoh(([1], [1, 31]), 0.1, U), abs=1e-10)


def test_a_tunable_pole_may_be_fastest_inside_its_range(write):
    path = write("""
        step: 0.1
        params: {p: {value: 0.05, range: [0.01, 3.13]}}
        blocks:
          a: {type: transfer_function, numerator: 1, denominator: [1, 100*sin(p)], period: 0.1,
              in: {u: 1}}
        outputs: {y: a.y}
    """)
    loop = loop_for(model_of(path), "python")
    assert loop.set("p", 1.5)
    assert [loop.step()[0][0] for _ in range(9)][-1] == pytest.approx(0.01 / np.sin(1.5))


def test_a_system_that_overflows_within_a_period_is_refused(refusal):
    block = (
        "{type: transfer_function, numerator: 1, denominator: [1, -9], period: 1000, in: {u: 1}}"
    )
    assert "grows past every number" in refusal(f"blocks: {{a: {block}}}")


def test_a_linearized_sampled_block_has_the_exact_pole(write):
    block = "{type: transfer_function, numerator: 1, denominator: [1, 2], period: 1 s, in: {u: 1}}"
    linear = flatloop.load(write(f"step: 1 s\nblocks: {{a: {block}}}")).linearize()
    assert linear.A.item() == pytest.approx(np.exp(-2))
