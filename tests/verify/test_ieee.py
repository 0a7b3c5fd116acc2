"""Limits in IEEE arithmetic: what is proved, and that compiled C never breaks it."""

import random
from fractions import Fraction

import numpy as np
import pytest
import random_diagrams
import yaml
from claims import THOROUGH, document
from generated import Flat

import flatloop
from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.codegen.precision import DOUBLE, FLOAT32
from flatloop.model.ir.claims import Always
from flatloop.model.ir.expr import apply, symbol
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.ieee import FloatBounds
from support import model_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
in_both = pytest.mark.parametrize("float32", [False, True], ids=["double", "float32"])
CONTROLLER = {"comfortable", "exo_attainable", "exo_limited"}
RIG = {"comfortable_on_the_wire", "torque_limited", *(f"controller.{x}" for x in CONTROLLER)}


def analysis(model, float32, proved=()):
    if float32:
        return FloatBounds(narrow(schedule(model), proved).program, FLOAT32)
    return FloatBounds(schedule(model), DOUBLE)


def proved_checks(model, float32):
    """Every `always` check of the model must be true over the reals."""
    claims = {c.name: c.claim.condition for c in model.checks if isinstance(c.claim, Always)}
    bounds = analysis(model, float32, claims.values())
    return {name for name, condition in claims.items() if bounds.holds(condition, EVERY_TICK)}


def save(folder, text, claim, shown=None):
    found = document(text, {"always": claim}) | ({"outputs": {"shown": shown}} if shown else {})
    (path := folder / "diagram.yaml").write_text(yaml.safe_dump(found, sort_keys=False))
    return path


def holds(path, float32, **options):
    model = model_of(path)
    return analysis(model, float32).holds(model.checks[0].claim.condition, EVERY_TICK, **options)


@in_both
@pytest.mark.parametrize(("name", "limits"), [("elbow_controller", CONTROLLER), ("elbow_rig", RIG)])
def test_the_shipped_limits_are_proved(name, limits, float32):
    assert proved_checks(model_of(name), float32) == limits


# The flexor's, in tenths of a mA. The extensor gets the rest of 130 mA.
COMFORT_LIMITS = [*range(0, 651, 5), *range(7, 650, 50)] if THOROUGH else [0, 557]


@pytest.mark.parametrize("tenths", COMFORT_LIMITS)
def test_they_are_proved_for_other_people(tenths):
    person = {
        "flexor.comfort_limit": f"{tenths / 10} mA",
        "extensor.comfort_limit": f"{(1300 - tenths) / 10} mA",
        "flexor.saturation": "130 mA",
        "extensor.saturation": "130 mA",
        "joint.weight": f"{(tenths % 4 * 25 + 224) / 100} N*m",  # 15 + 2.24 rounds above 17.24
    }
    model = model_of("elbow_rig", **person)
    assert proved_checks(model, False) == proved_checks(model, True) == RIG


def test_the_compiled_controller_keeps_the_motors_limits_to_the_last_digit():
    rng, diagram = np.random.default_rng(0), flatloop.load("elbow_controller")
    inputs = {name: rng.uniform(0, 3, 501) for name in ("theta_d", "theta", "omega")}
    assert np.abs(diagram.simulate(duration=5, inputs=inputs)["tau_exo"]).max() == 15


TRUE = [
    ("u; b: y = clamp(u, -0.1, 0.3)", "-0.1 <= b.y <= 0.3"),
    ("u; b: y = clamp(u, -0.1, 0.3)", "not (b.y > 0.3 or b.y < -0.1)"),
    ("u; b: y = clamp(u, -0.1, 0.3)", "u > 5 or b.y < 0.31"),
    ("u; b: y = 0.3 if u > 0.3 else (-0.1 if u < -0.1 else u)", "-0.1 <= b.y <= 0.3"),
    ("u in [0, 1]; b: y = u*0.1*3", "0 <= b.y <= 0.300001"),
    ("u; b: y = 2*sin(u) + exp(-u^2)", "-2 <= b.y <= 3.00001"),
    ("u; b: x+ = clamp(x + u, -2, 2)", "abs(b.x) <= 2"),
    ("u in [-1, 1]; b: x+ = 0.99*x + 0.01*u", "abs(b.x) <= 1.001"),
    ("b: c+ = 0 if c >= 1 else c + 0.1", "0 <= b.c <= 1.10001"),
    ("u; a@4ms: y = clamp(u, 1, 2); b@6ms: z+ = 3*a.y", "0 <= b.z <= 6"),
    ("u in [0, 1]; b = {type: transport_delay, delay: 9 ms, in: {u: u}}", "0 <= b.y <= 1"),
    ("u; k ~ [0.5, 5]; b: y = clamp(u, -k, k)", "abs(b.y) <= k"),
    ("u; k ~ [0.5, 5]; b: y = k if u > k else max(u, 0)", "0 <= b.y <= k"),
]
NOT_SHOWN = [
    ("u; b: y = clamp(u, -0.1, 0.3)", "b.y <= 0.2999999"),
    ("u; b: y = clamp(u, 0, 1)", "b.y < 1"),
    ("u; b: y = clamp(u, 0, 1)", "b.y - prev(b.y) <= 5"),
    ("u; b: y = clamp(u, 0, 1)", "b.y == b.y"),
    ("u; b@4ms+1ms: y = clamp(u, 1, 2)", "b.y >= 1"),
    ("u; b: x+ = clamp(x + u, -2, 2), x(0) = 3", "abs(b.x) <= 2"),
    ("u in [-1, 1]; b: x+ = 0.99*x + 0.011*u", "abs(b.x) <= 1.001"),
    ("b: c+ = c + 0.001", "b.c <= 1000"),
    ("u; b: y = u if u > 0.3 else 0", "b.y <= 0.3"),
    ("u; k ~ [-1, 5]; b: y = clamp(u, -k, k)", "abs(b.y) <= k"),
    ("u; k ~ [0.5, 5]; b: y = clamp(u, -k, k)", "b.y >= k"),
    ("u; k ~ [0.5, 5]; m ~ [0.5, 5]; b: y = min(u, m)", "b.y <= k"),
    ("u; k ~ [0.5, 5]; b: y = max(min(u, k), 1)", "b.y <= k"),
    ("u; b: y = 1e30*u*u/u + tan(u)^u", "b.y <= 1e38"),
]


@pytest.mark.parametrize(("text", "claim"), TRUE + NOT_SHOWN)
def test_small_claims(tmp_path, text, claim):
    path = save(tmp_path, text, claim)
    assert holds(path, False) == holds(path, True) == ((text, claim) in TRUE)


@in_both
def test_a_held_value_keeps_to_a_param_only_while_that_is_constant(tmp_path, float32):
    path = save(tmp_path, "u; k ~ [0.5, 5]; b@10ms: y = clamp(u, -k, k)", "abs(b.y) <= k")
    assert holds(path, float32, retuned=False) and not holds(path, float32)
    model = model_of(path)
    clock = model.signals["b.y"].clock
    assert analysis(model, float32).holds(model.checks[0].claim.condition, clock)


# Each is true over the reals. In C, with this input, `shown` passes the limit within 20 ticks.
BROKEN_BY_ROUNDING = [
    ("u in [0, 1]; b: y = u*0.1*3", "b.y", "0.3", 1, False),
    ("u in [0, 1]; b: y = u*0.1", "b.y", "0.1", 1, True),
    ("u in [0, 1]; b: c+ = 0 if c == 1 else c + 0.1", "b.c", "1", 0, False),
    ("u in [0, 1]; b: c+ = 0 if c == 1 else c + 0.1", "b.c", "1", 0, True),
    # This timer stalls, so the heater never goes off.
    (
        "u in [0, 1]; b: c+ = c + 0.001, c(0) = 35999.99, on = c < 36000",
        "b.on*(t > 0.015)",
        "0",
        0,
        True,
    ),
]


@pytest.mark.parametrize(("text", "shown", "limit", "u", "float32"), BROKEN_BY_ROUNDING)
def test_what_rounding_breaks_is_not_proved(tmp_path, text, shown, limit, u, float32):
    path = save(tmp_path, text, f"shown <= {limit}", shown)
    loop = Flat.of(path, float32)
    assert max(loop.named(u)["shown"] for _ in range(20)) > float(limit)
    assert not holds(path, float32)


def test_a_limit_that_the_float32_pass_enforces_is_proved(tmp_path):
    path = save(tmp_path, "u in [0, 0.1]; b: c = 3*u", "b.c <= 0.3", "b.c")
    loop, model = Flat.of(path, True, unverified=False), model_of(path)
    assert 0.2999999 < loop.named(0.099999994)["shown"] <= 0.3 < 3 * 0.1
    assert proved_checks(model, True) and not proved_checks(model, False)


def test_a_fused_multiply_add_is_covered(tmp_path):
    u = 1 + 2**-27
    assert u * u - u * u == 0 < Fraction(u) ** 2 - Fraction(u * u)
    exact = "1 + 2^-27"
    text = f"u in [{exact}, {exact}]; b: p = u*u, y = p - (1 + 2^-26) if p <= 1 + 2^-26 else 0"
    assert not holds(save(tmp_path, text, "b.y <= 0"), False)
    assert holds(save(tmp_path, text, "b.y <= 1e-15"), False)


def test_constants_that_the_generator_folds_exactly_are_covered(tmp_path):
    path = save(tmp_path, "u; a: k = 0.1; b: y = a.k*3 - 0.3", "shown > 0", "b.y")
    assert Flat.of(path).named(0)["shown"] == 0 < 0.1 * 3 - 0.3
    assert not holds(path, False)


def assert_no_run_leaves_the_bounds(path, float32, inputs, params):
    """Returns the share of the outputs that have a proved limit within 1 of what the run shows."""
    model, loop, rows = model_of(path), Flat.of(path, float32), []
    for u, k in zip(inputs, params, strict=True):
        loop.set("k", k)
        outputs, fault = loop.step([u])
        rows += [] if fault else [outputs]
    bounds, bounded = analysis(model, float32), []
    for output, values in zip(model.outputs, np.transpose(rows), strict=True):
        signal, low, high = symbol(output.signal), Fraction(min(values)), Fraction(max(values))
        assert not bounds.holds(apply("lt", signal, high), EVERY_TICK), output.name
        assert not bounds.holds(apply("gt", signal, low), EVERY_TICK), output.name
        bounded.append(bounds.holds(apply("le", signal, high + 1), EVERY_TICK))
    return np.mean(bounded)


@in_both
@pytest.mark.parametrize("seed", range(60 if THOROUGH else 2))
def test_random_diagrams_stay_within_their_bounds(tmp_path, seed, float32):
    path = random_diagrams.save(random_diagrams.random_files(seed), tmp_path)
    rng = random.Random(seed)
    inputs, params = ([rng.choice([-1, 1, rng.uniform(-1, 1)]) for _ in range(200)] for _ in "uk")
    assert_no_run_leaves_the_bounds(path, float32, inputs, params)


@in_both
@pytest.mark.parametrize("seed", range(30 if THOROUGH else 1))
def test_random_expressions_stay_within_bounds_that_are_a_few_floats_wide(tmp_path, seed, float32):
    rng = random.Random(seed)
    u, k = (rng.randint(-(2**20), 2**20) for _ in "uk")
    ends = {x: [f"{x}/2^20", f"({x} + 1)/2^20"] for x in (u, k)}
    names = ["u", "k", "fixed.y"]
    found = {
        "format": 1,
        "step": "1 ms",
        "params": {"k": {"value": ends[k][0], "range": ends[k]}},
        "inputs": {"u": {"range": ends[u]}},
        "blocks": {"fixed": {"type": "equations", "out": {"y": 0.1}}},
        "outputs": {f"y{i}": random_diagrams.expression(rng, names, 3, 0) for i in range(100)},
    }
    (path := tmp_path / "diagram.yaml").write_text(yaml.safe_dump(found, sort_keys=False))
    inputs, params = np.array([u, u, u + 1, u + 1]), np.array([k, k + 1, k, k + 1])
    assert assert_no_run_leaves_the_bounds(path, float32, inputs / 2**20, params / 2**20) > 0.7
