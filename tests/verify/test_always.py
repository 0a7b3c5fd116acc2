"""True and subtly false `always` claims. Each refutation is run again from its saved files."""

import re

import pytest
from claims import THOROUGH, decide, error_of, rerun

U = "u in [-1, 1]"
LAG = f"{U}; b: x' = 5*(u - x)"
SPRING = f"step = 10 ms; {U}; b: x' = v, v' = u - x - 0.5*v"  # its worst swing is 2.599
SERVO = f"{U}; c@10ms: y = 4*(u - b.x); b: x' = c.y - x"
COUNTER = "b: n+ = 0 if n >= 99 else n + 1"
DELAY = "d = {type: transport_delay, delay: %s ms, in: {u: b.y}}"
LIMITER = f"{U}; b: y = clamp(u, last - 0.1, last + 0.1), last+ = y"

# The diagram, a claim that is true of it, and one that is false.
PAIRS = [
    (f"{U}; b: y = 2*u + 1", "-1 <= b.y <= 3", "b.y < 3"),
    ("u; k ~ [1, 2]; b: y = clamp(u, -k, k)", "abs(b.y) <= k", "abs(b.y) <= 1.999999"),
    (f"{U}; b: y = 9 if 0.31415 < u < 0.31416 else u", "b.y <= 9", "b.y <= 1"),
    (f"{U}; b: y = 2 if u == 0.3 else 0", "b.y <= 2", "b.y <= 1"),
    (f"{U}; b: y = u*(1 - u)", "b.y <= 0.25", "b.y < 0.25"),
    (f"{U}; w in [-1, 1]; b: y = u*w/(1 + u^2 + w^2)", "abs(b.y) <= 1/3", "abs(b.y) <= 0.333"),
    (f"{U}; b: y = [1, 2, 3]*u", "abs(b.y) <= 3", "abs(b.y) <= 2"),
    ("u; b: y = floor(clamp(u, 0, 0.055)*2000)/2000", "0 <= b.y <= 0.055", "b.y < 0.055"),
    ("u; b: y = floor(clamp(u, 0, 0.0557)*2000 + 0.5)/2000", "b.y <= 0.0555", "b.y <= 0.055"),
    ("u; k ~ [0, 0.05]; b: y = floor(clamp(u, 0, k*min(t/2, 1))*2000)/2000",
     "0 <= b.y <= k", "b.y <= k/2"),
    ("u; b: y = mod(u, 3)", "0 <= b.y < 3", "b.y <= 2.99"),
    ("u; b: y = sign(u)*step(u)", "b.y >= 0", "b.y == step(u)"),
    # Transcendental functions
    ("u; b: y = sin(u)^2 + cos(u)^2", "b.y == 1", "b.y < 0.999"),
    ("u; b: y = sin(2*u) - 2*sin(u)*cos(u)", "abs(b.y) <= 0.001", "b.y > 0.001"),
    (f"{U}; b: y = sin(u)", "b.y <= 0.8415", "b.y <= 0.8414"),
    (f"{U}; w in [-1, 1]; b: y = atan2(u, w)", "abs(b.y) <= pi", "abs(b.y) <= 3.14"),
    ("u in [0, 4]; b: y = sqrt(u) - u", "b.y <= 0.25", "b.y <= 0.249"),
    ("u in [0, 2]; b: y = u^1.7", "b.y <= 3.25", "b.y <= 3.24"),
    (f"{U}; b: y = tan(u) + acos(u)", "b.y <= 4.7", "b.y <= 1.58"),
    ("b: y = 2*sin(2*pi*t) + 1", "b.y <= 3", "b.y <= 2.9"),
    # A solver would give 0/0 any value, and sympy would cancel it.
    (f"{U}; b: y = u/u", "u == 0 or b.y == 1", "b.y == 1"),
    (f"{U}; b: y = 1/u if abs(u) > 0.1 else 0", "abs(b.y) <= 10", "abs(b.y) <= 9.99"),
    # States
    (f"{U}; b: x+ = 0.9*x + 0.1*u", "abs(b.x) <= 1", "abs(b.x) <= 0.99"),
    (f"{U}; b: x+ = clamp(x + 0.01*u, -2, 2)", "abs(b.x) <= 2", "b.x < 2"),
    (f"{U}; a: x+ = 0.5*x + 1.25*u; b: x+ = 0.9*x + 0.3*a.x", "abs(b.x) <= 7.5", "abs(b.x) <= 7.4"),
    (f"{U}; k ~ [0.1, 0.9]; b: x+ = x + k*(u - x)", "abs(b.x) <= 1", "abs(b.x) <= k"),
    ("u; k ~ [1, 2]; b: x+ = clamp(x + u, 0, k), z+ = x", "b.z <= k", "b.z <= 1.5"),
    ("k ~ [1, 2]; b: x+ = x/2, x(0) = k", "b.x <= k", "b.x <= 1.9"),
    (COUNTER, "0 <= b.n <= 99", "b.n <= 98"),
    ("b: n+ = 0 if n == 7 else n + 1", "b.n <= 7", "b.n != 7"),
    ("b: x+ = z, z+ = x, x(0) = 1", "b.x + b.z == 1", "b.x == 1"),
    ("b: x+ = z, z+ = w, w+ = x, x(0) = 1", "b.x <= 1", "b.z < 1"),
    ("u; b: x+ = u, z+ = u", "b.x == b.z", "b.x == u"),
    (f"{U}; b: n+ = n + 1 if 0.5 < u < 0.5001 else 0", "b.n >= 0", "b.n < 45"),
    (f"{U}; b: n+ = n + 1 if 0.5 < u < 0.5001 else 0", "b.n > -1", "b.n < 3000"),
    ("u in [0, 1]; b: x+ = 3.9*x*(1 - x), x(0) = 0.5", "0 <= b.x <= 1", "b.x >= 0.1"),
    # Rates
    (LIMITER, "abs(b.y - prev(b.y)) <= 0.1", "abs(b.y - prev(b.y)) <= 0.099"),
    (LIMITER, "abs(b.y) <= 1", "abs(b.y) <= 0.95"),
    ("u; b: x+ = u", "b.x == prev(u)", "b.x == prev(prev(u))"),
    (f"{U}; b: x+ = x + abs(u)", "b.x >= prev(b.x)", "b.x > prev(b.x)"),
    # Holds, offsets and delays
    (f"{U}; b@10ms: y = u, z = -u", "b.y + b.z == 0", "b.y == u"),
    (f"{U}; a@10ms: y = u; b@20ms: y = u; c@20ms: y = a.y", "b.y == c.y", "a.y == b.y"),
    (f"{U}; b@10ms+3ms: y = 2 + u", "b.y >= 1 or t < 0.003", "b.y >= 1"),
    (f"{U}; a@4ms+1ms: y = 2 + u; b@4ms: y = a.y",
     "b.y >= 1 or t < 0.004", "b.y >= 1 or t < 0.003"),
    (f"{U}; b@100ms: x+ = x + 0.5*(u - x)", "abs(b.x) <= 1", "b.x <= 0.999"),
    (f"{U}; a@3ms: y = 2*u; b@7ms: y = a.y + u; c: y = a.y + b.y", "abs(c.y) <= 5", "c.y < 5"),
    (f"{U}; b: y = 2*u; {DELAY % 300}", "abs(d.y) <= 2", "abs(d.y) <= 1.9"),
    # Continuous states, as the solver steps them
    (LAG, "abs(b.x) <= 1", "b.x <= 0.999"),
    (f"{U}; k ~ [1, 50]; b: x' = k*(u - x)", "abs(b.x) <= 1", "b.x <= 0.999"),
    (f"solver = euler; {U}; b: x' = 1500*(u - x)", "abs(b.x) <= 3", "abs(b.x) <= 1"),
    ("b: x' = 0.7 if x < 1 else 0", "b.x <= 1.001", "b.x <= 1"),
]  # fmt: skip
PAIRS += THOROUGH * [
    ("u; b: y = sin(u) + cos(u)", "b.y <= 1.415", "b.y <= 1.414"),
    ("u; b: y = sin(u)", "abs(b.y) <= abs(u)", "abs(b.y) <= 0.999*abs(u)"),
    ("u in [0, 5]; b: y = u*exp(-u)", "b.y <= 0.37", "b.y <= 0.367"),
    ("u; b: y = 3*tanh(u)", "abs(b.y) <= 3", "b.y <= 2.999"),
    ("u in [1, 9]; b: y = log(u)/u", "b.y <= 0.38", "b.y <= 0.36"),
    ("u in [0, 99]; b: n+ = n + 1 if floor(u) == n else 0", "b.n <= 100", "b.n < 50"),
    (f"{U}; b: x+ = x + 0.00001*u", "abs(b.x) <= t/100", "b.x <= 5"),
    ("b: y = 1 if t > 500 else 0", "t > 500 or b.y == 0", "b.y == 0"),
    (LIMITER, "abs(b.y - prev(prev(b.y))) <= 0.2", "abs(b.y - prev(prev(b.y))) <= 0.19"),
    (f"{U}; b@10ms: x+ = x + 0.1*u", "abs(b.x - prev(b.x)) <= 0.1", "abs(b.x - prev(b.x)) <= 0.01"),
    (f"{U}; b: y = 2*u; {DELAY % 3}", "d.y == prev(prev(prev(b.y)))", "d.y == prev(prev(b.y))"),
    (f"{U}; a: x' = u - x; b: x' = 2*a.x - x", "abs(b.x) <= 2", "abs(b.x) <= 1.99"),
    (SPRING, "abs(b.x) <= 2.61", "abs(b.x) <= 2"),
    (SERVO, "abs(b.x) <= 0.81", "abs(b.x) <= 0.79"),
    (f"{U}; c@10ms: y = clamp(4*(1 - b.x), -2, 2); b: x' = c.y + u - x",
     "abs(b.x) <= 3", "b.x <= 0.99"),
    (f"{U}; b: x' = u - x^3", "abs(b.x) <= 1", "abs(b.x) <= 0.99"),
    (f"{U}; b: x' = u - 2*sin(x)", "abs(b.x) <= 0.53", "abs(b.x) <= 0.52"),
]  # fmt: skip


@pytest.mark.parametrize(("diagram", "claim"), [(row[0], row[1]) for row in PAIRS])
def test_a_true_claim_is_proved(tmp_path, diagram, claim):
    verdict = decide(tmp_path, diagram, {"always": claim})
    assert verdict.verdict == "proved", str(verdict)


@pytest.mark.parametrize(("diagram", "claim"), [(row[0], row[2]) for row in PAIRS])
def test_a_false_claim_is_refuted(tmp_path, diagram, claim):
    verdict = decide(tmp_path, diagram, {"always": claim})
    assert verdict.verdict == "refuted", str(verdict)
    rerun(verdict)


@pytest.mark.parametrize(
    ("assume", "claim", "expected"),
    [
        ("abs(u) <= 1", "abs(b.x) <= 2", "proved"),
        ("abs(u) <= 1", "abs(b.x) <= 1.9", "refuted"),
        (["u >= 0", "u <= 1"], "b.x >= 0", "proved"),
        ("abs(u - prev(u)) <= 0.1", "abs(b.x) <= 5", "refuted"),
    ],
)
def test_assumptions_hold_at_every_tick_so_far(tmp_path, assume, claim, expected):
    verdict = decide(tmp_path, "u; b: x+ = x/2 + u", {"always": claim, "assume": assume})
    assert verdict.verdict == expected


@pytest.mark.parametrize(
    "assume", ["u > 2", ["u > 0", "u < 0"], "b.x > 1", "sin(u) > 0.9", "u*u < 0", "k > 3"]
)
def test_assumptions_that_nothing_satisfies_are_an_error(tmp_path, assume):
    error = error_of(tmp_path, f"k ~ [1, 2]; {LAG}", {"always": "b.x <= 1", "assume": assume})
    assert re.search(r"diagram.yaml:\d+:\d+: error: nothing satisfies", error)


def test_assumptions_that_soon_fail_get_a_warning(tmp_path):
    verdict = decide(tmp_path, COUNTER, {"always": "b.n <= 3", "assume": "b.n <= 3"})
    assert verdict.warnings == ("no run keeps to the assumptions for 8 ticks",)


def test_a_list_of_conditions_is_shown_with_its_brackets(tmp_path):
    verdict = decide(tmp_path, U, {"always": ["u <= 1", "u < 0 or u >= 0"]})
    assert verdict.claim == "at every tick, u <= 1 and (u < 0 or u >= 0)"


ROTATION = "b: x+ = 0.6*x - 0.8*z, z+ = 0.8*x + 0.6*z, x(0) = 1"


def test_a_lemma_is_proved_and_then_used(tmp_path):
    check = {"always": "b.x <= 1", "lemmas": ["b.x^2 + b.z^2 <= 1"]}
    verdict = decide(tmp_path, ROTATION, check)
    assert verdict.verdict == "proved" and "lemmas" in verdict.method


@pytest.mark.parametrize("lemma", ["b.n <= 50", "b.n < 0", "1 > 2"])
def test_a_false_lemma_proves_nothing(tmp_path, lemma):
    assert decide(tmp_path, COUNTER, {"always": "b.n <= 60", "lemmas": lemma}).verdict == "refuted"


@pytest.mark.parametrize(
    ("diagram", "claim", "holds"),
    [
        ("u; k ~ [1, 2]; b: y = clamp(u, 0, k)", "b.y <= k", True),
        ("u; k ~ [1, 2]; b: x+ = clamp(u, 0, k)", "b.x <= 2", True),
        ("u; k ~ [1, 2]; b: x+ = clamp(u, 0, k)", "b.x <= k", False),
        ("u; k ~ [1, 2]; b@10ms: y = clamp(u, 0, k)", "b.y <= k", False),
        ("u; k ~ [1, 2]; b: y = clamp(u, 0, 1)", "b.y <= 1", None),
    ],
)
def test_a_proof_says_whether_it_survives_retuning(tmp_path, diagram, claim, holds):
    verdict = decide(tmp_path, diagram, {"always": claim})
    assert (verdict.verdict, verdict.holds_when_retuned) == ("proved", holds)
