"""Ordinary claims that need more than induction. Each has a near miss, which is not proved."""

import re

import numpy as np
import pytest
from claims import THOROUGH, save
from scipy import integrate

from flatloop.verify.run_checks import verify_check
from support import invoke, model_of

STEP = "step = 10 ms; "
PDR, EXACT, LINEAR, MODES = "IC3/PDR", "run exactly", "impulse response", "on the modes"
PID = "pid = {type: pid, kp: 2, ki: 1, kd: 0.1, period: 50 ms, in: {error: -p.x}}"
PID_LOOP = f"{STEP}d in [-1, 1]; {PID}; p: x' = pid.y + d - x"
SPRING = f"{STEP}p: x' = v, v' = 4*(1 - x) - 2*v"
OVERSHOOT = 1 + np.exp(-np.pi / np.sqrt(3))  # of a damping ratio of 1/2
# A diagram, a claim with a limit, a limit that holds, one that does not, and the method.
CLAIMS = {
    "flag": (
        "u; b: d = floor(u), ok+ = ok and -1 <= d <= 1, ok(0) = 1,"
        " n+ = n + d if (d < 0 and n > 0) or (d > 0 and n < 10) else n",
        "not b.ok or 0 <= b.n <= %s", 10, 9, PDR,
    ),
    "tokens": (
        "u in [0, 1]; b: go = u > 0.5, free+ = free - (go and free >= 1) + (not go and used >= 1),"
        " used+ = used + (go and free >= 1) - (not go and used >= 1), free(0) = 5",
        "b.used <= %s", 5, 4, PDR,
    ),
    "long delay": (
        f"{STEP}r in [-1, 1]; late = {{type: transport_delay, delay: 300 ms, in: {{u: m.x}}}};"
        " m: x' = r - late.y",  # it does not overshoot, as the delay is below 1/e
        "abs(m.x) <= %s", 1.001, 0.999, LINEAR,
    ),
    "observer": (
        f"{STEP}u; n in [-0.1, 0.1]; p: x' = u; o: x' = u + 4*(p.x + n - x)",
        "abs(p.x - o.x) <= %s", 0.1001, 0.0999, "",
    ),
    "ramp": (
        f"{STEP}u in [-1, 1]; r: x' = u; p: x' = v, v' = r.x - x - 2*v",  # it lags by 2 s
        "abs(r.x - p.x) <= %s", 2.01, 1.99, LINEAR,
    ),
    "resonance": (  # the worst input gives coth(π·ζ/(2·√(1 − ζ²))) = 6.387
        f"{STEP}u in [-1, 1]; p: x' = v, v' = u - x - 0.2*v", "abs(p.x) <= %s", 6.39, 6.38, LINEAR,
    ),
    "pid": (PID_LOOP, "abs(p.x) <= %s", 0.62, 0.55, EXACT),
    "relay": (
        f"{STEP}d in [-0.5, 0.5]; c@50ms: u = -sign(p.x); p: x' = d + c.u",
        "abs(p.x) <= %s", 0.08, 0.07, MODES,
    ),
    "saturation": (
        f"{STEP}r in [-1, 1]; p: x' = v, v' = clamp(4*(r - x), -2, 2) - 3*v",
        "abs(p.x) <= %s", 2, 1, MODES,
    ),
    "pendulum": (
        f"{STEP}u in [-1, 1]; p: q' = w, w' = u - 9.81*sin(q) - w",
        "abs(p.q) <= %s", 0.6, 0.35, "near its line",
    ),
    "drag": (  # the top speed is √(2000/0.8)
        "step = 100 ms; F in [-2000, 2000]; c: v' = (F - 0.8*v*abs(v))/1000",
        "abs(c.v) <= %s", 50, 49.9, "1-induction",
    ),
    "horizon": (f"{STEP}p: x' = x, x(0) = 1", "t <= 2 implies p.x <= %s", 7.3891, 7.389, EXACT),
    "horizon with an input": (
        f"{STEP}u in [-1, 1]; p: x' = v, v' = u", "t <= 2 implies p.x <= %s", 2.001, 1.999, EXACT,
    ),
    "settling": (SPRING, "t >= 5 implies abs(p.x - 1) <= %s", 0.005, 0.004, LINEAR),
    "settling with a load": (  # the load can add 1.39/4 of itself
        f"d in [-0.01, 0.01]; {SPRING} + d", "t >= 20 implies abs(p.x - 1) <= %s", 0.0035, 0.002,
        LINEAR,
    ),
    "late step": (
        SPRING.replace("(1 - x)", "((t >= 1) - x)"),
        "p.x <= %s", round(OVERSHOOT + 1e-3, 4), round(OVERSHOOT - 1e-3, 4), EXACT,
    ),
    "cycle": (  # the Collatz sequence from 27
        "b: x+ = x/2 if mod(x, 2) == 0 else 3*x + 1, x(0) = 27", "b.x <= %s", 9232, 9231, "repeats",
    ),
}  # fmt: skip
SLOW = ("pendulum", "saturation", "relay", "cycle")


def searched(folder, text, check, seconds=300):
    """Returns the verdict before any run of the code, which could hide a wrong proof."""
    model = model_of(save(folder, text, check))
    return verify_check(model, model.checks[0], seconds)


@pytest.mark.parametrize("name", [name for name in CLAIMS if THOROUGH or name not in SLOW])
def test_a_true_limit_is_proved_and_a_near_miss_is_refuted(tmp_path, name):
    text, claim, true, false, method = CLAIMS[name]
    proof = searched(tmp_path, text, {"always": claim % true})
    assert (proof.verdict, proof.subject) == ("proved", "generated step")
    assert method in proof.method
    assert searched(tmp_path, text, {"always": claim % false}).verdict == "refuted"


def test_pdr_finds_a_deep_counterexample_that_needs_the_right_input_at_every_tick(tmp_path):
    text = "u in [0, 100]; b: n+ = n + 1 if floor(u) == n else 0"
    verdict = searched(tmp_path, text, {"always": "b.n < 12"})
    assert verdict.verdict == "refuted" and verdict.counterexample.t[-1] == pytest.approx(0.012)


def test_an_invariant_that_needs_a_constant_param_does_not_cover_retuning(tmp_path):
    text = "u; k ~ [3, 9]; b: up = u > 0 and x + 1 <= k, x+ = x + up, y+ = y - up, y(0) = 9"
    proof = searched(tmp_path, text, {"always": "b.y >= 9 - k"})
    assert (proof.verdict, proof.constant_params) == ("proved", ("k",))


@pytest.mark.parametrize(
    ("law", "power", "rest"),
    [
        ("u - x^3", "(1/3)", lambda u: u ** (1 / 3)),
        ("u - x*abs(x)", "(1/2)", np.sqrt),
        ("u^2 - x", "(2)", np.square),
    ],
)
def test_a_nonlinear_gain_is_that_of_the_resting_state(tmp_path, law, power, rest):
    proof = searched(tmp_path, f"u; b: x' = {law}", {"iss": {"state": "b.x", "input": "u"}})
    assert proof.verdict == "proved" and f"+ 1·sup|u|^{power}" in proof.formulas[0].text
    assert proof.gain is None  # a caller would take a number for a linear gain
    for u in (0.01, 7.0):
        assert max(u ** float(x) for x in proof.bound.powers) == pytest.approx(rest(u))


def test_a_claimed_gain_is_linear(tmp_path):
    check = {"iss": {"state": "b.x", "input": "u", "gain": 5}}
    assert searched(tmp_path, "u; b: x' = u - x^3", check).verdict == "refuted"


def test_the_gain_of_a_library_pid_is_near_that_of_the_continuous_loop(tmp_path):
    def rates(_, state):  # the response to an impulse in d, with an ideal derivative
        x, integral, _ = state
        return [(integral - 3 * x) / 1.1, -x, abs(x)]

    total = integrate.solve_ivp(rates, (0, 60), [1 / 1.1, 0, 0], rtol=1e-8).y[2, -1]
    proof = searched(tmp_path, PID_LOOP, {"iss": {"state": "p.x", "input": "d"}})
    assert proof.verdict == "proved" and total < proof.gain < 1.15 * total


def test_an_unknown_shows_where_induction_fails_and_the_lemma_then_proves_it(tmp_path):
    text = "u in [1, 2]; b: x+ = u*x, y+ = u*y, z+ = z + x - 2*y, x(0) = 2, y(0) = 1"
    result = invoke("verify", save(tmp_path, text, {"always": "b.z <= 1"}), "--time-limit", 3)
    (line,) = (x for x in result.stdout.splitlines() if "induction:" in x)
    *start, (_, end) = re.findall(r"b\.(\w) = (-?[\d.e+]+)", line)
    at = {name: float(value) for name, value in start}
    assert float(end) == pytest.approx(at["z"] + at["x"] - 2 * at["y"], rel=1e-4)
    assert result.exit_code == 3 and at["z"] <= 1 < at["z"] + at["x"] - 2 * at["y"]
    check = {"always": "b.z <= 1", "lemmas": "b.x == 2*b.y"}
    assert searched(tmp_path, text, check).verdict == "proved"
