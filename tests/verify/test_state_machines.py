"""Checks of state machines, and the warning of a state that cannot be reached."""

import json

import pytest
from random_machines import random_inputs, random_machine

import flatloop
from flatloop.model.state_chart import states_behind
from flatloop.verify.unreachable_states import unreachable_states
from support import invoke, model_of

MISTAKES = """
    duration: 3 s
    inputs: {u: {range: [0, 1], default: 0}}
    blocks:
      lag: {type: equations, in: {u: u}, state: {x: 0}, der: {x: u - x}}
      m:
        type: state_machine
        period: 10 ms
        in: {u: u, x: lag.x}
        initial: b
        states: {a: , b: , orphan: , high: , late: , shadowed: , p: , q: , hot: , warm: , first: }
        transitions:
          - {from: b, to: first, when: t == 0 and u == 1}
          - {from: b, to: a, when: u > 0.5}
          - {from: b, to: shadowed, when: u > 0.7}
          - {from: a, to: b, when: time >= 1 s}
          - {from: a, to: late, when: time >= 2 s}
          - {to: high, when: u > 1}
          - {from: [high, q], to: p, when: u}
          - {from: p, to: q, when: u}
          - {from: [a, b], to: hot, when: x > 2}
          - {from: [a, b], to: warm, when: x > 0.9}
"""
ORPHAN = "blocks:\n  m:\n    type: state_machine\n    states:\n      a:\n      b:\nduration: 1 s\n"


def unreachable(reference):
    found = unreachable_states(model_of(reference), strict=False, time_limit=60)
    return {x.name.removesuffix(")").rpartition(".")[2]: x.reason for x in found}


def test_each_kind_of_unreachable_state_is_found_and_no_other(write):
    found = unreachable(write(MISTAKES))
    assert list(found) == ["orphan", "high", "late", "shadowed", "p", "q", "hot"]
    assert "no transition" in found["orphan"] and "only unreachable" in found["q"]
    assert "earlier transition" in found["late"]


@pytest.mark.parametrize("seed", range(16))
def test_no_state_that_a_run_enters_is_called_unreachable(write, seed):
    drawn = random_machine(seed)
    rows = [row for run in range(20) for row in drawn.run(random_inputs(run, 200))]
    entered = {name for name in drawn.keys["states"] if any(row[name] for row in rows)}
    assert not entered & unreachable(write(drawn.text())).keys()


def test_a_state_that_only_an_override_or_an_early_value_reaches_gets_no_warning(write):
    assert unreachable(write(ORPHAN + "initial: {m.stored_state: 1}")) == {}
    assert unreachable(write(ORPHAN + "force: {m.state: 1}")) == {}
    early = """
        blocks:
          slow: {type: equations, period: 9 ms, offset: 5 ms, state: {x: 5}, next: {x: 0}}
          m:
            type: state_machine
            in: {x: slow.x}
            states: {a: , b: }
            transitions: [{to: b, when: x > 3 and t < 2 ms}]
    """
    assert unreachable(write(early)) == {}


def test_a_hard_plant_does_not_hide_a_wire_that_was_tied_off(write):
    variant = """
        extends: elbow
        blocks:
          protocol:
            use: trial_protocol
            period: 10 ms
            in: {go: 0, torque: participant.omega * (1 N*m*s/rad)}
    """
    assert list(unreachable(write(variant))) == ["ramp_in", "track"]


def test_it_is_a_warning_that_fails_only_under_strict(write):
    path = write(ORPHAN)
    lenient, strict = invoke("verify", path, "--json"), invoke("verify", path, "--strict")
    (check,) = json.loads(lenient.stdout)["checks"]
    assert (lenient.exit_code, check["name"], check["line"]) == (0, "unreachable(m.b)", 6)
    assert check["status"] == "warning"
    assert strict.exit_code == 1 and "no run enters the state 'b' of 'm'" in strict.stdout


def test_a_check_can_say_that_a_state_is_meant_to_be_unreachable(write):
    verdicts = flatloop.load(write(ORPHAN + "checks: {fine: {always: not m.b}}")).verify(
        strict=True
    )
    assert [(check.name, check.verdict) for check in verdicts] == [("fine", "proved")]


def test_the_trial_protocol_is_proved_with_no_warning():
    verdicts = flatloop.load("trial_protocol").verify(strict=True, float32=True)
    assert verdicts and {check.verdict for check in verdicts} == {"proved"}
    assert not any(check.warnings or check.kind == "unreachable" for check in verdicts)


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ("{to: stop,", "{from: [ramp_in, track], to: stop,", "spasm_stops_at_once"),
        ("{from: [ramp_in, track], to: rest", "{to: rest", "stop_is_latched"),
        ("[ramp_in, track], to: rest", "track, to: rest", "needs_go"),
        ("{from: ramp_in, to: track", "{from: [rest, ramp_in], to: track", "ramps_before_tracking"),
        ("level: time/ramp_time", "level: 2*time/ramp_time", "level_limited"),
        ("when: time >= ramp_time", "when: time >= ramp_time/2", "rises_gently"),
    ],
)
def test_a_slip_in_the_trial_protocol_is_refuted(write, old, new, broken):
    text = invoke("blocks", "trial_protocol").stdout
    assert old in text
    text = text.replace(old, new)
    kept = [line for line in text.splitlines() if "{always:" not in line or f" {broken}:" in line]
    assert flatloop.load(write("\n".join(kept))).verify()[broken].verdict == "refuted"


def test_a_counterexample_names_the_state_in_text_and_in_the_report(write, tmp_path):
    path = write("extends: trial_protocol\nchecks: {wrong: {always: trial.state != 1}}")
    page = tmp_path / "page.html"
    done = invoke("verify", path, "--report", page, "--counterexamples", tmp_path / "found")
    assert done.exit_code == 1 and "where trial.state = ramp_in" in done.stdout
    assert "trial.state: 0 is rest, 1 is ramp_in" in page.read_text(encoding="utf-8")


def test_the_state_behind_a_signal_is_listed_unless_it_is_shown():
    model = model_of("trial_protocol")
    assert states_behind(model, ["level@out"]) == ["trial.state"]
    assert states_behind(model, ["level@out", "phase@out"]) == []
    assert states_behind(model, ["trial.spasm"]) == []
