"""Delays that are interpolated, fractional or variable, against closed forms."""

import math

import numpy as np
import pytest
from claims import decide
from scipy.special import lambertw

import flatloop


def delayed(keys, wires):
    return f"""
step: 10 ms
inputs: {{lag: {{default: 0.1}}, short: {{range: [0.05, 0.2], default: 0.1}}}}
blocks:
  d: {{type: transport_delay, {keys} in: {{{wires}}}}}
  i: {{type: integrator, in: {{u: d.y}}}}
outputs: {{y: d.y, sum: i.y}}
"""


@pytest.mark.parametrize("delay", [0.004, 0.01, 0.0237, 0.05])
@pytest.mark.parametrize(
    ("source", "integral"),
    [("t >= 0.3", lambda t: t - 0.3), ("t > 0.3", lambda t: t - 0.3), ("cos(t)", math.sin)],
)
def test_a_delay_passes_the_whole_area_of_its_input(simulate, delay, source, integral, backend):
    rows = simulate(delayed(f"delay: {delay},", f"u: {source}"), 100, backend=backend)
    assert rows["sum"][-1] == pytest.approx(integral(1 - delay), abs=2e-5 if delay % 0.01 else 1e-9)


@pytest.mark.parametrize("keys", ["delay: 0.05,", "delay: 0.0537,", "delay: short,"])
def test_a_loop_decays_as_its_delay_differential_equation(simulate, keys):
    delay = 0.1 if "short" in keys else float(keys[7:-1])
    gain = 0.3 / delay
    rows = simulate(delayed(f"{keys} initial: 1,", f"u: -{gain}*i.y"), 150)["sum"]
    rate = math.log(rows[150] / rows[100]) / 0.5
    assert rate == pytest.approx(lambertw(-0.3).real / delay, rel=5e-3)


@pytest.mark.parametrize("source", ["t > 0.2", "max(sin(10*t), 0)", "mod(t, 0.125) < 0.04"])
@pytest.mark.parametrize("delay", [0.05, 0.0237])
def test_a_delay_stays_within_the_values_of_its_input_between_ticks(simulate, source, delay):
    text = delayed(f"delay: {delay},", f'u: "{source}"').replace("u: d.y", "u: sqrt(d.y*(1 - d.y))")
    assert simulate(text, 100)["sum"][-1] < 0.5  # outside 0 to 1, the root would be a fault


def test_a_delayed_switch_takes_no_value_in_between(simulate):
    text = delayed("delay: 0.05, initial: 1,", "u: 1 if i.y < 0.1 else -1")
    assert abs(simulate(text.replace("u: d.y", "u: 1/d.y"), 100)["sum"][-1]) < 0.2


def test_a_sampled_delay_interpolates_between_its_samples(sampled):
    u = np.random.default_rng(0).normal(size=30)
    expected = np.interp(np.arange(30) - 2.25, np.arange(30), u)
    assert sampled("type: transport_delay, delay: 2.25, initial: u", 1, u) == pytest.approx(
        expected
    )


def test_a_delay_that_varies_follows_numpy(write, backend):
    random, t = np.random.default_rng(2), np.arange(101) / 100
    lag = random.uniform(0, 0.3, len(t))
    diagram = flatloop.load(
        write(delayed("max_delay: 0.3, initial: u,", "u: cos(9*t), delay: lag"))
    )
    found = diagram.simulate(1, inputs={"lag": lag}, backend=backend)["y"]
    assert found == pytest.approx(np.interp(t - lag, t, np.cos(9 * t)))


@pytest.mark.parametrize("lag", [-0.01, 0.31])
def test_a_delay_outside_its_bounds_is_a_fault(simulate, lag, backend):
    with pytest.raises(flatloop.Fault, match="delay_in_range"):
        simulate(
            delayed("max_delay: 0.3,", "u: 1, delay: lag"), 1, inputs={"lag": lag}, backend=backend
        )


def test_a_delay_that_varies_needs_a_bound(refusal):
    assert "Give `max_delay`" in refusal(delayed("", "u: 1, delay: lag"))
    assert "limit of 2000" in refusal(delayed("max_delay: 99,", "u: 1, delay: lag"))
    assert "given twice" in refusal(delayed("delay: 1,", "u: 1, delay: lag"))


@pytest.mark.parametrize(
    ("delay", "gain", "verdict"), [(0.05, 30, "proved"), (0.05, 33, "refuted"), (0.3, 4, "proved")]
)
def test_a_loop_is_stable_up_to_its_true_delay_margin(tmp_path, delay, gain, verdict):
    """That is a gain of π/(2·delay)."""
    line = f"{{type: transport_delay, delay: {delay}, in: {{u: p.x}}}}"
    text = f"step = 10 ms; w; d = {line}; p: x' = w - {gain}*d.y"
    assert decide(tmp_path, text, {"iss": {"state": "p.x", "input": "w"}}).verdict == verdict
