"""The checks that nobody has to ask for."""

import pytest
from claims import rerun, save

import flatloop
from flatloop.verify.proved_invariants import proved_invariants
from support import model_of

LAG = """
    inputs: {u: {range: [-1, 1]}}
    blocks:
      lag: {type: equations, in: {u: u}, state: {x: 0}, der: {x: 5*(u - x)}}
    outputs: {y: lag.x}
    checks:
      bounded: {always: abs(y) <= %s}
"""
PARENT = """
    inputs: {v: {range: [-3, 3]}}
    blocks:
      inner: {use: lag.yaml, in: {u: "%s"}%s}
"""


def nested(write, tmp_path, wire, bound=1, more=""):
    write(LAG % bound, "lag.yaml")
    return flatloop.load(write(PARENT % (wire, more))).verify(counterexamples=tmp_path / "found")


@pytest.mark.parametrize("more", ["", ", period: 10 ms, offset: 3 ms"])
@pytest.mark.parametrize("wire", ["v/3", "clamp(v - inner.y, -1, 1)", "sin(t)"])
def test_a_parent_that_keeps_to_the_range_passes(write, tmp_path, wire, more):
    verdicts = nested(write, tmp_path, wire, more=more)
    assert [(c.name, c.verdict) for c in verdicts] == [
        ("inner.bounded", "proved"),
        ("range(inner.u)", "proved"),
    ]


def test_a_parent_that_leaves_the_range_fails(write, tmp_path):
    verdicts = nested(write, tmp_path, "v/2.99")
    assert verdicts.exit_code == 1 and verdicts["range(inner.u)"].verdict == "refuted"
    assert "its parent is not proved" in verdicts["inner.bounded"].warnings[0]
    rerun(verdicts["range(inner.u)"])


def test_a_sub_diagram_is_proved_for_its_whole_range_and_not_for_its_wire(write, tmp_path):
    verdict = nested(write, tmp_path, "v/30", bound=0.5)["inner.bounded"]
    assert verdict.verdict == "refuted"
    rerun(verdict)


def test_a_range_that_is_left_only_between_ticks_is_not_proved(write, tmp_path):
    verdict = nested(write, tmp_path, "9 if mod(t, 0.001) > 0 else 0")["range(inner.u)"]
    assert verdict.verdict == "unknown" and "stages" in verdict.reason


def test_a_range_that_a_retuned_param_breaks_between_ticks_says_so(write, tmp_path):
    write(LAG % 1, "lag.yaml")
    parent = write("""
        params: {k: {value: 1, range: [0, 9]}}
        blocks:
          old: {type: equations, state: {x: k}, next: {x: k}}
          inner: {use: lag.yaml, in: {u: "k - old.x if mod(t, 0.001) > 0 else 0"}}
    """)
    verdicts = flatloop.load(parent).verify()
    verdict = verdicts["range(inner.u)"]
    # The sub-diagram's limit rests on that range, so generated code may not rely on it.
    assert verdicts["inner.bounded"].holds_when_retuned is not False
    assert proved_invariants(model_of(parent), verdicts) == []
    assert (verdict.verdict, verdict.holds_when_retuned) == ("proved", False)


def domains(tmp_path, text, **options):
    diagram = flatloop.load(save(tmp_path, text, {"always": "t >= 0"}))
    return diagram.verify(counterexamples=tmp_path / "found", **options)


@pytest.mark.parametrize(
    ("safe", "unsafe"),
    [
        ("y = 1/(u + 1.001)", "y = 1/(u + 1)"),
        ("y = u/u if u != 0 else 1", "y = u/u"),
        ("y = u > 0 and log(u) > -1", "y = u >= 0 and log(u) > -1"),
        ("y = u <= 0 or 1/u > 2", "y = u < 0 or 1/u > 2"),
        ("y = sqrt(1 - u^2)", "y = clamp(sqrt(0.99 - u^2), 0, 1)"),
        ("y = asin(u) + acos(u*u)", "y = asin(1.01*u)"),
        ("y = abs(u)^0.3", "y = u^0.3"),
        ("y = (u + 2)^-1", "y = u^-1"),
        ("y = mod(5, u + 2)", "y = 0*mod(5, u)"),
        ("y = 1/(2 + sin(u)) + tan(u)", "y = 1/(1 - cos(u))"),
        ("y = 1/x, x+ = 0.5*x + 1 + 0.4*u, x(0) = 2", "y = 1/x, x+ = x - 1, x(0) = 70"),
        ("x' = sqrt(max(x, 0)) - 1", "x' = -1 + 0*sqrt(x), x(0) = 0.0101"),
    ],
)
def test_each_division_root_and_logarithm_is_checked(tmp_path, safe, unsafe):
    verdicts = domains(tmp_path, f"u in [-1, 1]; b: {safe}", strict=True)
    assert verdicts and verdicts[-1].kind == "domain"
    verdict = domains(tmp_path, f"u in [-1, 1]; b: {unsafe}")[-1]
    assert (verdict.kind, verdict.verdict, verdict.status) == ("domain", "refuted", "warning")
    rerun(verdict)


def test_a_domain_fails_only_when_strict(tmp_path):
    text = "k ~ [-1, 1]; b: y = 1/k"
    assert (domains(tmp_path, text).exit_code, domains(tmp_path, text, strict=True).exit_code) == (
        0,
        1,
    )


def test_a_proof_warns_of_a_fault_on_its_way(tmp_path):
    diagram = flatloop.load(save(tmp_path, "u; b: y = clamp(1/u, 0, 1)", {"always": "b.y <= 1"}))
    assert diagram.verify()["claim"].warnings == (
        "it covers only ticks without a fault, and b.y may fault",
    )
