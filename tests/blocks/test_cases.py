"""Everyday tasks from the reports of users of similar tools. Each file states its right result."""

import math
from pathlib import Path

import numpy as np
import pytest
from generated import float32_run
from pytest import approx

import flatloop

CASES = Path(__file__).parent / "cases"


def at(result, name, t):
    return result[name][np.argmin(abs(result["t"] - t))]


def during(result, name, start, end):
    return result[name][(result["t"] >= start) & (result["t"] <= end)]


RIGHT = {
    # The impact is found at the next tick, by which time the ball has fallen up to 3 cm further.
    "bouncing_ball": lambda r: at(r, "h", 4) == approx(16.9957, abs=0.032),
    "butter_lowpass_f32": lambda r: r["y"][-1] == approx(1, abs=1e-9),
    "delay_fractional": lambda r: r["y"][-1] == approx(0.623298, abs=1e-5),
    "delay_margin": lambda r: 0.002 < abs(during(r, "x", 9, 10)).max() <= 0.0029,
    "delay_variable": lambda r: r["y"][-1] == approx(1.8 - 0.1 * math.sin(2), abs=1e-12),
    "enabled_part": lambda r: set(during(r, "x", 1, 3)) == {at(r, "x", 1)} != {at(r, "x", 0.99)},
    "fir_taps": lambda r: r["y"].tolist() == [1, 1, 1.25, 1],
    "friction_stick": lambda r: set(r["x"]) == {0},
    "integrator_limits": lambda r: (
        set(during(r, "y", 0.5, 2)) == {-1} and r["y"][-1] == approx(0, abs=1e-12)
    ),
    "integrator_reset": lambda r: r["y"] == approx(r["t"] - (r["t"] >= 1), abs=1e-12),
    "kalman_matrix": lambda r: (
        r["P"][-1].ravel() == approx([0.122841, 0.0789203, 0.0789203, 0.165652], rel=1e-5)
    ),
    "pid_bumpless": lambda r: at(r, "u", 5) == approx(30) and at(r, "u", 6) > 31,
    "pid_first_kick": lambda r: set(r["u"]) == {2},
    "pid_heater_loop": lambda r: r["x"][-1] == approx(22, abs=1e-3) and abs(r["i"]).max() <= 1,
    "pid_kick_loop": lambda r: r["u"].min() > 0 and r["y"][-1] == approx(1, abs=1e-3),
    "pid_sampled_derivative": lambda r: [r[name][-1] for name in r.columns] == approx([1] * 4),
    "pid_scheduled": lambda r: r["u"][0] == 80,
    "rate_limit_start": lambda r: set(r["y"]) == {5},
    "step_into_integrator": lambda r: at(r, "y", 1) == 0 and r["y"][-1] == approx(1, abs=1e-12),
    "tf_leading_zero": lambda r: [r[name][-1] for name in "ghk"] == approx([1 - 1 / math.e] * 3),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_value(name, backend):
    assert RIGHT[name](flatloop.load(CASES / f"{name}.yaml").simulate(backend=backend))


def test_a_low_pass_filter_settles_in_float32(tmp_path):
    assert float32_run(CASES / "butter_lowpass_f32.yaml", tmp_path)[-1] == approx(1, abs=1e-5)


def test_poles_that_rounding_moved_outside_the_unit_circle_get_a_warning():
    with pytest.warns(UserWarning, match=r"outside the unit circle, at \|z\| = 1.04"):
        flatloop.load(CASES / "butter_bandpass_ba.yaml")


def test_a_step_is_proved_to_have_no_effect_before_its_time():
    assert flatloop.load(CASES / "step_into_integrator.yaml").verify(strict=True)
