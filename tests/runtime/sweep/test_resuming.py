"""An interrupted sweep loses nothing, and takes nothing from another sweep."""

import signal
import subprocess
import sys

import pytest

import flatloop
from flatloop.runtime.sweep import engine

OPTIONS = {
    "vary": {"rate": "1:2:5"},
    "metrics": "final(x + push)",
    "duration": 0.01,
    "backend": "python",
}


@pytest.fixture
def pushed(lag):
    lag.write_text(lag.read_text() + "inputs: {push: {default: 0}}\n")
    return lag


@pytest.fixture
def counted(monkeypatch):
    """Lists the runs that are simulated, and presses Ctrl-C when `stop_at` of them are done."""

    class Runs(list):
        stop_at = None

    runs, run = Runs(), engine.Engine.run

    def counting(self, values, advance):
        if len(runs) == runs.stop_at:
            runs.stop_at = None
            raise KeyboardInterrupt
        runs.extend(values.tolist())
        return run(self, values, advance)

    monkeypatch.setattr(engine.Engine, "run", counting)
    return runs


@pytest.fixture
def journal(pushed, counted, tmp_path):
    counted.stop_at = 3
    with pytest.raises(KeyboardInterrupt, match="3 of 5 runs are saved"):
        flatloop.load(pushed).sweep(**OPTIONS, out=tmp_path / "out.csv")
    counted.clear()
    assert not (tmp_path / "out.csv").exists()
    (found,) = tmp_path.glob("*.resume")
    return found


def test_it_goes_on_where_it_stopped(pushed, counted, journal, tmp_path):
    pushed.write_text(f"# Comments do not count.\n{pushed.read_text()}")
    flatloop.load(pushed).sweep(**OPTIONS, out=tmp_path / "out.csv")
    assert counted == [[1.75], [2.0]]
    assert not journal.exists()
    flatloop.load(pushed).sweep(**OPTIONS, out=tmp_path / "whole.csv")
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.parametrize(
    ("edit", "params", "options"),
    [
        (("-rate*x", "-rate*x*x"), {}, {}),
        (("step: 1 ms", "step: 2 ms"), {}, {"duration": 0.02}),
        (("format: 1", "format: 1\nsolver: euler"), {}, {}),
        (("default: 0", "default: 1"), {}, {}),
        (("", ""), {"start": 2}, {}),
        (("", ""), {}, {"duration": 0.02}),
        (("", ""), {}, {"metrics": "min(x + push)"}),
        (("", ""), {}, {"metrics": "final(x - push)"}),
        (("", ""), {}, {"inputs": {"push": 1}}),
        (("", ""), {}, {"vary": {"rate": "2:1:5"}}),
        (("", ""), {}, {"vary": {"start": "1:2:5"}}),
    ],
)
def test_another_sweep_starts_afresh_and_leaves_it(pushed, counted, journal, edit, params, options):
    saved = journal.read_bytes()
    pushed.write_text(pushed.read_text().replace(*edit))
    with pytest.warns(UserWarning, match="another diagram or other settings"):
        flatloop.load(pushed, **params).sweep(**OPTIONS | options, out=journal.with_name("out.csv"))
    assert len(counted) == 5
    assert journal.read_bytes() == saved


def test_a_line_that_was_cut_short_or_changed_is_run_again(pushed, counted, journal):
    journal.write_bytes(journal.read_bytes().replace(b"[[0.9", b"[[0.8", 1)[:-9])
    result = flatloop.load(pushed).sweep(**OPTIONS, out=journal.with_name("out.csv"))
    assert counted == [[1.0], [1.5], [1.75], [2.0]]
    assert result["final(x + push)"].min() > 0.98


# The command, which sends itself a signal once it has saved a chunk, and then goes on slowly.
INTERRUPTED = """
import os, signal, sys, time
from flatloop.cli import main
from flatloop.runtime.sweep.checkpoints import Journal

def add_and_stop(*arguments, add=Journal.add, signals=[int(sys.argv.pop(1))]):
    add(*arguments)
    if signals:
        os.kill(os.getpid(), signals.pop())
    time.sleep(0.3)

signal.signal(signal.SIGINT, signal.default_int_handler)
Journal.add = add_and_stop
main()
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_real_interruption(lag, tmp_path, stop):
    out = tmp_path / "out.csv"
    command = [sys.executable, "-c", INTERRUPTED, str(int(stop)), "sweep", lag, "--out", out]
    command += ["--vary", "rate=0:0.001:800", "--metric", "mean(x)", "--duration", "200"]
    done = subprocess.run([*command, "--threads", "2"], capture_output=True, text=True, check=False)
    assert done.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "runs are saved" in done.stderr or stop == signal.SIGKILL
    diagram, arguments = flatloop.load(lag), ({"rate": "0:0.001:800"}, "mean(x)")
    resumed = diagram.sweep(*arguments, duration=200, out=out)
    assert 0 < resumed._resumed < 800
    assert list(resumed["mean(x)"]) == list(diagram.sweep(*arguments, duration=200)["mean(x)"])
