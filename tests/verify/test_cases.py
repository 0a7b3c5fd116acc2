"""Diagrams whose claims are easy to pose wrongly. Each file's first line gives the right answer."""

import json
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
from claims import THOROUGH, decide, rerun, save

import flatloop
from flatloop.generate.remarks import remarks_on
from flatloop.verify.proved_invariants import proved_invariants
from support import invoke, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(is too long for|running sum|stalls at)")
CASES = Path(__file__).parent / "cases"
RIGHT = {
    "delay": {"stable": "proved", "travel": "proved"},
    "digital_p": {"stable": "proved"},
    "equilibrium_abort": {"fine": "proved", "weak": "unknown"},
    "equilibrium_integrator": {"hidden": "refuted", "same": "proved", "seen": "refuted"},
    "float_counter_eq": {"limited": "refuted"},
    "float_domain": {"domain(spread)": "refuted"},
    "iss_check_valves": {"drains": "proved"},
    "iss_input_is_output": {"by_output": "error", "by_signal": "refuted"},
    "iss_lifted_assume": {"small": "refuted"},
    "iss_while_multirate": {"settles": "proved"},
    "library_pid": {"stable": "proved", "small": "proved"},
    "manifest_assume": {"limited": "proved"},
    "range_of_motion": {"rom": "proved"},
    "sensor_assume": {"stable": "refuted"},
    "shadowed_output": {"limited": "error"},
    "shared_supply": {"accounted": "proved"},
    "thermostat": {"comfy": "proved"},
    "whole_total": {"true_claim": "proved"},
}
SLOW = {
    "barrier_jump": {"limited": "refuted"},
    "f32_timeout": {"stops": "proved"},
    "iss_held_input": {"rejects": "unknown"},
    "ode_fallback": {"bounded": "refuted"},
}
# The solver's step is too hard to prove, and the limit is reached only in the end.
CURVED = "u - tanh(x)/tanh(1)"


@pytest.mark.parametrize("name", [*RIGHT, *(SLOW if THOROUGH else ())])
def test_each_case_gets_its_right_verdicts(tmp_path, name):
    verdicts = flatloop.load(CASES / f"{name}.yaml").verify(counterexamples=tmp_path)
    assert {v.name: "error" if v.error else v.verdict for v in verdicts} == (RIGHT | SLOW)[name]
    for verdict in verdicts:
        if verdict.counterexample and name not in SLOW:  # those logs have millions of rows
            rerun(verdict)


def test_float32_code_that_breaks_a_claim_is_not_written(tmp_path):
    """The quick form has a sum that stalls sooner."""
    text = (CASES / "f32_timeout.yaml").read_text()
    if not THOROUGH:
        text = text.replace("c: 0}", "c: 32700}").replace("40000 s", "200 s")
        text = (
            text.replace("c < 36000", "c < 32800")
            .replace("36001", "101")
            .replace("== t", "== t + 32700")
        )
    (path := tmp_path / "timer.yaml").write_text(text)
    assert invoke("generate", path, "--out", tmp_path / "double").exit_code == 0
    result = invoke("generate", path, "--float32", "--out", tmp_path / "single")
    assert result.exit_code == 1 and not (tmp_path / "single").exists()
    assert "true over the reals, false in the float32 code" in result.stderr
    assert (
        invoke("verify", path, "--float32", "--counterexamples", tmp_path / "found").exit_code == 1
    )


def test_a_proof_carries_the_warning_about_a_sum_that_it_reads(tmp_path):
    check = {"always": "b.y == 0 or t < 2", "lemmas": "b.c == t"}
    (warning,) = decide(tmp_path, "b: c+ = c + dt, y = c < 1", check).warnings
    assert warning.startswith("'b.c' is a running sum of 0.001")


def test_a_check_that_cannot_be_posed_is_an_error_and_the_others_get_their_verdicts(tmp_path):
    found, junit = tmp_path / "found", tmp_path / "checks.xml"
    path = CASES / "iss_input_is_output.yaml"
    result = invoke("verify", path, "--json", "--junit", junit, "--counterexamples", found)
    bad, good = json.loads(result.stdout)["checks"]
    assert (bad["verdict"], bad["status"], good["status"]) == ("unknown", "failed", "passed")
    assert (
        result.exit_code == 2 and bad["error"] in result.stderr and "<failure" in junit.read_text()
    )
    assert "iss_input_is_output.yaml:10:3: error: nothing reads 'u'" in bad["error"]
    assert invoke("generate", path, "--out", tmp_path / "code").exit_code == 2


@pytest.mark.parametrize(
    "change",
    [
        "null",
        "{type: gain, gain: 1, in: {u: 1}}",
        "{state: null, der: null, out: {x: u}, in: {u: push}}",
    ],
)
def test_verify_names_an_inherited_check_that_no_longer_applies(write, change):
    variant = write(f"""
        extends: servo
        blocks: {{plant: {change}, control: {{in: {{error: target.y}}}}}}
        outputs: {{x: null}}
    """)
    assert invoke("run", variant).exit_code == 0
    result = invoke("verify", variant, "--brief")
    assert result.exit_code == 2 and "proved  limited" in result.stdout
    assert "unknown stable (ERROR" in result.stdout and "`checks: {stable: null}`" in result.stdout


def test_a_limit_of_the_differential_equation_alone_is_a_warning(tmp_path):
    path = save(tmp_path, f"u in [0, 1]; b: x' = {CURVED}", {"always": "b.x <= 1"})
    verdicts = flatloop.load(path).verify(time_limit=8)
    assert verdicts and verdicts.to_json()["checks"][0]["subject"] == "differential equation"
    assert "proved  claim (of the differential equation only; a warning" in str(verdicts)
    assert verdicts.of_the_code().exit_code == 3
    junit, page = tmp_path / "checks.xml", tmp_path / "checks.html"
    assert (
        invoke("verify", path, "--junit", junit, "--report", page, "--time-limit", 8).exit_code == 0
    )
    assert 'message="proved  claim (of the differential equation only' in junit.read_text()
    assert "proved, of the differential equation only" in page.read_text()
    assert proved_invariants(model_of(path), verdicts) == []
    assert "Proved of the differential equation only" in " ".join(remarks_on(verdicts))


@pytest.mark.slow
@pytest.mark.parametrize("command", [("verify", "--strict"), ("deploy", "--emulate")])
def test_such_a_limit_is_unknown_when_strict_and_in_deploy(write, command):
    rig = write(f"""
        extends: elbow_devices
        duration: 0.1 s
        blocks: {{b: {{type: equations, in: {{u: sin(t)}}, state: {{x: 0}}, der: {{x: {CURVED}}}}}}}
        checks: {{limited: {{always: b.x <= 1}}}}
    """)
    result = invoke(command[0], rig, command[1])
    assert result.exit_code == 3 and "unknown limited (of the differential" in result.output


def test_the_header_the_manifest_and_the_fmu_carry_what_a_proof_covers(write, tmp_path):
    path = write(
        """
        inputs: {cmd: {range: [-100, 100], default: 100}}
        blocks: {b: {type: equations, in: {u: cmd}, state: {x: 0}, der: {x: u - x}}}
        outputs: {current: cmd}
        checks:
          limited: {always: abs(current) <= 1, assume: abs(cmd) <= 1}
          stable: {iss: {state: b.x, input: b.u}, assume: b.x <= 500}
    """,
        "loop.yaml",
    )
    diagram = flatloop.load(path)
    diagram.generate("c", out=tmp_path / "c")
    diagram.generate("fmu", out=tmp_path / "fmu")
    header = " ".join((tmp_path / "c/loop.h").read_text().replace("\n *", " ").split())
    description = zipfile.ZipFile(tmp_path / "fmu/loop.fmu").read("modelDescription.xml")
    for text in (header, ElementTree.fromstring(description).get("description")):
        assert "Proved of the generated step, over the reals. It assumes" in text
        assert "does not check: abs(cmd) <= 1." in text and "Proved over the reals:" not in text
        assert "Proved of the differential equation only" in text
        assert "Warning: the assumptions read b.x" in text
    limited, stable = json.loads((tmp_path / "c/loop.c.manifest.json").read_text())["checks"]
    assert (limited["assumptions"][0], limited["subject"]) == ("abs(cmd) <= 1", "generated step")
    assert stable["subject"] == "differential equation" and len(stable["warnings"]) == 1
