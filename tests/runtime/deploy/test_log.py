import csv
import json
import resource
import signal
from pathlib import Path

import pytest
from emulated import RIG, Bench, load_rig

from flatloop.model.errors import InputError
from flatloop.runtime.deploy.log import FileLog, events_path
from flatloop.runtime.deploy.replay import fingerprint, replay


def open_log(rig, path):
    return FileLog(path, rig.model, {"sha256": fingerprint(rig.model)})


@pytest.fixture
def logged(rig, tmp_path):
    """A run that is tuned twice, is once refused, and ends in a fault at 0.5 s."""
    bench = Bench(rig, log=open_log(rig, path := tmp_path / "log.csv"))
    waiting = []
    bench.operator.poll = lambda: [waiting.pop()] if waiting else []
    for t, value in ((0, 0.01), (0.2, 0.5), (0.3, 0.025)):
        bench.at(t, lambda value=value: waiting.append(("amplitude", [value])))
    bench.at(0.5, lambda: bench.emulators["target"].senses.update(grip=float("nan")))
    bench.run(100)
    assert bench.log.close() is None
    return path, bench


def test_the_log_has_what_the_stimulator_got_and_every_change(logged):
    path, bench = logged
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [float(row["t"]) for row in rows] == [k / 100 for k in range(50)]
    fired = [float(row["stim.steps[0]"]) / 2 for row in rows[1:] if float(row["stim.fire"])]
    assert fired == [p.segments[0][1] for p in bench.emulators["stim"].pulses if p.channel == 1]
    assert set(fired) == {10, 25}
    start, *changes, stop = map(json.loads, events_path(path).read_text().splitlines())
    assert start["format"] == 1
    assert [(change["tick"], change["value"]) for change in changes] == [(0, [0.01]), (30, [0.025])]
    assert (stop["tick"], stop["status"]) == (50, "fault")
    assert stop["readings"]["target.incoming[0]"] == "nan"


def test_it_replays_to_the_same_commands_but_only_with_its_changes(rig, logged):
    path, _ = logged
    assert vars(replay(rig.model, path)) == {"ticks": 50, "changes": 2, "difference": None}
    lines = events_path(path).read_text().splitlines()
    events_path(path).write_text("\n".join(lines[:2]))
    difference = replay(rig.model, path).difference
    assert (
        "log.csv:32:1: 'stim.steps[0]' was logged as 50.0, and the controller gives 20"
        in difference
    )


@pytest.mark.parametrize(
    "line",
    ["{", "[1]", "3", '{"event": "set"}', '{"event": "set", "tick": 40, "param": [], "value": {}}'],
)
def test_damaged_events_are_refused_with_their_line(rig, logged, line):
    with events_path(logged[0]).open("a") as file:
        file.write(line)
    with pytest.raises(InputError, match=r"events\.jsonl:5"):
        replay(rig.model, logged[0])


def test_the_hash_follows_the_equations_and_nothing_else(rig, logged, tmp_path):
    moved = load_rig(tmp_path, {"stim.address": "/dev/pts/none"}, "# a note\n" + RIG)
    assert fingerprint(moved.model) == fingerprint(rig.model)
    with pytest.raises(InputError, match="other equations or values"):
        replay(load_rig(tmp_path, {"exo.limit": 3.9}).model, logged[0])


def test_an_earlier_log_is_kept(rig, logged):
    path, _ = logged
    before = path.read_text(), events_path(path).read_text()
    with pytest.warns(UserWarning, match=r"the earlier log\.csv is now log\.1\.csv"):
        open_log(rig, path).close()
    kept = path.with_name("log.1.csv")
    assert (kept.read_text(), events_path(kept).read_text()) == before


@pytest.mark.parametrize("accident", ["full disk", "killed recorder"])
def test_a_log_that_fails_ends_stimulation(rig, tmp_path, accident):
    bench = Bench(rig, log=open_log(rig, path := tmp_path / "log.csv"))
    recorder = bench.log._process
    if accident == "full disk":
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (3000, 3000))
    else:
        bench.at(0.32, recorder.kill)
    bench.at(0.32, lambda: recorder.wait(60))
    outcome = bench.run(100)
    bench.log.close()
    assert outcome.status == "fault" and "the log cannot be written" in outcome.reason
    assert 0 < max(bench.pulse_times()) < 0.32 and bench.emulators["stim"].state == 0
    if accident == "full disk":
        assert "File too large" in outcome.reason
        assert replay(rig.model, path).difference is None and path.read_text().endswith("\n")


def test_a_disk_that_hangs_never_blocks_a_tick(rig, tmp_path):
    log = open_log(rig, tmp_path / "log.csv")
    log._process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(Exception, match="as fast as it comes"):
            for _ in range(100_000):
                log.add_row(0.0, [0.0] * 50, [0.0] * 50, 0)
    finally:
        log._process.kill()
        assert "incomplete" in log.close()


def test_a_log_that_cannot_be_begun_is_bad_input(rig, tmp_path):
    for path in (tmp_path, Path("/dev/full")):
        with pytest.raises(InputError, match="cannot write the log"):
            open_log(rig, path)
