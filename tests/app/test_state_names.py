"""Logs and drawings name a machine's states."""

import csv
from xml.etree import ElementTree

import pytest
from emulated import Bench

import flatloop
from flatloop.model.elaborate.state_chart_reader import MACHINE_KEYS
from flatloop.runtime.deploy.log import FileLog
from flatloop.runtime.deploy.replay import fingerprint, replay
from support import invoke, load_internal, spawn

TRIAL = """
    step: 10 ms
    duration: 2.5 s
    blocks:
      protocol:
        use: trial_protocol
        rest_time: 1 s
        ramp_time: 1 s
        in: {go: 1, torque: 9 N*m * (t >= 2.2)}
      stim: {type: hasomed_p24, channels: 0, limit: 20 mA, in: {current: 20 mA * protocol.level}}
    outputs: {phase: protocol.phase, doubled: 2*protocol.phase, level: protocol.level}
"""
PHASES = ["rest"] * 100 + ["ramp_in"] * 100 + ["track"] * 20 + ["stop"] * 31
SIMULATED = "\n".join(line for line in TRIAL.splitlines() if "stim:" not in line)


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize("more", [(), ("--plot", "plot.svg")])
def test_a_run_names_the_states_beside_their_index(write, tmp_path, monkeypatch, more):
    monkeypatch.chdir(tmp_path)
    path, log = write(SIMULATED), tmp_path / "log.csv"
    for _ in ("built", "cached"):
        done = invoke("run", path, "--out", log, "--record", "protocol.trial.state", *more)
        rows, inner = rows_of(log), "protocol.trial.state"
        names = ["t", "phase", "phase:name", "doubled", "level", inner, f"{inner}:name"]
        assert list(rows[0]) == names
        assert [row["phase:name"] for row in rows] == [r[f"{inner}:name"] for r in rows] == PHASES
        assert (rows[150]["phase"], rows[150]["level"]) == ("1.0", "0.5")
        assert done.stdout.count("ends in stop") == 2


def test_a_forced_value_that_is_no_state_is_not_named(write, tmp_path):
    path = write(f"{SIMULATED}\n    force: {{protocol.trial.state: t - 1}}")
    assert invoke("run", path, "--out", tmp_path / "log.csv").exit_code == 0
    names = [row["phase:name"] for row in rows_of(tmp_path / "log.csv")]
    assert names[0:201:50] == ["-1.0", "-0.5", "rest", "0.5", "ramp_in"]


def test_a_cached_run_names_states_without_loading_the_block_library(write, monkeypatch):
    path = write(
        SIMULATED.replace(
            "    outputs:", "      g: {type: gain, gain: 2, in: {u: t}}\n    outputs:"
        )
    )
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    first, second = spawn("run", path), spawn("run", path)
    assert "ends in stop" in second.stdout
    assert "sympy" in first.stderr and "sympy" not in second.stderr


def test_a_log_with_names_can_be_an_input(write, tmp_path):
    invoke("run", write(SIMULATED), "--out", tmp_path / "log.csv")
    reader = """
        step: 10 ms
        inputs: {phase: {}, doubled: {}, level: {}, unfed: {default: 1}}
        outputs: {sum: phase + unfed}
    """
    result = flatloop.load(write(reader, "reader.yaml")).simulate(inputs=tmp_path / "log.csv")
    assert result["sum"][[0, 150, 250]].tolist() == [1, 2, 4]


def test_a_deployed_trial_logs_its_states_stops_on_the_spasm_and_replays(write, tmp_path):
    diagram, path = load_internal(write(TRIAL)), tmp_path / "log.csv"
    bench = Bench(diagram, log=FileLog(path, diagram.model, {"sha256": fingerprint(diagram.model)}))
    assert bench.run(251).status == "finished" and bench.log.close() is None
    rows = rows_of(path)
    assert [row["phase:name"] for row in rows] == PHASES and rows[150]["level"] == "0.5"
    assert 1 < min(bench.pulse_times()) < max(bench.pulse_times()) < 2.2
    assert replay(diagram.model, path).difference is None


def texts_in(svg, role):
    groups = ElementTree.fromstring(svg).iterfind(f".//{{*}}g[@class='{role}']")
    return [[text.text for text in group.iterfind("{*}text")] for group in groups]


def test_the_drawing_shows_states_and_transitions_in_their_order():
    svg = flatloop.load("trial_protocol").draw()
    assert texts_in(svg, "state")[:2] == [
        ["0: rest", "level = 0"],
        ["1: ramp_in", "level = time/ramp_time"],
    ]
    assert texts_in(svg, "transition")[:3] == [
        ["1", "1", "any other → stop when spasm"],
        ["2", "2", "ramp_in, track → rest when not go"],
        ["3", "3", "rest → ramp_in when go and time >= rest_time"],
    ]


def test_a_sub_diagrams_machine_is_drawn_when_it_is_open_and_in_the_report(write, tmp_path):
    diagram = flatloop.load(path := write(SIMULATED))
    assert [len(texts_in(diagram.draw(open=x), "state")) for x in (False, True)] == [0, 4]
    invoke("run", path, "--report", tmp_path / "page.html", "--no-checks")
    assert "The states of protocol.trial" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_dot_has_an_edge_from_each_source():
    dot = invoke("draw", "trial_protocol", "--format", "dot", "-o", "-").stdout
    assert all(f"m0s{n} -> m0s3 [label=<1. spasm>]" in dot for n in range(3))
    assert "m0s1 -> m0s2 [label=<4. time &gt;= ramp_time>]" in dot


def test_blocks_describes_every_key():
    assert "  state_machine " in invoke("blocks").stdout
    assert all(f"\n  {key} " in invoke("blocks", "state_machine").stdout for key in MACHINE_KEYS)
