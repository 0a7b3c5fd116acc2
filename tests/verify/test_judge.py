"""The judge objects to planted wrong verdicts, and not to the right ones beside them."""

import ast
from dataclasses import replace

import pytest
from claims import save
from judge import objection
from random_claims import Case

import flatloop
from flatloop.verify.verdict import FLOW, STEP, Verdict
from support import ROOT, model_of

# Some steps are meant to be too long, and some thresholds to be fragile.
pytestmark = pytest.mark.filterwarnings("ignore:.*(is too long for|is a running sum)")

START = "step = 10 ms; u in [-1, 1]; k ~ [0.5, 1]; "
WIND = "w: d = sin(100*t); "
LAG = "p: x' = 20*(u - x)"


def iss(fed="u", assume=(), **more):
    return {"iss": {"state": "p.x", "input": fed} | more, "assume": list(assume)}


def hidden(of, **more):
    return {"invisible": {"of": of, "to": "p.x"} | more}


# With the first of the two words in place of `?`, the proof is right. With the second it is wrong.
PROOFS = [
    ("h: x' = 1; b: y = (? if h.x > 0.205 else 1)", {"always": "b.y <= 2"}, {}, "2", "50"),
    ("a: y+ = u", {"always": "prev(prev(u)) == ?"}, {}, "prev(a.y)", "a.y"),
    ("a: y = u", {"always": "a.y <= ?", "assume": "abs(u) <= 0.01"}, {}, "0.01", "0.0099"),
    ("a: y+ = y + u", {"always": "a.y <= ?", "assume": "prev(a.y) <= 1"}, {}, "2", "1.5"),
    ("m; p: x' = ?*(u - m)", {"always": "abs(p.x) <= 1", "assume": "m == p.x"}, {}, "90", "150"),
    ("a: y+ = k*u", {"always": "a.y <= k"}, {"holds_when_retuned": "?"}, False, True),
    ("solver = euler; p: x' = 8*v, v' = -8*x, x(0) = 1", {"always": "p.x^2 + p.v^2 <= 1.01"},
     {"subject": "?"}, FLOW, STEP),
    (WIND + "c?: y = -w.d; p: x' = c.y + w.d", hidden("w.d"), {}, "", "@10ms"),
    ("a: y = u; b: y = a.y; p: x+ = b.y", hidden("a.y", given="?"), {}, "b.y", "u"),
    ("a: z' = 40*(u - z); p: x' = 40*(u - a.z?)", hidden("u", at="equilibrium"), {}, " - x", ""),
    ("m; p: x' = -?*m", iss([], ["m == p.x"]), {}, "150", "300"),
    (WIND + "c?: y = -p.x - w.d; p: x' = 10*(c.y + w.d)", iss("w.d", gain=0), {}, "", "@10ms"),
    ("c@40ms: y = 100*u; p: x+ = c.y, z+ = x", iss("u", ["p.z == 0"], gain="?"), {}, "100", "1"),
    (LAG, iss(), {"gain": "?"}, 1, 0.97),
    (LAG, iss(), {"decay_rate": "?", "overshoot": 1}, 20, 22),
    (LAG, iss(), {"decay_rate": "?"}, 20, 30),
    ("p: x' = 20*(z - x), z' = -20*z", iss([], state=["p.x", "p.z"]),
     {"decay_rate": 15, "overshoot": "?"}, 3, 1),
    ("p: x' = (-20*x if u > 0 else 0)", iss([], **{"while": "u > ?"}),
     {"decay_rate": 20, "overshoot": 1}, "0", "-2"),
]  # fmt: skip


def filled(value, word):
    if isinstance(value, dict):
        return {key: filled(item, word) for key, item in value.items()}
    if isinstance(value, str) and "?" in value:
        return word if value == "?" else value.replace("?", word)
    return value


def objects_to_proof(path, name="claim", kind="always", **reported):
    model = model_of(path)
    proof = Verdict(name, kind, "proved", "", model.checks[0].position)
    return bool(objection(model, replace(proof, **reported)))


@pytest.mark.parametrize(("text", "check", "reported", "right", "wrong"), PROOFS)
def test_a_false_proof_is_caught(tmp_path, text, check, reported, right, wrong):
    for word in (right, wrong):
        path = save(tmp_path, START + filled(text, word), filled(check, word))
        assert objects_to_proof(path, **filled(reported, word)) == (word is wrong)


@pytest.mark.parametrize(("limit", "is_wrong"), [(1, False), (0.97, True)])
def test_a_false_proof_of_a_part_a_range_or_a_domain_is_caught(tmp_path, limit, is_wrong):
    part = Case(START + "a: y = u", {"always": "a.y <= LIMIT"})
    text = START + "s = {use: part.yaml, period: 20 ms, in: {u: u/2}}; "
    text += "r = {use: part.yaml, in: {u: u/LIMIT}}; b: y = sqrt(LIMIT - u)"
    path = Case(text, part=part).save(tmp_path, limit)
    assert objects_to_proof(path, "s.claim") == is_wrong
    assert objects_to_proof(path, "range(r.u)", "range") == is_wrong
    assert objects_to_proof(path, "domain(b.y)", "domain") == is_wrong


# The right refutation of the first check is planted on the second one.
REFUTATIONS = [
    ("a: y = u", {"always": "a.y <= 0.5"}, {"always": "a.y <= 1"}, "claim is true"),
    ("a: y = u", {"always": "a.y <= 0.5"}, {"always": "a.y <= 0.5", "assume": "u <= 0"},
     "assumptions"),
    ("a: y = u; p: x+ = a.y", hidden("a.y"), hidden("u"), "not cut"),
    ("p: x+ = u, z+ = k", hidden("u"), hidden("u", to="p.z"), "`to` agrees"),
    ("v in [0, 1]; p: x+ = u + v", hidden("u"), hidden("v"), "more than `of`"),
    ("p: x' = 40*(u - x), z' = 40*(k - z)", hidden("u", at="equilibrium"),
     hidden("u", at="equilibrium", to="p.z"), "rest"),
    (LAG, iss(gain=0.5), iss(gain=1), "within the gain"),
    ("p: x' = 0*x, z' = -z", iss([], state=["p.x", "p.z"]), iss([], state="p.z"), "decays"),
    ("p: x' = (-x if k > 0.75 else 0)", iss([]), iss([], **{"while": "k > 0.75"}), "`while`"),
]  # fmt: skip


@pytest.mark.parametrize(("text", "false", "other", "flaw"), REFUTATIONS)
def test_a_false_refutation_is_caught(tmp_path, text, false, other, flaw):
    path = save(tmp_path, START + text, false)
    verdict = flatloop.load(path).verify(counterexamples=tmp_path / "found")["claim"]
    assert verdict.verdict == "refuted" and objection(model_of(path), verdict) is None
    assert flaw in objection(model_of(save(tmp_path, START + text, other, "other.yaml")), verdict)


@pytest.mark.parametrize("name", ["judge", "claim_runs", "reference"])
def test_the_judge_imports_nothing_from_the_verifier(name):
    tree = ast.parse((ROOT / "tests" / f"{name}.py").read_text())
    imports = (x for x in ast.walk(tree) if isinstance(x, ast.Import | ast.ImportFrom))
    assert not any("verif" in ast.unparse(line) for line in imports)
