"""True and subtly false `iss` claims, with gains and rates from closed forms."""

import math

import numpy as np
import pytest
from claims import THOROUGH, decide, error_of, rerun, save

import flatloop
from flatloop import InputError
from flatloop.verify.run_checks import verify_check
from support import model_of

BOTH = {"state": ["b.x", "b.v"]}
SPRING = "u; b: x' = v, v' = u - x - 0.5*v"
_PEAK = math.exp(-math.pi * 0.25 / math.sqrt(1 - 0.25**2))
SPRING_GAIN = (1 + _PEAK) / (1 - _PEAK)
WEIGHT = "u; w in [0.5, 20]"
# Each of these two modes is stable. In turn, they need not be.
MODES = "x' = -0.1*x + (v if {0} else 10*v) + u, v' = -0.1*v - (10*x if {0} else x)"
# The largest state shrinks everywhere, yet both slide outwards along |x| = |v|.
SLIDING = "u; b: x' = (-x if abs(x) >= abs(v) else 10*x), v' = (-v if abs(v) >= abs(x) else 10*v)"


def check(more):
    return {"iss": {"state": "b.x", "input": "u"} | more}


# The diagram, more of the claim, and the least gain that there is, if the proof is to find it.
STABLE = [
    ("u; b: x' = -2*x + 3*u", {}, 1.5),
    ("u; b: x' = -3*x + u", {"gain": "1/3"}, 1 / 3),
    ("u; b: x' = 2*pi*(u - x)", {"gain": 1}, 1),
    ("b: x' = -x", {"input": []}, 0),
    (f"{WEIGHT}; b: x' = w*(0.8*u - x)", {"gain": 0.8}, 0.8),
    ("u; b: x' = (2 + sin(t))*(u - x)", {"gain": 1}, 1),
    ("u; b: x' = (3*(u - x) if u > 0 else u/2 - x)", {"gain": 1}, 1),
    ("u; k ~ [1, 4]; b: x' = u - k*x", {"gain": "1/k"}, None),
    ("u; b: x' = (u - x if u > 0 else 0)", {"gain": 1, "while": "u > 0"}, 1),
    ("u; w in [0, 5]; b: x' = w*(u - x)", {"gain": 1, "while": "w >= 1"}, 1),
    ("u; b: x' = -x - x^3 + u", {"gain": 1}, 1),
    ("u; b: x+ = 0.9*x + 0.2*u", {"gain": 2}, 2),
    ("u; b: x+ = x + 1.5*(u - x)", {}, 3),
    (f"{WEIGHT}; b@10ms: x+ = x + dt*w*(u - x)", {"gain": 1}, 1),
    ("u; w in [1, null]; b@10ms: x+ = (x + dt*w*u)/(1 + dt*w)", {"gain": 1}, 1),
    ("u; b@10ms+3ms: x' = 20*(u - x)", {"gain": 1}, 1),
    ("u; a@7ms: y = 2*u; b@10ms: x+ = 0.5*x + a.y", {"gain": 4}, 4),
    (SPRING, BOTH, None),
    (SPRING, {"gain": round(SPRING_GAIN + 0.001, 3)}, SPRING_GAIN),
    ("u; b: x' = v - x, v' = u - v", BOTH | {"gain": 1}, 1),
    ("u; b: x' = (v - x if x > v else 2*(v - x))/2 - x, v' = u - v", BOTH | {"gain": 1}, 1),
    ("u; b: x' = 100*v - x, v' = u - v", BOTH, 100),
    ("u; b: x' = v, v' = (2*pi)^2*(u - x) - 4*pi*v", {"gain": 1.001}, 1),
    ("u; b: x+ = 0.6*x - 0.7*v + u, v+ = 0.7*x + 0.6*v", BOTH, None),
    ("u; b: x' = v, v' = w, w' = s, s' = u - x - 4*v - 6*w - 4*s",
     {"state": ["b.x", "b.v", "b.w", "b.s"]}, None),
    ("u; c@10ms: y = 4*(u - b.x); b: x' = c.y - x", {"gain": 0.81}, 0.8),
    ("u; c: i' = u - b.x; b: x' = c.i + 2*(u - x) - x", {}, None),
    ("u; d = {type: transport_delay, delay: 5 ms, in: {u: b.x}}; b: x+ = x + 0.1*(u - d.y)",
     {}, None),
]  # fmt: skip
STABLE += THOROUGH * [
    ("u; w; b: x' = -x + u - 2*w", {"input": ["u", "w"]}, 3),
    (f"{WEIGHT}; b: x' = -(w + 1)*x + w*u", {}, 0.953),
    ("u; b: x' = -2*x + sin(x) + tanh(u)", {"gain": 1}, 1),
    ("u; b: x' = clamp(u - x, -1, 1)", {"gain": 1}, 1),
    ("u; b: x' = (u - x)^3", {}, 1),
    ("u in [-0.5, 0.5]; b: x' = -x + u*x", {}, 0),
    ("u; w in [1, null]; b@10ms: x+ = u + exp(-w*dt)*(x - u)", {"gain": 1}, 1),
    ("u; w; a: s+ = clamp(s + w, 0.1, 0.5), s(0) = 0.2; b: x+ = x + a.s*(u - x)", {"gain": 1}, 1),
    ("u; k ~ [1, 2]; b: x' = v, v' = u - k*x - 2*v", BOTH, None),
    ("u; k ~ [1, 9]; b: x' = v, v' = u - k*x - v", BOTH, None),
    ("u; b: x' = -x + v - x^3, v' = -x - v + u", BOTH, None),
    ("u; b: x' = -x + x*v, v' = -v - x^2 + u", BOTH, None),
    ("u; b: x' = v, v' = u - 2*x - 2*v + 0.5*sin(x)", BOTH, None),
    ("u; w; b: x' = -x + (2*v if w > 0 else -3*v) + u, v' = -v + (-2*x if w > 0 else 3*x)",
     BOTH, None),
    ("u; b: x' = v, v' = u - x - v", BOTH | {"lyapunov": "b.x^2 + b.x*b.v + b.v^2"}, None),
]  # fmt: skip

UNSTABLE = [
    ("u; b: x' = -x + u*x", {}),
    ("u in [-1, 1]; b: x' = -x + u*x", {}),
    ("u; b: x' = u", {}),
    ("u; b: x+ = x + 0.01*u", {}),
    ("u; b: x' = 0.000001*x + u", {}),
    ("u; b: x' = -2*x + 3*u", {"gain": 1.49}),
    ("u; b: x' = (u - x)/10000", {"gain": 0.999999}),
    ("u; b: x+ = x + 1.5*(u - x)", {"gain": 2.9}),
    ("u; b@10ms: x+ = x + dt*250*(u - x)", {}),
    ("u; b@10ms: x+ = x + dt*200*(u - x)", {}),
    ("u; w in [1, 201]; b@10ms: x+ = x + dt*w*(u - x)", {}),
    ("u; b@10ms: x' = 300*(u - x)", {}),
    ("u; k ~ [0, 1]; b: x' = k*(u - x)", {}),
    ("u; w in [0, 5]; b: x' = w*(u - x)", {}),
    ("u; b: x' = (u - x if u > 0 else 0)", {}),
    ("u; b: x' = (u - x if u > 0 else 0.001*x)", {"while": "u > 0"}),
    ("u; b: x' = (u - x if u > 1 else 0)", {"while": "u > 0"}),
    ("u; b: x' = u - clamp(x, -1, 1)", {}),
    ("u; b: x' = u - tanh(x)", {}),
    ("u; b: x' = u - x + x^3/1000000", {}),
    ("u; b: x' = u + x - x^3", {}),
    ("u; b: x' = u - (x if abs(x) > 0.001 else 0)", {}),
    ("u; b: x' = u - x + 0.001", {}),
    ("u; w in [-1, 1]; b: x' = u - x + w", {}),
    ("u; b: x' = u^2 - x", {"gain": 100}),
    ("u; b: x' = v, v' = u - x", BOTH),
    ("u; b: x' = v, v' = u - x + 0.001*v", BOTH),
    ("u; b: x' = v, v' = u - v", BOTH),
    ("u; b: x' = v, v' = u - x + (1 - x^2)*v", BOTH),
    ("u; k ~ [-0.1, 1]; b: x' = v, v' = u - x - k*v", BOTH),
    ("u; b: x+ = 0.6*x - 0.8*v + u, v+ = 0.8*x + 0.6*v", BOTH),
    (f"u; w in [0, 1]; b: {MODES.format('w > 0.5')}", BOTH),
    ("u; d = {type: transport_delay, delay: 20 ms, in: {u: b.x}}; b: x+ = x + 0.1*(u - d.y)", {}),
    ("u; b: x' = u + x", {"lyapunov": "-b.x^2"}),
    ("u; b: x' = u - x, v' = v", BOTH | {"lyapunov": "b.x^2"}),
    (SLIDING, BOTH),
    (SLIDING, BOTH | {"lyapunov": "max(abs(b.x), abs(b.v))"}),
    ("u; excess ~ [0.1, 0.5]; b: x+ = excess*x^2", {}),
    ("u; b: x' = v - x, v' = u", {}),
    ("u in [-2, 0]; b@10ms: x+ = 0.5*x + v, v+ = u - v", {}),
]
UNSTABLE += THOROUGH * [
    ("u; b: x' = u - x + sin(t)", {}),
    (SPRING, {"gain": round(SPRING_GAIN - 0.01, 3)}),
    (f"u; b: {MODES.format('x*v < 0')}", BOTH),
    ("u; w; b: x+ = (2*v if w > 0 else 0) + u, v+ = (0 if w > 0 else 2*x)", BOTH),
    ("u; c@100ms: y = 30*(u - b.x); b: x' = c.y - x", {}),
]  # fmt: skip


@pytest.mark.parametrize(("diagram", "more", "gain"), STABLE)
def test_a_stable_system_is_proved_with_a_tight_gain(tmp_path, diagram, more, gain):
    verdict = decide(tmp_path, diagram, check(more))
    assert verdict.verdict == "proved", str(verdict)
    assert [formula.label for formula in verdict.formulas] == ["bound", "Lyapunov"]
    assert not verdict.warnings
    if gain is not None:
        assert gain <= verdict.gain <= gain * 1.002


@pytest.mark.parametrize(("diagram", "more"), UNSTABLE)
def test_a_false_bound_is_refuted(tmp_path, diagram, more):
    verdict = decide(tmp_path, diagram, check(more))
    assert verdict.verdict == "refuted", str(verdict)
    rerun(verdict)


@pytest.mark.parametrize(
    ("diagram", "rate"),
    [("u; b: x' = -2*x + 3*u", 2), ("u; b@10ms: x+ = 0.9*x + u", -math.log(0.9) / 0.01)],
)
def test_the_decay_rate_is_the_true_one(tmp_path, diagram, rate):
    assert decide(tmp_path, diagram, check({})).decay_rate == pytest.approx(rate)


def test_the_printed_bound_holds_along_a_run(tmp_path):
    verdict = decide(tmp_path, f"{SPRING}, x(0) = 3, v(0) = -3", check(BOTH))
    overshoot = float(verdict.formulas[0].text.split("·")[2])
    u = np.sign(np.sin(np.arange(40_001) * 0.00097))
    run = flatloop.load(tmp_path / "diagram.yaml").simulate(
        40, inputs={"u": u}, record=BOTH["state"]
    )
    size = np.maximum(abs(run["b.x"]), abs(run["b.v"]))
    assert (size <= 3 * overshoot * np.exp(-verdict.decay_rate * run["t"]) + verdict.gain).all()
    assert size[-10_000:].max() > 0.9 * verdict.gain


def test_a_mode_that_the_state_does_not_show_refutes_nothing(tmp_path):
    diagram = flatloop.load(save(tmp_path, "u; b: x' = v - w - x + u, v' = u, w' = u", check({})))
    assert diagram.verify(time_limit=1)["claim"].verdict != "refuted"


def test_a_delayed_param_does_not_survive_retuning(tmp_path):
    delay = "d = {type: transport_delay, delay: 5 ms, initial: k, in: {u: k}}"
    verdict = decide(tmp_path, f"u; k ~ [0, 9]; {delay}; b: x+ = (0.5 + k - d.y)*x + u", check({}))
    assert verdict.verdict == "proved" and verdict.holds_when_retuned is False


@pytest.mark.filterwarnings("ignore:.*is too long for")
def test_bounds_found_with_the_state_held_are_not_used_within_its_own_step(tmp_path):
    """RK4 keeps |s| <= 1 while x is held, but not once x moves between the stages."""
    equations = "s' = 2.5*(clamp(1000*x, -1, 1) - s), x' = u - x*(2.5 if abs(c.w) <= 1.001 else 0)"
    diagram = flatloop.load(save(tmp_path, f"u; b@1s: {equations}; c@1s: w+ = b.s", check({})))
    assert diagram.verify(time_limit=6)["claim"].verdict != "proved"


def test_an_assumption_that_is_true_at_every_tick_does_not_undo_a_hold(tmp_path):
    diagram = "u; h@1ms: y = b.x; b: x' = u - 3000*h.y"
    assert decide(tmp_path, diagram, check({}) | {"assume": "h.y == b.x"}).verdict == "refuted"


def test_periods_are_counted_from_the_first_update(tmp_path):
    verdict = decide(tmp_path, "u; b@10ms+30ms: x+ = 0.5*x + u", check({}))
    assert verdict.formulas[0].text.endswith("k counts periods of 10 ms, from t = 30 ms on")


@pytest.mark.parametrize(("assumed", "read"), [("abs(b.x) <= 0.5", "b.x"), ("t <= 0.5", "t")])
def test_an_assumption_that_a_run_may_leave_is_pointed_out(tmp_path, assumed, read):
    equation = "x^3" if read == "b.x" else "t*x"
    verdict = decide(tmp_path, f"u; b: x' = u - x + {equation}", check({}) | {"assume": assumed})
    assert verdict.verdict == "proved" and "between ticks too" in verdict.method
    assert f"the assumptions read {read};" in verdict.warnings[0]


def test_a_step_that_is_too_long_refutes_what_is_true_of_the_equation(tmp_path):
    verdict = decide(tmp_path, "u; b: x' = 5000*(u - x)", check({}))
    assert verdict.counterexample.summary.startswith("true of the differential equation, false in")
    rerun(verdict)


def test_a_step_that_is_inaccurate_gets_a_warning(tmp_path):
    verdict = decide(tmp_path, "u; b: x' = 2000*(u - x)", check({}))
    assert (verdict.verdict, verdict.subject) == ("proved", "differential equation")
    assert "generated code may differ" in verdict.warnings[0]


@pytest.mark.parametrize("more", [{}, {"gain": 1}])
def test_chatter_across_a_jump_refutes_nothing(tmp_path, more):
    diagram = "u in [-1, 1]; b: x' = u - x - 1.5*sign(x)"
    assert decide(tmp_path, diagram, check(more)).verdict == "proved"


def test_a_held_copy_is_not_the_state(tmp_path):
    error = error_of(tmp_path, "u; b: x' = u - x; h@1s: y = b.x", check({"state": "h.y"}))
    assert "'h.y' is not a state" in error and "such as b.x" in error


@pytest.mark.parametrize(("op", "is_proved"), [(">=", False), (">", True)])
@pytest.mark.parametrize("key", ["assume", "while"])
def test_a_state_that_slides_on_the_edge_of_a_condition_need_not_decay(
    tmp_path, key, op, is_proved
):
    """At v = 0 the state moves by a mix of both sides, so x decays 1001 times more slowly."""
    diagram = f"b: x' = (-x if v {op} 0 else 0), v' = (-1000 if v {op} 0 else 1), v(0) = 1"
    claim = check({"input": []} | ({key: f"b.v {op} 0"} if key == "while" else {}))
    model = model_of(
        save(tmp_path, diagram, claim | ({key: f"b.v {op} 0"} if key == "assume" else {}))
    )
    assert (
        verify_check(model, model.checks[0], time_limit=1 + 59 * is_proved).decay_rate == 1
    ) == is_proved


def test_a_huge_gain_is_no_divergence(tmp_path):
    diagram = flatloop.load(save(tmp_path, "u; b: x' = 1e32*v - x, v' = u - v", check(BOTH)))
    assert diagram.verify(time_limit=3)["claim"].verdict != "refuted"


def test_an_input_that_does_not_reach_the_state_gets_a_warning(tmp_path):
    verdict = decide(tmp_path, "u; b: x' = -x; c: y = u", check({"gain": 0}))
    assert verdict.warnings == ("no wire leads from u to b.x",)


def test_a_useless_lyapunov_function_is_reported(tmp_path):
    verdict = decide(tmp_path, SPRING, check(BOTH | {"lyapunov": "b.x^2"}))
    assert verdict.verdict == "proved" and "of no use" in verdict.warnings[0]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"while": "u > u"}, "never holds"),
        ({"while": "b.x == 0"}, "only where the state is 0"),
        ({"gain": -1}, "negative"),
        ({"state": "b.y"}, "is not a state"),
        ({"input": "b.y"}, "severs no wire"),
    ],
)
def test_a_claim_that_asks_nothing_is_an_error(tmp_path, more, message):
    assert message in error_of(tmp_path, "u; b: x' = u - x, y = 2*x", check(more))


def test_a_state_cannot_be_the_input_too(tmp_path):
    with pytest.raises(InputError, match="under `input` and also"):
        flatloop.load(save(tmp_path, "u; b: x' = u - x", check({"input": "b.x"})))


def test_an_input_that_is_never_zero_counts_though_nothing_reads_it(tmp_path):
    check = {"iss": {"state": "b.x", "input": "u"}}  # a gain of 2 holds
    assert decide(tmp_path, "u in [1, 2]; b: x+ = 0.5*x + 1", check).verdict != "refuted"
    assert decide(tmp_path, "u in [0, 2]; b: x+ = 0.5*x + 1", check).verdict == "refuted"
