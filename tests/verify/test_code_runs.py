"""Claims are handed over as proved, true or not, and the compiled code has its say."""

import shlex
import warnings
from dataclasses import replace

import pytest
from claims import THOROUGH, rerun, save

from flatloop.codegen.passes.float32.conversion import narrow
from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.scheduling.schedule import schedule
from flatloop.verification import saved
from flatloop.verify.checker.goals import DomainGoal, RangeGoal
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.code_runs.proof_runs import run_on_code
from flatloop.verify.code_runs.rest import rest_counterexample
from flatloop.verify.verdict import FLOW, STEP
from flatloop.verify.verdicts import Verdicts
from support import invoke, load_internal

slow = pytest.mark.skipif(not THOROUGH, reason="it runs for millions of ticks")


def loaded(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # many of these are fragile on purpose
        return load_internal(path)


def judged(path, goal=None, float32=False, **fields):
    diagram = loaded(path)
    model, check = diagram.model, diagram.model.checks[-1]
    proof = replace(
        blank_verdict(model, check),
        verdict="proved",
        method="on trust",
        **{"subject": STEP} | fields,
    )
    narrowed = narrow(schedule(model)) if float32 else None
    found = run_on_code(model, [(goal(model) if goal else check, proof)], narrowed)
    (verdict,) = saved(diagram, Verdicts(model.name, tuple(found)), path.parent / "found")
    assert bool(verdict.code_runs) == bool(verdict.method) == (verdict.verdict == "proved")
    if verdict.counterexample and not float32:
        rerun(verdict)
    return verdict


def always(folder, text, claim, assume=(), **options):
    return judged(save(folder, text, {"always": claim, "assume": list(assume)}), **options)


RESIDUAL = "u in [0, 1e8]; b: e = u/3 + u/7 - u*10/21"
SAW = "step = 100 ms; b: c+ = 0 if c == 1 else c + dt, ok = c <= 1"
HALVING = "b: x+ = (x + 1)/2"


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize(
    ("text", "claim"),
    [
        (RESIDUAL, "b.e == 0"),
        (f"{RESIDUAL.replace('1e8', '1e4')}; c: d+ = b.e, s' = b.e - s", ["c.d >= 0", "c.s <= 0"]),
        (HALVING, "b.x < 1"),
        ("u in [0, 0.1]; b: y = 3*u, high = u >= 0.1", ["b.y <= 0.3", "b.high == (u >= 0.1)"]),
        ("b: n+ = n + 1", ["b.n*0.001 == t", "b.n == prev(b.n) + 1"]),
    ],
)
def test_last_digits_refute_nothing(tmp_path, text, claim, float32):
    verdict = always(tmp_path, text, claim, float32=float32)
    assert f"of the C in {'float32' if float32 else 'double'}, of " in verdict.code_runs


@pytest.mark.parametrize(
    ("text", "claim", "summary"),
    [
        (SAW, "b.c <= 1", "at t = 1.1 s, where b.c = 1.1"),
        (SAW, "b.ok", "at t = 1.1 s, where b.ok = 0"),
        (f"{HALVING}, flag = x >= 1", "b.flag < 1", "at t = 0.054 s, where b.flag = 1"),
        ("b@10ms+3ms: n+ = n + 1", "b.n != 7", "at t = 0.073 s, where b.n = 7"),
        ("m in [0, 2]; b: y = 50", "m != 2 or b.y <= 1", "at t = 0 s, where m = 2, b.y = 50"),
        ("u in [0, 50]; b: x = 1e-12*u", "b.x <= 1e-12", "at t = 0 s, where b.x = 2.5e-11"),
        ("k ~ [1, 2]; b: y = 1", "b.y*k < 1.9", "at t = 0 s, where b.y = 1"),
        ("b: y = 1.000001", "b.y <= 1", "at t = 0 s, where b.y = 1.000001"),
        ("b: y = t >= 0.256", "b.y <= prev(b.y)", "at t = 0.256 s, where b.y = 1"),
    ],
)
def test_a_clear_violation_refutes_a_proof(tmp_path, text, claim, summary):
    found = always(tmp_path, text, claim).counterexample
    assert found.summary == f"true over the reals, false in the code: {summary}"


@pytest.mark.parametrize(
    ("text", "claim", "float32"),
    [
        (
            "a in [1e8, 100000001]; c in [1e8, 100000001]; b: y = 2 - 10*(a*a - 2*a*c + c*c)",
            "b.y <= 2",
            False,
        ),
        ("u in [0, 1]; b: y = 400*((101325 + 0.005*u) - 101325)", "b.y <= 2", True),
        ("u in [0, 1]; n in [0, 1e7]; b: y = 50*((n + u) - n)", "b.y <= 50*u + 1", True),
    ],
)
def test_cancellation_excuses_no_gross_violation(tmp_path, text, claim, float32):
    assert always(tmp_path, text, claim, float32=float32).verdict == "refuted"


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize(
    "load", ["x' = v, v' = a.y", "x' = v, v' = a.y - x - v", "x+ = x + dt*v, v+ = v + dt*a.y"]
)
def test_last_digits_that_integrators_gather_refute_nothing(tmp_path, load, float32):
    text = f"duration = 10 s; z in [-1, 1]; a: y = 0.3*z + 0.7*z - z; b: {load}"
    assert always(tmp_path, text, "b.x == 0", float32=float32).verdict == "proved"


def test_last_digits_that_an_unstable_plant_amplifies_do(tmp_path):
    text = "duration = 60 s; z in [0, 1]; b: x' = x + 0.3*z + 0.7*z - z"
    assert always(tmp_path, text, "abs(b.x) <= 1").verdict == "refuted"


def test_runs_meet_an_assumed_equality_and_enter_a_narrow_window(tmp_path):
    saw = "step = 100 ms; a; g in [0, 100]; b: c+ = 0 if c == 1 or not (41 < g < 42) else c + dt"
    assert always(tmp_path, f"{saw}; w", "b.c <= 5", ["a + w == 7"]).verdict == "refuted"
    (warning,) = always(tmp_path, saw, "b.c <= 5", ["a == b.c + 0.123"]).warnings
    assert warning == "no run met the assumptions, so the generated code was not tested"


def test_a_pole_that_a_limit_hides_excuses_no_violation(tmp_path):
    text = "u in [0, 1]; b: y = min(u/max(1 - u, 1e-6), 1.1)"
    assert always(tmp_path, text, "b.y <= 1", ["u == 1"], float32=True).verdict == "refuted"


def test_inputs_switch_between_their_ends(tmp_path):
    assert always(tmp_path, "u in [-1, 1]", "u - prev(u) < 1.99").verdict == "refuted"


def test_a_run_counts_only_while_the_assumptions_hold(tmp_path):
    text = "u in [-100, 100]; b: x+ = x + u"
    verdict = always(tmp_path, text, "abs(b.x) <= 0.3", ["abs(u) <= 0.1", "t < 0.004"])
    assert verdict.code_runs.endswith("the assumptions cut 24 short, so none went past 3 ms")
    assert always(tmp_path, text, "b.x < 9", ["0.09 <= u <= 0.1"]).verdict == "refuted"


def test_the_verdict_says_what_cut_the_runs_short(tmp_path, monkeypatch):
    verdict = always(tmp_path, "duration = 9 s; b: y = sqrt(1 - t)", "b.y >= 0")
    assert verdict.code_runs.endswith("of 9 s; a fault cut 1 short, so none went past 1 s")
    monkeypatch.setattr("flatloop.verify.code_runs.proof_runs.WORK", 30_000)
    verdict = always(tmp_path, "duration = 9 s; b: y = t", "b.y < 8")
    assert "the budget cut 1 short, so none went past" in verdict.code_runs


def test_without_a_compiler_the_verdict_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "Python" in always(tmp_path, HALVING, "b.x <= 1").code_runs
    assert "not run in float32" in always(tmp_path, HALVING, "b.x <= 1", float32=True).code_runs


def test_a_fault_refutes_the_domain_check_of_its_signal(tmp_path):
    text = "u in [0, 10]; b: y = sqrt((u^2 + u^2 + u^2)/3 - ((u + u + u)/3)^2), z = 1/(u + 1)"
    verdict = always(tmp_path, text, "u >= 0", goal=lambda _: DomainGoal("b.y", EVERY_TICK))
    assert "b.y is NaN or infinite; the inputs are u = " in verdict.counterexample.summary
    verdict = always(tmp_path, text, "u >= 0", goal=lambda _: DomainGoal("b.z", EVERY_TICK))
    assert "a fault cut" in verdict.code_runs


@pytest.mark.parametrize("wire", ["2*t", "9 if mod(t, 0.001) > 0 else 0"])
def test_a_sub_diagram_answers_only_for_inputs_in_range(write, wire):
    inner = """
        inputs: {u: {range: [0, 1]}}
        blocks: {b: {type: equations, in: {u: u}, state: {x: 0}, der: {x: 9*(u - x)}}}
        checks: {bounded: {always: b.x <= 1}}
    """
    write(inner, "inner.yaml")
    path = write(f"blocks:\n  inner:\n    use: inner.yaml\n    in:\n      u: {wire}")
    assert "the assumptions cut 1 short" in judged(path).code_runs
    ranged = judged(path, lambda m: RangeGoal(m.instances["inner"], m.instances["inner"].ranges[0]))
    assert ranged.verdict == ("refuted" if wire == "2*t" else "proved")


def test_float32_is_run_as_float32(write):
    path = write("""
        params: {k: {value: [1, 1], range: [1, 2]}}
        inputs: {u: {range: [1, 2], default: 1}}
        blocks:
          b: {type: equations, in: {u: u}, state: {c: 1e5}, next: {c: c + dt*u*sum(k)/2}}
          heater: {type: equations, in: {c: b.c}, out: {on: c < 100001}}
        checks: {stops: {always: t < 1.5 or heater.on == 0}}
    """)
    assert judged(path).verdict == "proved"
    found = judged(path, float32=True).counterexample
    assert found.summary.startswith("true over the reals, false in the float32 code: at t = 1.5 s")
    done = invoke(*shlex.split(found.commands[0])[1:])
    assert done.exit_code == 0 and "--float32 --input" in found.commands[0], done.output


@slow
@pytest.mark.parametrize(
    ("text", "claim", "float32"),
    [
        ("duration = 7300 s; b: x' = 1, y = 50 if x > 7200 else 1", "b.y <= 2", False),
        ("duration = 40000 s; b: c+ = c + dt, on = c < 36000", "t < 36001 or b.on == 0", True),
        (
            "duration = 12000 s; solver = euler; w in [-1, 1]; b: x' = w*v, v' = -w*x, x(0) = 0.1",
            "b.x^2 + b.v^2 <= 1",
            False,
        ),
    ],
)
def test_a_violation_after_hours_is_found(tmp_path, text, claim, float32):
    assert always(tmp_path, text, claim, float32=float32).verdict == "refuted"
    assert all(file.stat().st_size < 100 for file in tmp_path.glob("found/claim.csv"))


@pytest.mark.parametrize(("left", "outcome"), [("0", "proved"), ("1e-5", "refuted")])
def test_invisible_compares_two_runs(tmp_path, left, outcome):
    text = f"u; a: z+ = z; b: y = (u + a.z/3) - a.z*(1/3 + {left})"
    verdict = judged(save(tmp_path, text, {"invisible": {"of": "a.z", "to": "b.y"}}))
    assert verdict.verdict == outcome


@pytest.mark.parametrize(
    ("text", "proof", "outcome"),
    [
        ("u; b: x' = 5*(u - x)", {"decay_rate": 5, "subject": FLOW}, "proved"),
        ("u; b: x' = 5000*(u - x)", {"decay_rate": 5000, "subject": FLOW}, "refuted"),
        ("u; b: x' = u - x - 20*sign(x)", {"gain": 0.5, "subject": FLOW}, "proved"),
        ("u; b@100ms+30ms: x+ = (x + u)/2", {"decay_rate": 6.93}, "proved"),
        ("u; b@100ms+30ms: x+ = (x + u)/2", {"decay_rate": 14}, "refuted"),
        ("u; b@100ms+30ms: x+ = (x + u)/2", {"gain": 0.99, "overshoot": None}, "refuted"),
    ],
)
def test_iss_is_held_to_its_bound(tmp_path, text, proof, outcome):
    path = save(tmp_path, text, {"iss": {"state": "b.x", "input": "u"}})
    verdict = judged(path, **{"gain": 1, "overshoot": 1} | proof)
    assert verdict.verdict == outcome
    if verdict.counterexample and "subject" in proof:
        assert verdict.counterexample.summary.startswith("true of the differential equation, false")


def at_rest(folder, load):
    text = f"step = 10 ms; u in [-1, 1]; a: z' = u - z, v = u - z; b: {load}"
    return save(folder, text, {"invisible": {"of": "u", "to": "b.x", "at": "equilibrium"}})


@pytest.mark.parametrize(
    ("load", "outcome"),
    [
        ("x' = a.v", "refuted"),
        ("x' = a.v^2", "refuted"),
        ("x' = a.v - x", "proved"),
        ("x' = a.v + x - x^3", "proved"),  # the least change tips it into a well
        ("x' = a.v - 1e-7*x", "proved"),  # it is not at rest, although it is very slow
    ],
)
def test_a_slight_change_must_not_move_the_resting_value(tmp_path, monkeypatch, load, outcome):
    monkeypatch.setattr("flatloop.verify.code_runs.proof_runs.WORK", 150_000_000)
    assert judged(at_rest(tmp_path, load)).verdict == outcome


@pytest.mark.parametrize(("load", "is_found"), [("x+ = max(x, u > 0.5)", True), ("x' = -x", False)])
def test_runs_from_the_start_can_refute_a_claim_with_no_proof(tmp_path, load, is_found):
    model = loaded(at_rest(tmp_path, load)).model
    assert bool(rest_counterexample(model, model.checks[0])) == is_found
