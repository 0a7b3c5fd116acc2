"""Loops that are linear but for saturations and bounded terms, against their worst-case runs."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from claims import THOROUGH, save

import flatloop
from flatloop.model.ir.expr import apply, symbol
from flatloop.model.ir.interval import Interval, point
from flatloop.verify.checker.certificates import RefusedError
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.linear_abstraction import Period, off_the_line
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.safety.linear_loop import linear_loop_proof
from flatloop.verify.solver.prover import Prover
from support import ROOT, model_of


def posed(folder, text, check):
    model = model_of(save(folder, text, check if isinstance(check, dict) else {"always": check}))
    return Checker(model), model.checks[-1]


def accept(checker, goal, proof):
    return checker.accept(goal, proof, blank_verdict(checker.model, goal), Prover(60))


def is_proved(folder, text, check):
    """No run of the code follows, since that could hide a wrong proof."""
    checker, goal = posed(folder, text, check)
    found = linear_loop_proof(checker.safety_problem(goal), Prover(60))
    return bool(found and accept(checker, goal, found.certificate))


def mass(law="clamp(c.v, -3, 3)", more="0", before="", period="50ms", kp=8, kd=4, aim="0"):
    """A mass with no spring of its own, so that it has no bound if the law saturates for good."""
    return (
        f"step = 50 ms; solver = euler; d in [-1, 1]; {before}"
        f"c@{period}: v = {kp}*({aim} - p.q) - {kd}*p.w; s@{period}: u = {law}; "
        f"p: q' = w, w' = s.u + d + {more}"
    )


def worst_case(law, more=lambda q, w: 0, every=1, kp=8, kd=4, ticks=300):
    """Returns the largest |q| and |v| in the bang-bang runs that are worst for the linear loop."""

    def run(pushes, law, more):
        q = w = u = v = 0.0
        for tick, d in enumerate(pushes):
            if tick % every == 0:
                u = law(v := -kp * q - kd * w)
            yield q, v
            q, w = q + 0.05 * w, w + 0.05 * (u + d + more(q, w))

    kicks = ([0] * phase + [1] + [0] * (ticks - phase) for phase in range(every))
    responses = [np.array(list(run(kick, float, lambda q, w: 0))) for kick in kicks]
    worst = np.zeros(2)
    for end in range(ticks - every, ticks):
        signs = np.sign([responses[k % every][end - k + k % every] for k in range(end)])
        for pushes in (*signs.T, *-signs.T):
            worst = np.maximum(worst, np.abs(list(run([*pushes, 0], law, more))).max(axis=0))
    return worst


LIBRARY = "lim = {type: saturation, low: -3, high: 3, in: {u: c.v}}; "
LIMITS = {
    "clamp": mass(),
    "min and max": mass("max(min(3, c.v), -3)"),
    "branches": mass("3 if c.v > 3 else (c.v if c.v > -3 else -3)"),
    "library": mass("lim.y", before=LIBRARY),
    "two in a row": mass("clamp(2*clamp(c.v, -3, 4), -7, 6)/2"),
    "an input": mass("clamp(c.v, -most, most)", before="most in [3, 5]; "),
    "a param": mass("clamp(c.v, -most, most)", before="most ~ [3, 5]; "),
    "a lag": mass("clamp(c.v, -3, f.x)", before="m in [3, 5]; f: x' = m - x, x(0) = 4; "),
}


@pytest.mark.parametrize("name", LIMITS if THOROUGH else ["min and max", "a lag"])
def test_a_limit_that_is_never_reached_costs_nothing(tmp_path, name):
    q, v = worst_case(float)
    assert is_proved(tmp_path, LIMITS[name], [f"abs(p.q) <= {q * 1.001}", f"s.u < {v * 1.001}"])
    assert not is_proved(tmp_path, LIMITS[name], f"p.q <= {q * 0.999}")
    assert not is_proved(tmp_path, LIMITS[name], f"s.u >= {-v * 0.999}")


@pytest.mark.parametrize(
    "text",
    [
        mass("clamp(c.v, -0.99, 3)"),
        mass("min(c.v, 0.99)"),
        mass("0.99 if c.v > 0.99 else c.v"),
        mass("clamp(c.v, -most, most)", before="most in [0.99, 5]; "),
        mass("clamp(c.v, -3, f.x)", before="m in [0.99, 5]; f: x' = m - x, x(0) = 4; "),
    ],
)
def test_a_limit_below_the_disturbance_gives_no_bound(tmp_path, text):
    assert not is_proved(tmp_path, text, "abs(p.q) <= 1000")


@pytest.mark.filterwarnings("ignore:.*is too long for")
def test_a_saturation_that_is_reached_is_a_disturbance(tmp_path):
    text = mass(more="clamp(-200*w, -0.1, 0.1)")
    assert is_proved(tmp_path, text, f"abs(p.q) <= {worst_case(float)[0] * 1.101}")


def test_a_pid_block_with_limits_and_anti_windup(tmp_path):
    pid = "{type: pid, kp: 4, ki: 4, low: -%s, high: 3, tracking_time: 0.5, in: {error: -p.x}}"
    text = f"step = 20 ms; d in [-1, 1]; c = {pid}; p: x' = c.y + d"
    assert is_proved(tmp_path, text % 3, "abs(p.x) <= 0.38")  # ∫|(1 − 2t)·exp(−2t)| = 1/e
    assert not is_proved(tmp_path, text % 3, "abs(p.x) <= 0.36")
    assert not is_proved(tmp_path, text % 0.9, "abs(p.x) <= 100")


def test_a_function_is_narrowed_to_the_range_of_its_argument(tmp_path):
    text = mass("clamp(c.v, -9, 9)", "2*sin(q)")  # with 2·sin(q) anywhere in ±2, q could be 0.38
    q = worst_case(float, lambda q, w: 2 * np.sin(q))[0]
    assert is_proved(tmp_path, text, f"abs(p.q) <= {q * 1.07}")
    assert not is_proved(tmp_path, text, f"abs(p.q) <= {q * 0.999}")


@pytest.mark.parametrize(("op", "f"), [("sin", np.sin), ("tanh", np.tanh), ("floor", np.floor)])
def test_the_rest_beside_a_line_is_enclosed(op, f):
    x = np.linspace(-1, 2.5, 10_001)
    low, high = off_the_line(
        apply(op, symbol("x")), Interval(Fraction(-1), Fraction(5, 2)), Fraction(2, 5)
    )
    rest = f(x) - 0.4 * x
    assert rest.min() - 0.05 < low <= rest.min() and rest.max() <= high < rest.max() + 0.05


REFERENCE = "rate in [-0.2, 0.2]; r: x+ = clamp(x + rate*dt, -2, 2); "
RATE_LIMITED = "goal in [-2, 2]; r: x+ = x + clamp(goal - x, -0.2*dt, 0.2*dt); "
BLOCK = "goal in [-2, 2]; l = {type: rate_limit, rise: 0.2, fall: 0.2, in: {u: goal}}; r: x = l.y; "


@pytest.mark.parametrize("reference", [BLOCK, *[REFERENCE, RATE_LIMITED] * THOROUGH])
def test_a_slow_reference_counts_by_its_steps(tmp_path, reference):
    """A ramp is followed with a lag of kd/kp, and the disturbance adds its own worst case."""
    text, error = mass(before=reference, aim="r.x"), 0.2 * 4 / 8 + worst_case(float)[0]
    assert is_proved(tmp_path, text, f"abs(p.q - r.x) <= {error * 1.1}")
    assert not is_proved(tmp_path, text, f"abs(p.q - r.x) <= {error * 0.99}")
    assert not is_proved(tmp_path, text, "p.q <= 2.12")
    assert not is_proved(tmp_path, text.replace("0.2", "20"), "abs(p.q - r.x) <= 1")


@pytest.mark.parametrize("seed", range(40 if THOROUGH else 1))
def test_no_random_loop_is_proved_below_its_worst_run(tmp_path, seed):
    random = np.random.default_rng(seed)
    kp, kd, limit, drag, weight = random.uniform([2, 2, 1, 0, -1], [10, 5, 4, 0.3, 1]).round(2)
    every = int(random.integers(1, 4))
    more = f"{weight}*sin(q) - {drag}*tanh(5*w)"
    text = mass(f"clamp(c.v, -{limit}, {limit})", more, "", f"{50 * every}ms", kp, kd)
    q, v = worst_case(
        lambda v: min(max(v, -limit), limit),
        lambda q, w: weight * np.sin(q) - drag * np.tanh(5 * w),
        every,
        kp,
        kd,
    )
    assert not is_proved(tmp_path, text, f"abs(p.q) <= {q * 0.999}")
    assert not is_proved(tmp_path, text, f"abs(c.v) <= {v * 0.999}")
    assert is_proved(tmp_path, text, f"abs(p.q) <= {q * 3}") or 2 * v > limit


def test_corrupted_abstractions_are_refused(tmp_path):
    text = mass("clamp(c.v, -9, 9)", "2*sin(q)", REFERENCE.replace("2, 2", "1, 1"), aim="r.x")
    checker, goal = posed(tmp_path, text, "abs(p.q - r.x) <= 0.6")
    proof = linear_loop_proof(checker.safety_problem(goal), Prover(60)).certificate
    assert accept(checker, goal, proof).verdict == "proved"
    right, (sine,) = proof.abstraction, proof.abstraction.slopes
    halved = {x: Interval(low / 2, high / 2) for x, (low, high) in right.supposed.items()}
    for wrong in [
        replace(right, supposed={}),
        replace(right, supposed=right.supposed | {sine.args[0]: halved[sine.args[0]]}),
        replace(right, supposed=right.supposed | {sine: point(0)}, slopes={}),  # it proves itself
        replace(right, supposed=right.supposed | {sine.args[0]: Interval(1, -1)}),
        replace(right, slopes={sine: Fraction(5)}),
        replace(right, drifts={"r.x": point(0)}),
        replace(right, drifts={"r.x": Interval(Fraction(0), Fraction(1))}),
        replace(right, drifts={}),
        replace(right, drifts=right.drifts | {"d": point(0)}),
        replace(right, follows={"p.q": {"r.x": Fraction(3)}}),
        replace(right, follows={"r.x": {"r.x": Fraction(1)}}),
    ]:
        with pytest.raises(RefusedError):
            accept(checker, goal, replace(proof, abstraction=wrong))
    with pytest.raises(RefusedError):
        accept(*posed(tmp_path, text.replace("-9, 9", "-0.9, 9"), "abs(p.q - r.x) <= 0.6"), proof)


def test_a_later_assumption_does_not_keep_a_limit_from_being_reached(tmp_path):
    """Within a period, x passes 1 before any run breaks the assumption."""
    text = "u in [0, 2]; b: x+ = u, y = x - min(x, 1); h@3ms: z+ = z/2 + b.y"
    checker, goal = posed(tmp_path, text, {"always": "b.y + h.z <= 0.5", "assume": "h.z <= 0"})
    period = Period(checker.safety_problem(goal), (), retuned=True)
    assert not period.known.get(period.first["h.z@stored"])
    assert not linear_loop_proof(checker.safety_problem(goal), Prover(60))


@pytest.mark.skipif(not THOROUGH, reason="each takes some seconds")
@pytest.mark.parametrize(
    ("old", "new", "right"),
    [
        ("20*(1 - q) - 2*w", "30*(1 - q) - 3*w", True),
        ("period: 10 ms", "period: 4 ms\n    offset: 1 ms", True),
        ("0.4*w", "0.4*w - 0.3*tanh(20*w)", True),
        ("0.5 <= arm.q", "0.85 <= arm.q", False),
        ("[-3.5, 3.5]", "[-12, 12]", False),
        ("-15, 15", "-1.5, 1.5", False),
    ],
)
def test_neighbours_of_the_range_of_motion(tmp_path, old, new, right):
    text = (ROOT / "tests/verify/cases/range_of_motion.yaml").read_text()
    (path := tmp_path / "arm.yaml").write_text(text.replace(old, new))
    verdict = flatloop.load(path).verify(counterexamples=tmp_path / "found")["rom"]
    assert verdict.verdict == ("proved" if right else "refuted")


@pytest.mark.parametrize(
    "change",
    [
        {},
        *([{"controller.stiffness": 2}, {"mismatch.strength": 4}] if THOROUGH else ()),
    ],
)
def test_the_elbow_keeps_its_range_only_with_gains_that_match_its_muscles(change):
    model = model_of("elbow_range_of_motion", **change)
    checker, (goal,) = Checker(model), [check for check in model.checks if not check.scope]
    found = linear_loop_proof(checker.safety_problem(goal), Prover(60))
    assert bool(found and accept(checker, goal, found.certificate)) == (not change)


@pytest.mark.skipif(not THOROUGH, reason="it proves the controller's checks too")
def test_the_shipped_range_of_motion_passes_strictly(tmp_path):
    verdicts = flatloop.load("elbow_range_of_motion").verify(strict=True, counterexamples=tmp_path)
    held = ("controller.stiffness", "controller.damping")
    assert verdicts and verdicts["range_of_motion"].constant_params == held
