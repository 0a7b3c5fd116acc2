"""`flatloop verify`: exit statuses and the files that it writes."""

import json
from xml.etree import ElementTree

import pytest
from claims import rerun, save

import flatloop
from support import invoke

LAG = "u in [-1, 1]; k ~ [1, 2]; b: x+ = 0.5*x + k*u"
TRUE, FALSE = {"always": "abs(b.x) <= 4"}, {"always": "abs(b.x) <= 3"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("check", "options", "status"),
    [
        (TRUE, [], 0),
        (FALSE, [], 1),
        (FALSE | {"expect": "refuted"}, [], 0),
        (TRUE | {"expect": "refuted"}, [], 1),
        (TRUE | {"assume": "u > 5"}, [], 2),
        (TRUE, ["--time-limit", "0"], 2),
        (TRUE, ["--time-limit", "nan"], 2),
        (TRUE, ["--time-limit", "1e-9"], 3),
        (TRUE, ["--junit", "diagram.yaml"], 2),
    ],
)
def test_exit_status(tmp_path, check, options, status):
    assert invoke("verify", save(tmp_path, LAG, check), *options).exit_code == status


def test_json_and_junit_cover_several_diagrams(tmp_path):
    files = [save(tmp_path, LAG, TRUE, "good.yaml"), save(tmp_path, LAG, FALSE, "bad.yaml")]
    result = invoke(
        "verify", *files, "--json", "--junit", "out.xml", "--export", "smt", "--report", "r.html"
    )
    found = json.loads(result.stdout)
    assert (result.exit_code, found["status"]) == (1, "failed")
    rows = [(check["diagram"], check["name"], check["verdict"]) for check in found["checks"]]
    assert rows == [("good", "claim", "proved"), ("bad", "claim", "refuted")]
    assert found["checks"][1]["counterexample"]["commands"][0].startswith(
        "flatloop run flatloop-counterexamples"
    )
    suites = ElementTree.parse(tmp_path / "out.xml").getroot()
    assert [suite.get("failures") for suite in suites] == ["0", "1"]
    assert "abs(b.x) <= 3" in suites[1][0].find("failure").text
    assert "(check-sat)" in (tmp_path / "smt/good/claim.1.smt2").read_text()
    assert "refuted" in (tmp_path / "r.html").read_text()


def test_the_same_diagram_gives_the_same_output(tmp_path):
    file = save(tmp_path, "u in [-1, 1]; b: x' = u - sin(x)", {"always": "b.x <= 1"})
    assert invoke("verify", file, "--json").stdout == invoke("verify", file, "--json").stdout


def test_a_saved_counterexample_keeps_settings_and_units(write, tmp_path):
    file = write(
        """
        params:
          gain: 1
          most: {value: [10 deg, 10 deg], range: [0 deg, 90 deg]}
        inputs: {u: {range: [0, 1]}}
        outputs: {y: gain*u*sum(most)}
        checks: {claim: {always: y <= 6}}
    """,
        "my diagram.yaml",
    )
    assert flatloop.load(file).verify()
    rerun(flatloop.load(file, gain=2).verify(counterexamples=tmp_path / "a b")["claim"])


def test_a_verdict_outlives_a_folder_that_cannot_be_written(tmp_path):
    file = save(tmp_path, LAG, FALSE)
    (tmp_path / "flatloop-counterexamples").write_text("in the way of the default folder")
    result = invoke("verify", file)
    assert result.exit_code == 1 and "were not saved" in result.stderr


def test_a_notebook_shows_text_as_text(tmp_path):
    shown = flatloop.load(save(tmp_path, LAG, TRUE)).verify()._repr_html_()
    assert "abs(b.x) &lt;= 4" in shown
