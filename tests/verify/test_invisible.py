"""True and subtly false `invisible` claims."""

import pytest
from claims import THOROUGH, decide, error_of, rerun, save

from flatloop import InputError
from flatloop.verify.run_checks import verify_check
from support import model_of

SOURCE = "u in [-1, 1]; a: z' = u - z, p = u + z, q = -z"
SAMPLED = "u in [-1, 1]; a@10ms: z+ = z + 0.1*(u - z), p = u + z, q = -z"
DELAY = "%s = {type: transport_delay, delay: %s ms, in: {u: a.%s}}"


def plant(torque):
    return f"b: x' = v, v' = {torque} - sin(x) - v"


def steered(first, second):
    """Two actuators whose effect depends on the state, and a step along their null space."""
    return (
        f"u in [-1, 1]; a: z' = -z, p = u + ({first})*z, q = ({second})*z; "
        "b: x' = cos(x)*a.p + (2 + sin(x))*a.q - x"
    )


HIDDEN = [
    f"{SOURCE}; {plant('a.p + a.q')}",
    f"{SAMPLED}; {plant('a.p + a.q')}",
    f"{SAMPLED.replace('@10ms', '@10ms+3ms')}; {plant('a.p + a.q')}",
    f"{SOURCE}; {plant('tanh(a.p + a.q)*(a.q + a.p)')}",
    f"{SOURCE}; k ~ [1, 2]; {plant('k*a.p + a.q*k')}",
    f"{SOURCE}; g@5ms: y = a.p; h@5ms: y = a.q; {plant('g.y + h.y')}",
    f"{SOURCE}; {plant('a.p + max(a.q, 0) + min(a.q, 0)')}",
    f"{SOURCE}; {plant('(a.p + a.q if u > 0 else 2*a.q + 2*a.p)')}",
    f"{SOURCE}; {plant('clamp(a.z, -1, 1) + clamp(a.q, -1, 1)')}",
    f"{SOURCE}; {plant('a.p + a.q*(sin(x)^2 + cos(x)^2)')}",
    f"{SOURCE}; {plant('a.p*cos(x + v) + a.q*(cos(x)*cos(v) - sin(x)*sin(v))')}",
    f"{SOURCE}; {plant('exp(a.p)*exp(a.q)')}",
    f"{SOURCE}; {plant('log(exp(a.p)) + a.q')}",
    f"{SOURCE}; {plant('sin(a.z)^2 + cos(a.q)^2')}",
    f"{SOURCE}; {plant('a.p + (a.q if u < 2 else 0)')}",
    steered("2 + sin(b.x)", "-cos(b.x)"),
    steered("1", "-cos(b.x)/(2 + sin(b.x))"),
    f"{SOURCE}; g: y' = a.p - y; h: y' = a.q - y; {plant('g.y + h.y')}",
    f"{SAMPLED}; g: y+ = a.p; h: y+ = a.q; {plant('g.y + h.y')}",
    f"{SOURCE}; {DELAY % ('g', 30, 'p')}; {DELAY % ('h', 30, 'q')}; {plant('g.y + h.y')}",
    f"{SOURCE}; b: p' = -a.z*q, q' = a.z*p, p(0) = 1, x = p^2 + q^2",
    f"{SOURCE}; k ~ [1, 2]; b: p' = k*a.z - p, q' = -a.z - q, x = p + k*q",
    f"{SAMPLED}; b@10ms: p+ = cos(a.z)*p - sin(a.z)*q, q+ = sin(a.z)*p + cos(a.z)*q, p(0) = 1, "
    "x = p^2 + q^2",
    f"{SAMPLED}; k ~ [1, 2]; g@20ms: y = k*a.z; h@20ms: y = a.q; {plant('g.y + k*h.y')}",
]
HIDDEN += THOROUGH * [
    f"{SOURCE}; {plant('a.p*sin(2*x) + 2*a.q*sin(x)*cos(x)')}",
    f"{SAMPLED}; c: n+ = min(n + 1, 5); b: x = a.p + (a.q if c.n < 6 else 0)",
]  # fmt: skip

LEAKING = [
    f"{SOURCE}; {plant('a.p + 0.99*a.q')}",
    f"{SOURCE}; {plant('a.p + 0.999999999*a.q')}",
    f"{SAMPLED}; b: x = a.p + (1 + 1e-12)*a.q",
    f"{SOURCE}; {plant('a.p + clamp(a.q, -1000, 1000)')}",
    f"{SOURCE}; {plant('a.p + floor(a.q*1000)/1000')}",
    f"{SOURCE}; h: y+ = a.q; {plant('a.p + h.y')}",
    f"{SOURCE}; h@2ms: y = a.q; {plant('a.p + h.y')}",
    f"{SAMPLED}; h@20ms: y = a.q; {plant('a.p + h.y')}",
    f"{SAMPLED}; h@10ms+1ms: y = a.q; {plant('a.p + h.y')}",
    f"{SOURCE}; g@5ms+5ms: y = a.p; h@5ms: y = a.q; {plant('g.y + h.y')}",
    f"{SOURCE}; {plant('a.p + a.q*(sin(x)^2 + cos(v)^2)')}",
    f"{SOURCE}; {plant('a.p + sin(a.q)')}",
    f"{SOURCE}; {plant('a.p + a.q + a.z^2/1000')}",
    f"{SOURCE}; {plant('sqrt(a.z^2) + a.q')}",
    f"{SOURCE}; {DELAY % ('g', 300, 'p')}; {DELAY % ('h', 301, 'q')}; {plant('g.y + h.y')}",
    f"{SOURCE}; b: p' = -a.z*q, q' = 1.1*a.z*p, p(0) = 1, x = p^2 + q^2",
    f"{SOURCE}; b: p' = (0 if p >= q else a.z^2), q' = (0 if q >= p else a.z^2), p(0) = 0.001, "
    "x = max(p, q)",
    f"{SOURCE}; b: x' = p, p' = q, q' = r, r' = s, s' = w, w' = a.z",
    f"{SAMPLED}; c: n+ = min(n + 1, 600); b: x = a.p + (a.q if c.n < 600 else 0)",
]
LEAKING += THOROUGH * [
    f"{SOURCE}; k ~ [1, 1.001]; {plant('a.p + k*a.q')}",
    f"{SOURCE}; {plant('a.p + (0 if 0.31415 < u < 0.31416 else a.q)')}",
    f"{SOURCE}; {plant('a.p + (0 if 7.00001 < a.z < 7.00002 else a.q)')}",
    f"{SOURCE}; {plant('a.p + (0 if x > 0.5 else a.q)')}",
    f"{SOURCE}; {plant('a.p + (0 if t > 100 else a.q)')}",
    steered("2 + sin(b.x)", "-1"),
    f"{SOURCE}; g: y' = a.p - y; h: y' = a.q - 1.01*y; {plant('g.y + h.y')}",
]  # fmt: skip

CLAIM = {"of": "a.z", "to": "b.x"}


@pytest.mark.parametrize("diagram", HIDDEN)
def test_what_cancels_is_proved_invisible(tmp_path, diagram):
    verdict = decide(tmp_path, diagram, {"invisible": CLAIM})
    assert verdict.verdict == "proved", str(verdict)


@pytest.mark.parametrize("diagram", LEAKING)
def test_a_leak_is_refuted_however_small_or_rare(tmp_path, diagram):
    verdict = decide(tmp_path, diagram, {"invisible": CLAIM})
    assert verdict.verdict == "refuted", str(verdict)
    signals = verdict.counterexample.signals
    assert signals["b.x (run 1)"][-1] != signals["b.x (run 2)"][-1]
    assert verdict.path[-1].block == "b"
    rerun(verdict)


@pytest.mark.parametrize("more", [{}, {"assume": "h.y == a.q"}])  # which is true at every tick
def test_a_leak_between_ticks_is_seen(tmp_path, more):
    diagram = f"{SOURCE}; h@1ms: y = a.q; {plant('a.p + h.y')}"
    verdict = decide(tmp_path, diagram, {"invisible": CLAIM} | more)
    assert verdict.verdict == "refuted"
    rerun(verdict)


def test_the_path_names_the_block_that_leaks_with_its_line(tmp_path):
    diagram = f"{SOURCE}; other: y = 2*u; g: y = 0.99*a.q; {plant('a.p + g.y + other.y')}"
    path = decide(tmp_path, diagram, {"invisible": CLAIM}).path
    assert [hop.block for hop in path] == ["a", "g", "b"]
    lines = (tmp_path / "diagram.yaml").read_text().splitlines()
    assert "0.99" in lines[path[1].position.line - 1]


def test_the_input_matrix_and_its_null_space_are_shown(tmp_path):
    verdict = decide(tmp_path, steered("2 + sin(b.x)", "-cos(b.x)"), {"invisible": CLAIM})
    matrix, null_space = (formula.text for formula in verdict.formulas)
    assert matrix.startswith("G = [[cos(b.x), sin(b.x) + 2]], from (b.a_p, b.a_q) to (b.x)")
    assert null_space == "spanned by [(-sin(b.x) - 2)/cos(b.x), 1]"


def test_given_signals_are_the_same_in_both_runs(tmp_path):
    diagram = f"{SOURCE}; m: y' = a.z - y; b: x = a.p + a.q + m.y"
    assert decide(tmp_path, diagram, {"invisible": CLAIM}).verdict == "refuted"
    assert decide(tmp_path, diagram, {"invisible": CLAIM | {"given": "m.y"}}).verdict == "proved"


@pytest.mark.parametrize(("most", "expected"), [(2, "proved"), (2.001, "refuted")])
def test_assumptions_hold_in_both_runs(tmp_path, most, expected):
    diagram = f"{SOURCE}; {plant('a.p + clamp(a.q, -2, 2)')}"
    check = {"invisible": CLAIM, "assume": f"abs(a.z) <= {most}"}
    assert decide(tmp_path, diagram, check).verdict == expected


def test_an_assumption_on_ticks_says_nothing_of_a_state_that_is_not_followed(tmp_path):
    diagram = f"{SAMPLED}; c: w+ = a.z; b: x = a.p"
    check = {"invisible": CLAIM, "assume": "c.w <= 5"}
    assert decide(tmp_path, diagram, check).verdict == "refuted"


@pytest.mark.parametrize(
    ("muscle", "expected"),
    [
        ("m: y' = 3*(a.q - y)", "proved"),
        ("m: y' = w, w' = 9*(a.q - y) - 6*w", "proved"),
        ("m@10ms: y+ = y + 0.1*(a.q - y)", "proved"),
        ("k ~ [1, 5]; m: y' = k*(a.q - y)", "proved"),
        (DELAY % ("m", 40, "q"), "proved"),
        ("m: y' = 3*(0.99*a.q - y)", "refuted"),
        ("m: y' = 3*(clamp(a.q, -5, 5) - y)", "refuted"),
        ("m@10ms: y+ = 0.9*y + 0.11*a.q", "refuted"),
    ],
)
@pytest.mark.parametrize("load", ["b: x = a.p + m.y", "b: x' = v, v' = a.p + m.y - 2*x - v"])
def test_a_lag_is_invisible_at_equilibrium_if_its_gain_is_right(tmp_path, muscle, load, expected):
    check = {"invisible": CLAIM | {"at": "equilibrium"}}
    verdict = decide(tmp_path, f"{SOURCE}; {muscle}; {load}", check)
    assert verdict.verdict == expected, str(verdict)
    if expected == "refuted":
        rerun(verdict)


def test_several_equilibria_are_no_leak(tmp_path):
    diagram = f"{SOURCE}; m: y' = a.q - y; {plant('a.p + m.y')}"
    check = {"invisible": CLAIM | {"at": "equilibrium"}}
    verdict = decide(tmp_path, diagram, check)
    assert verdict.verdict == "proved" and "several equilibria" in verdict.warnings[0]


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        ("b: x' = a.q - m.y", "refuted"),  # the integral of the lag's speed
        ("b: x' = (a.q - m.y)^2", "refuted"),
        ("b: x+ = (1 if abs(a.q - m.y) > 0.5 else x)", "refuted"),  # a latch
        ("b: w' = a.q - m.y, x = w - m.y", "proved"),
    ],
)
def test_an_equilibrium_keeps_what_an_integrator_conserves(tmp_path, load, expected):
    check = {"invisible": CLAIM | {"at": "equilibrium"}}
    verdict = decide(tmp_path, f"{SOURCE}; m: y' = a.q - y; {load}", check)
    assert verdict.verdict == expected, str(verdict)
    if expected == "refuted":
        rerun(verdict)


@pytest.mark.parametrize(
    "load",
    [
        "b@1s: x' = -(20 if abs(z - 7.123) < 0.001 else 1)*clamp(x, -1, 1), x(0) = 4",  # RK4 stalls
        "b: x' = (1 - x)*exp(-t)*z",  # the pull fades before x gets there
        "h@1s: y = t; b: x = z*(t - h.y)",
        "b: x+ = x + (1 - x*x)*(0.1 if z > 2 else -0.1)",  # z chooses the stable equilibrium
        "b: x' = v, v' = -sin(x) - z*v, v(0) = 5",
        "b: x' = -x if z <= 2 else (2 if x < z else -1)",  # it rests on the jump, at z
    ],
)
def test_an_equilibrium_that_depends_on_the_way_there_is_not_proved(tmp_path, load):
    check = {"invisible": {"of": "z", "to": "b.x", "at": "equilibrium"}}
    model = model_of(save(tmp_path, f"z in [1, 20]; {load}", check))
    assert verify_check(model, model.checks[0], time_limit=2).verdict != "proved"


@pytest.mark.parametrize(
    ("load", "expected"),
    [
        ("b: x' = u*(t < 1) - x", "proved"),
        ("b: x' = u*(t < 100) - x", "proved"),  # the runs are still long before that
        ("b: x' = u*(t > 1) - x", "refuted"),
        ("b: x = u/(1 + t)", "unknown"),
        ("a: c+ = c; b: x+ = u*a.c", "proved"),
        ("a: c+ = c, c(0) = 1; b: x+ = u*a.c", "refuted"),
        ("a: g' = g*(1 - g); b: x' = u*a.g - x", "proved"),
        ("a: g' = g*(1 - g), g(0) = 0.5; b: x' = u*a.g - x", "refuted"),
    ],
)
def test_only_an_equilibrium_that_a_run_can_reach_refutes(tmp_path, load, expected):
    check = {"invisible": {"of": "u", "to": "b.x", "at": "equilibrium"}}
    assert decide(tmp_path, f"u in [-1, 1]; {load}", check).verdict == expected


def test_a_proof_at_equilibrium_needs_constant_params(tmp_path):
    diagram = "u in [-1, 1]; k ~ [1, 2]; a: z' = k*(u - z); b: x' = u - a.z - k*x"
    verdict = decide(
        tmp_path, diagram, {"invisible": {"of": "u", "to": "b.x", "at": "equilibrium"}}
    )
    assert (verdict.verdict, verdict.holds_when_retuned) == ("proved", False)


@pytest.mark.parametrize(
    ("load", "check"),
    [
        ("b: x = u*(a.g - a.y)", {"invisible": {"of": "u", "to": "b.x", "given": "a.g"}}),
        ("b: x+ = 0.5*x + a.g - a.y", {"invisible": {"of": "a.g", "to": "b.x"}}),
        ("b: x+ = 0.5*x + a.g - a.y", {"iss": {"state": "b.x", "input": "a.g", "gain": 0}}),
    ],
)
@pytest.mark.parametrize("state", ["g+ = g", "g' = -g"])
def test_a_cut_state_has_a_value_before_its_first_tick(tmp_path, state, load, check):
    diagram = f"u in [-1, 1]; a@10ms+5ms: {state}, g(0) = 1, y = g; {load}"
    model = model_of(save(tmp_path, diagram, check))
    assert verify_check(model, model.checks[0], time_limit=1).verdict != "proved"


def test_a_cut_state_that_starts_late_can_be_proved_invisible(tmp_path):
    diagram = "u; a@10ms+5ms: z+ = z + u, z(0) = 1; m: p = a.z, q = -a.z; b: x' = m.p + m.q - x"
    assert decide(tmp_path, diagram, {"invisible": CLAIM}).verdict == "proved"


def test_what_depends_on_time_may_come_to_rest(tmp_path):
    diagram = f"{SOURCE}; m: y' = a.q - y; b: x' = a.p + m.y + (sin(t) if t < 2 else 1) - x"
    verdict = decide(tmp_path, diagram, {"invisible": CLAIM | {"at": "equilibrium"}})
    assert verdict.verdict == "proved"


@pytest.mark.parametrize(
    ("load", "assumed"),
    [
        ("b: e = a.z - x, x' = tanh(e)", "b.e == 0"),
        ("b: x' = tanh(a.z - x)", "a.z == b.x"),
        ("b: x' = (0 if abs(a.z - x) <= 0.1 else a.z - x)", "abs(a.z - b.x) <= 0.1"),
    ],
)
def test_an_assumption_cannot_hide_that_the_equilibrium_moves(tmp_path, load, assumed):
    check = {"invisible": CLAIM | {"at": "equilibrium"}, "assume": assumed}
    assert decide(tmp_path, f"{SOURCE}; {load}", check).verdict == "refuted"


def test_an_assumed_equality_serves_beside_several_equilibria(tmp_path):
    diagram = f"{SOURCE}; m: y = floor(a.q); {plant('a.p + m.y')}"
    check = {"invisible": CLAIM | {"at": "equilibrium"}, "assume": ["m.y == a.q", "abs(b.x) <= 9"]}
    assert decide(tmp_path, diagram, check).verdict == "proved"


def test_equilibria_that_all_have_one_value_of_the_signal_prove_nothing(tmp_path):
    check = {"invisible": CLAIM | {"at": "equilibrium"}, "assume": "b.y <= 100"}
    verdict = decide(tmp_path, f"{SOURCE}; b: x' = a.z - x, y' = x", check)
    assert verdict.verdict == "unknown" and "only one value of a.z" in verdict.reason


@pytest.mark.parametrize("assumed", ["a.z == 0", "a.p == 2*u", "a.z == b.x"])
def test_assumptions_that_keep_the_runs_from_differing_are_an_error(tmp_path, assumed):
    check = {"invisible": CLAIM, "assume": assumed}
    assert "leave a.z only one value" in error_of(tmp_path, f"{SOURCE}; b: x' = a.z - x", check)


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        ("b: x' = 1 + a.z^2", "b.x never comes to rest;"),
        ("b: x' = a.z - y, y' = 1 + a.z - y", "b.y never comes to rest while b.x rests;"),
    ],
)
def test_a_state_that_never_rests_is_named(tmp_path, load, cause):
    verdict = decide(tmp_path, f"{SOURCE}; {load}", {"invisible": CLAIM | {"at": "equilibrium"}})
    assert (verdict.verdict, verdict.error) == ("unknown", None) and cause in verdict.reason


def test_a_signal_cannot_be_both_given_and_watched(tmp_path):
    with pytest.raises(InputError, match="under `given` and also"):
        decide(tmp_path, HIDDEN[0], {"invisible": CLAIM | {"given": "b.x"}})
