"""Requirements against designs that count: true at the boundary, and false one tick past it."""

import pytest
import yaml
from claims import THOROUGH, decide, error_of, rerun, save

import flatloop
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import FALSE, symbol
from flatloop.model.ir.formulas import le
from flatloop.model.ir.program import TICK
from flatloop.verify.checker.certificates import Induction, RefusedError
from flatloop.verify.checker.decide import Checker
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.proved_invariants import proved_invariants
from flatloop.verify.run_checks import verify_check
from flatloop.verify.solver.prover import Prover
from support import invoke, model_of

X, GO = "x in [0, 2]", "go in [0, 1]"
DEBOUNCE = f"{X}; b: n+ = min(n + 1, 2000) if x > 1 else 0, alarm = n >= 2000"
WATCHDOG = f"{GO}; b: n+ = 0 if go > 0.5 else n + 1, trip = n*dt >= 2"
LATCH = (
    f"{X}; {GO}; b: n+ = n + 1 if x > 1 else 0, on+ = (x > 1 and n >= 1500) or (on and go < 0.5)"
)
PULSE = f"{GO}; b: left+ = 2000 if go > 0.5 and left == 0 else max(left - 1, 0), on = left > 0"
# Idle, a ramp of 0.5 s and a hold of 2 s, as a mode and the ticks that it has lasted.
MACHINE = (
    "next = 1 if mode == 0 and go > 0.5 else 2 if mode == 1 and n*%(dt)s >= 0.5 "
    "else 0 if mode == 2 and n*%(dt)s >= 2 else mode, "
    "mode+ = next, n+ = 1 if next != mode else n + 1"
)
FAST = f"{GO}; b: " + MACHINE % {"dt": "1/1000"}
SLOW = f"{GO}; b@10ms: " + MACHINE % {"dt": "1/100"}
SLOW_DEBOUNCE = f"{X}; b@10ms: n+ = min(n + 1, 200) if x > 1 else 0, alarm = n >= 200"
TUNABLE = f"{X}; wait ~ [1, 2]; b: n+ = n + 1 if x > 1 else 0, alarm = n*dt >= wait"
TWO_STAGES = (
    f"{X}; b: n+ = n + 1 if x > 1 else 0, seen+ = seen or (x > 1 and n >= 1000), "
    "m+ = m + 1 if seen else 0, alarm = m >= 49"
)
UP_AND_DOWN = f"{X}; b: n+ = clamp(n + (1 if x > 1 else -1), 0, 2000)"
STAMPED = f"{GO}; b: seen+ = t if go > 0.5 else seen, trip = t - seen >= 1.9995"
SECONDS = f"{X}; b: time+ = time + dt if x > 1 else 0, alarm = time > 1.9995"
CURVED = f"{X}; p: y' = 5*(sin(3*x) - y^3); b: n+ = n + 1 if p.y^2 > 0.2 else 0, alarm = n >= 2000"

# A design, a requirement, and the milliseconds for which that is just true, and just false.
BOUNDARIES = [
    (DEBOUNCE, "x > 1 for at least %s implies b.alarm", 2000, 1999),
    (DEBOUNCE, "b.alarm implies not (prev(x) <= 1 within the last %s)", 1999, 2000),
    (WATCHDOG, "go <= 0.5 for at least %s implies b.trip", 2000, 1999),
    (WATCHDOG, "1 implies (go > 0.5 or b.trip) within %s", 2000, 1999),
    (LATCH, "x > 1 for at least 1 s implies (b.on or x <= 1) within %s", 501, 500),
    (PULSE, "b.on and not prev(b.on) implies b.on for at least %s", 1999, 2000),
    (PULSE, "b.on implies (not b.on) within %s", 2000, 1999),
    (PULSE, "b.on implies go > 0.5 within the last %s", 2000, 1999),
    (FAST, "b.mode == 1 implies b.mode == 2 within %s", 500, 499),
    (FAST, "b.mode == 1 implies b.mode == 0 within %s", 2500, 2499),
    (FAST, "b.mode == 1 implies b.mode != 0 for at least %s", 2000, 2001),
    (TUNABLE, "x > 1 for at least %s implies b.alarm", 2000, 1999),
    (TWO_STAGES, "x > 1 for at least 1 s implies b.alarm within %s", 50, 49),
    (UP_AND_DOWN, "x <= 1 for at least %s implies b.n == 0", 2000, 1999),
    (STAMPED, "go <= 0.5 for at least %s implies b.trip", 2000, 1999),
    ("b: y = t >= 3 s", "t >= 1 s implies b.y within %s", 2000, 1999),
    (SECONDS, "x > 1 for at least %s implies b.alarm", 2000, 1999),
]
SLOW_BOUNDARIES = [
    (FAST, "b.mode == 1 implies (b.mode == 0 and prev(b.mode) == 2) within %s", 2500, 2499),
    (SLOW_DEBOUNCE, "x > 1 for at least %s implies b.alarm", 2009, 2008),
    (SLOW, "b.mode == 1 implies b.mode == 0 within %s", 2500, 2499),
    (CURVED, "p.y^2 > 0.2 for at least %s implies b.alarm", 2000, 1999),
]
LAG = "u in [0, 1]; b: y = 2*u; d = {type: transport_delay, delay: 500 ms, in: {u: b.y}}"
COPY = f"{X}; {GO}; b: y+ = x, z+ = y, on+ = go > 0.5 or (on and x > 1)"
TWO = "v = {type: equations, in: {u: [x, go]}, state: {y: [0, 0]}, next: {y: u}}"
# A design, a true check, and a false one that differs only slightly.
PAIRS = [
    (LAG, "d.y == prev(b.y, 500)", "d.y == prev(b.y, 499)"),
    (
        "u; b: y+ = y + clamp(u - y, -0.1, 0.1)",
        "abs(b.y - prev(b.y, 8)) <= 0.8",
        "abs(b.y - prev(b.y, 8)) <= 0.79",
    ),
    (COPY, "b.z == prev(x, 2)", "b.z == prev(x, 3)"),
    (COPY, "t >= 3 ms or prev(x, 3) < 0", "t >= 4 ms or prev(x, 3) < 0"),
    (COPY, "b.on implies prev(x > 1 since go > 0.5)", "b.on implies x > 1 since go > 0.5"),
    (FAST, "b.mode == 2 implies b.mode != 0 since go > 0.5", "b.mode implies b.mode == 1 since go"),
    (COPY, "implies(b.z > 1, prev(x > 1, 2))", "implies(prev(x > 0.9, 2), b.z > 1)"),
    (
        COPY,
        "x > 1 implies (b.y > 1 within 1 ms) and (b.z > 1 within 2 ms)",
        "x > 1 implies (b.y > 1 within 1 ms) and (b.z > 1 within 1 ms)",
    ),
    (
        COPY,
        "go > 0.5 implies x > 1 implies b.z > 1 within 2 ms",
        "go > 0.5 implies x > 0.9 implies b.z > 1 within 2 ms",
    ),
    (
        f"{X}; {GO}; {TWO}",
        "[x, go] > 0.5 implies v.y > 0.5 within 1 ms",
        "[x, x] > 0.5 implies v.y > 0.5 within 1 ms",
    ),
    # There is no edge at the first tick, and an obligation from that tick is not forgotten.
    (
        "b: y = t < 5 ms",
        "b.y and not prev(b.y) implies 0 within 1 ms",
        "t == 0 implies (prev(b.y) and not b.y) within 4 ms",
    ),
    # A check's ticks are the diagram's, however slow the signals that it reads.
    (
        "b@10ms: y+ = 1 - y",
        "b.y implies (not b.y) within 10 ms",
        "b.y implies (not b.y) within 9 ms",
    ),
    (
        WATCHDOG,
        {"always": "not b.trip", "assume": "1 implies go > 0.5 within 1999 ms"},
        {"always": "not b.trip", "assume": "1 implies go > 0.5 within 2000 ms"},
    ),
]


def assert_refuted(verdict):
    assert verdict.verdict == "refuted", verdict.reason
    found = verdict.counterexample
    assert "@" not in found.summary + "".join(found.signals)
    rerun(verdict)


@pytest.mark.parametrize(
    ("design", "text", "true", "false"), BOUNDARIES + SLOW_BOUNDARIES * THOROUGH
)
def test_a_requirement_is_decided_to_the_tick(tmp_path, design, text, true, false):
    proof = decide(tmp_path, design, {"always": text % f"{true} ms"})
    assert proof.verdict == "proved", proof.reason
    assert proof.arithmetic == ("reals",)
    assert_refuted(decide(tmp_path, design, {"always": text % f"{false} ms"}))


@pytest.mark.parametrize(("design", "true", "false"), PAIRS)
def test_true_is_proved_and_false_is_refuted(tmp_path, design, true, false):
    true, false = (x if isinstance(x, dict) else {"always": x} for x in (true, false))
    proof = decide(tmp_path, design, true)
    assert proof.verdict == "proved", proof.reason
    assert_refuted(decide(tmp_path, design, false))


@pytest.mark.skipif(not THOROUGH, reason="it takes a while")
@pytest.mark.parametrize(("time", "verdict"), [("2010 ms", "proved"), ("2 s", "refuted")])
def test_a_slow_supervisor_of_a_nonlinear_plant(tmp_path, time, verdict):
    high = "participant.theta > 10 deg"
    guard = {"type": "equations", "period": "10 ms", "in": {"high": high}}
    guard["state"] = {"n": 0, "on": 0}
    guard["next"] = {"n": "n + 1 if high else 0", "on": "on or (high and n >= 200)"}
    checks = {"trips": {"always": f"{high} for at least {time} + 9 ms implies guard.on"}}
    variant = {"extends": "elbow_compensated", "blocks": {"guard": guard}, "checks": checks}
    (tmp_path / "guarded.yaml").write_text(yaml.safe_dump(variant))
    model = model_of(tmp_path / "guarded.yaml")
    (check,) = (check for check in model.checks if check.name == "trips")
    assert verify_check(model, check, 300).verdict == verdict


def test_a_counterexample_ends_at_the_deadline(tmp_path):
    found = decide(tmp_path, "b: y = t >= 1 s", {"always": "t == 0.2 implies b.y within 799 ms"})
    assert found.counterexample.summary == "false at t = 0.999 s, where b.y = 0"


def test_a_lemma_with_a_pattern_is_not_taken_on_trust(tmp_path):
    false = "x > 1 for at least 1999 ms implies b.alarm"
    assert_refuted(decide(tmp_path, DEBOUNCE, {"always": false, "lemmas": [false]}))


def test_a_condition_on_the_tick_is_not_taken_on_trust(tmp_path):
    model = model_of(save(tmp_path, "u in [0, 1]; b: n+ = n + u", {"always": "b.n <= t/(1 ms)"}))
    (check,), n = model.checks, symbol("b.n")

    def accept(*timed):
        blank = blank_verdict(model, check)
        return Checker(model).accept(check, Induction(k=1, timed=timed), blank, Prover(60))

    assert accept(le(n, TICK)).verdict == "proved"
    for false in (FALSE, le(n, 0), le(n, TICK - 1)):
        with pytest.raises(RefusedError, match="did not show"):
            accept(false)
    with pytest.raises(RefusedError, match="a condition on the tick"):
        accept(le(symbol("u#2"), 1))  # this is how the checker names one tick's input


def test_an_assumption_that_no_run_meets_is_an_error(tmp_path):
    check = {"always": "b.trip", "assume": "go > 2 within the last 1 s"}
    assert "nothing satisfies the assumptions" in error_of(tmp_path, WATCHDOG, check)


@pytest.mark.parametrize("timing", ["period: 10 ms", "period: 10 ms, offset: 3 ms"])
@pytest.mark.parametrize(("time", "verdict"), [("20 s", "proved"), ("19.99 s", "refuted")])
def test_a_sub_diagram_counts_its_own_ticks(tmp_path, timing, time, verdict):
    check = {"always": f"x > 1 for at least {time} implies b.alarm"}
    save(tmp_path, f"step = 10 ms; {DEBOUNCE}", check, "inner.yaml")
    outer = save(tmp_path, f"{X}; sub = {{use: inner.yaml, {timing}, in: {{x: x}}}}", None)
    verdicts = flatloop.load(outer).verify(counterexamples=tmp_path / "found")
    assert verdicts["sub.claim"].verdict == verdict


def test_rounding_in_a_pattern_refutes_nothing(tmp_path):
    design = f"{X}; b: y+ = 0.1*x + 0.2*x + 0.1, z+ = 0.3*x + 0.1"
    path = save(tmp_path, design, {"always": "1 implies b.y == b.z within 300 ms"})
    verdict = flatloop.load(path).verify(float32=True, counterexamples=tmp_path / "found")["claim"]
    assert verdict.verdict == "proved"
    assert "float32" in verdict.code_runs


def test_the_code_can_refute_a_proved_requirement(tmp_path):
    design = "step = 100 ms; b: c+ = 0 if c == 1 else c + dt"
    verdict = decide(tmp_path, design, {"always": "1 implies b.c < 0.05 within 1 s"})
    assert verdict.counterexample.summary.startswith("true over the reals, false in the code")
    assert_refuted(verdict)


@pytest.mark.parametrize("options", [(), ("--float32",)])
def test_a_pattern_leaves_no_trace_in_the_generated_code(tmp_path, options):
    limit, sources = "b.n <= 2000", []
    for index, more in enumerate([[], ["x > 1 for at least 2 s implies b.alarm"]]):
        path = save(tmp_path, DEBOUNCE, {"always": [limit, *more]})
        result = invoke("generate", path, "--out", tmp_path / str(index), *options)
        assert result.exit_code == 0, result.output
        text = (tmp_path / str(index) / "diagram.c").read_text()
        sources.append(text.partition("*/")[2])  # the heading has the checksum of the YAML
    assert sources[0] == sources[1]
    model = model_of(path)
    kept = proved_invariants(model, flatloop.load(path).verify(counterexamples=tmp_path / "found"))
    assert [model.show(condition) for condition in kept] == [limit]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x > 1 within 5 ms", "from which tick `within` counts"),
        ("x > 1 for at least 5 ms", "from which tick `for at least` counts"),
        ("not (go implies x within 5 ms)", "from which tick"),
        ("go or (go implies x for at least 5 ms)", "from which tick"),
        ("go implies not (x for at least 5 ms)", "from which tick"),
        ("go implies x or (x within 5 ms)", "from which tick"),
        ("(go implies x for at least 5 ms) implies x", "from which tick"),
        ("x within 5 ms implies go", "from which tick"),
        ("go implies (x for at least 5 ms) within 9 ms", "from which tick"),
        ("go and x for at least 5 ms implies go", "how much `for at least` covers"),
        ("(go) or (x) since go", "how much `since` covers"),
        ("x since go and x", "where `since` ends"),
        ("go implies x within 5 ms and go", "where `within` ends"),
        ("go implies not x within 5 ms", "could mean two things"),
        ("not x within the last 5 ms", "could mean two things"),
        ("go implies x for 5 ms", "expected `for at least`"),
        ("go implies x within 5", "has no unit"),
        ("go implies x within 5 mA", "needs the unit s"),
        ("go implies x within 1.5 ms", "not a whole multiple of 1 ms"),
        ("go implies x within -1 ms", "is negative"),
        ("go implies x within go", "must be constant"),
        ("go implies x within wait", "'wait' is tunable"),
        ("go implies x within [1 ms, 2 ms]", "takes a scalar"),
        ("go implies y within 1 ms", "unknown name 'y'"),
        ("go implies x * 1 > 1 mA + 1 s within 1 ms", "do not match"),
        ("prev(x, 0) > 0", "whole number from 1"),
        ("prev(x, 1.5) > 0", "whole number from 1"),
        ("prev(x, 100001) > 0", "whole number from 1"),
        ("prev(x, 2 s) > 0", "needs the unit"),
        ("implies(x)", "takes 2 arguments"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        flatloop.load(save(tmp_path, f"{X}; {GO}; wait ~ [1, 2]", {"always": text}))


@pytest.mark.parametrize("text", ["x since x", "x within the last 1 s", "prev(x, 2)"])
def test_the_past_is_only_for_always_checks(tmp_path, text):
    stable = {"iss": {"state": "b.y", "input": "x"}, "assume": text}
    for design, check in ((f"{X}; b: y = {text}", None), (f"{X}; b: y' = x - y", stable)):
        with pytest.raises(InputError, match="is for `always` checks"):
            flatloop.load(save(tmp_path, design, check))


def test_the_words_are_still_names(tmp_path):
    path = tmp_path / "words.yaml"
    path.write_text("""
format: 1
step: 1 ms
duration: 1 ms
params: {the: 2 ms, last: 3 ms, least: 1 ms, at: 1 implies 0}
inputs: {implies: {default: 1}, within: {default: 2}, for: {default: 0}}
blocks:
  since: {type: equations, in: {since: within}, out: {for: since > 1 implies since > 2}}
outputs: {sum: implies + within + for + at, both: "implies(implies, for) + (for implies implies)"}
checks:
  one: {always: implies implies implies within the}
  two: {always: within implies within within the last last}
  three: {always: for for at least least implies for since for}
  four: {always: since.for implies since.for within last}
""")
    diagram = flatloop.load(path)
    result = diagram.simulate()
    assert (result["sum"][0], result["both"][0]) == (3, 1)
    assert [x.verdict for x in diagram.verify(counterexamples=tmp_path / "found")] == ["proved"] * 4
