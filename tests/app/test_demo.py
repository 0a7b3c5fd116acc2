"""The demo, and the study behind the figures in docs/elbow.md."""

import numpy as np
import pytest
from click.testing import CliRunner

from flatloop.studies import paper
from flatloop.studies.tracking import Scores
from support import ROOT, invoke

DOCS = " ".join((ROOT / "docs" / "elbow.md").read_text(encoding="utf-8").split())


def rows_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.startswith("| ")]


def assert_documented(output, count):
    rows = [row for row in rows_of(output) if "--" not in row]
    assert len(rows) == count
    for row in rows:
        assert row in DOCS


def test_demo_proves_compares_and_saves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = invoke("demo")
    assert done.exit_code == 0, done.output
    assert "proved  controller.comfortable" in done.stdout
    assert "refuted invisible_to_arm (as expected)" in done.stdout
    assert_documented(done.stdout, 5)
    saved = {path.name: path.read_bytes() for path in (tmp_path / "flatloop-demo").iterdir()}
    assert saved["comparison.png"][:4] == saved["dynamic.png"][:4] == b"\x89PNG"
    assert "1.98°" in saved["report.html"].decode()


def test_demo_names_a_wrong_participant_and_writes_nothing(write, tmp_path):
    person = write("format: 1\nparams: {flexor: {comfort_limit: 40}}", "person.yaml")
    done = invoke("demo", "--participant", person, "--out", tmp_path / "out")
    assert done.exit_code == 2
    assert "person.yaml:2" in done.stderr
    assert not (tmp_path / "out").exists()


def test_study_without_mujoco(tmp_path, monkeypatch):
    monkeypatch.setattr(paper.myosim, "is_available", lambda: False)
    monkeypatch.setattr(paper, "MISMATCHES", ())  # each would take two more compilations
    done = CliRunner().invoke(paper.main, ["--out", str(tmp_path)], catch_exceptions=False)
    assert "MyoSim arm is left out" in done.stderr
    assert_documented((tmp_path / "tables.md").read_text(encoding="utf-8"), 8)
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_scores():
    ones = np.ones(4)
    run = {
        "theta_d": np.radians([3, -3, 3, -3]),
        "theta": 0 * ones,
        "alpha": np.array([1, 0.95, 0.9, 0.15]),
        "tau_flexor": np.array([1, 1.01, 0, 0]),
        "tau_extensor": np.array([0, 0, -2, -2.01]),
        "limit_flexor": ones,
        "limit_extensor": 2 * ones,
        "tau_delivered": np.array([1, 1, 1, 2]),
        "tau_n": ones,
    }
    assert list(vars(Scores.of(run)).values()) == pytest.approx([3, 0.75, 0.5, 0.5, 0.5])


def test_one_tick_past_a_limit_is_not_shown_as_none():
    assert Scores(1, 1, 1, 1 / 50_000, 1).cells()[3] == "< 0.1%"
