"""The checker believes no search: wrong certificates are refused, however they come about."""

import ast
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from claims import save

from flatloop.model.ir.expr import symbol
from flatloop.model.ir.formulas import all_of, between, eq, ge, le
from flatloop.model.ir.program import TICK
from flatloop.verify import decision, run_checks
from flatloop.verify.checker.certificates import (
    Abstraction,
    Barrier,
    Induction,
    LyapunovMatrix,
    MaxNorm,
    ParamCases,
    PeriodicInvariant,
    Polytopic,
    PowerBounded,
    Prefix,
    RefusedError,
    Relation,
    RestRelation,
    Stability,
    StateChoice,
)
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.linear_systems import is_positive_definite, rationals, stable_system
from flatloop.verify.claim_text import blank_verdict
from flatloop.verify.findings import Finding
from flatloop.verify.solver.prover import Prover
from flatloop.verify.stability.formulas import bound_formula
from support import ROOT, model_of

TRUSTED = sorted([*(ROOT / "verify/checker").glob("*.py"), *(ROOT / "verify/solver").glob("*.py")])
X, V, K, ONE = symbol("b.x"), symbol("b.v"), symbol("k"), Fraction(1)
X2, V2 = symbol("b.x@second"), symbol("b.v@second")
FLOW, UPDATE = StateChoice("flow"), StateChoice("update")


def test_the_trusted_code_imports_no_search():
    allowed = ("model", "codegen.precision", "verify.checker", "verify.solver", "verify.verdict")
    for path in [*TRUSTED, ROOT / "verify/verdict.py"]:
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                assert not node.level
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for name in (name for name in names if name.startswith("flatloop")):
                assert name.startswith(tuple(f"flatloop.{part}." for part in allowed)), path


def test_only_the_checker_writes_the_verdict_proved():
    """Other code may compare a verdict with the word, but may not pass it to any call."""
    writers = set()
    for path in [*(ROOT / "verify").rglob("*.py"), *(ROOT / "app").rglob("*.py")]:
        for call in (n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Call)):
            for argument in (*call.args, *(keyword.value for keyword in call.keywords)):
                values = (
                    [argument.body, argument.orelse]
                    if isinstance(argument, ast.IfExp)
                    else [argument]
                )
                if any(isinstance(x, ast.Constant) and x.value == "proved" for x in values):
                    writers.add(path.relative_to(ROOT).as_posix())
    assert writers == {"verify/checker/decide.py"}


def test_the_docs_list_every_trusted_file_with_its_size():
    rows = re.findall(
        r"^\| (`.*?`) \| (\d+) \|", (ROOT / "docs/proofs.md").read_text(), re.MULTILINE
    )
    listed = set()
    for names, size in rows:
        paths = [p for name in re.findall("`(.*?)`", names) for p in (ROOT / "verify").glob(name)]
        assert sum(len(p.read_text().splitlines()) for p in paths) == pytest.approx(
            int(size), abs=25
        ), names
        listed.update(paths)
    assert listed >= {path for path in TRUSTED if path.name != "__init__.py"}


def accepted(folder, text, check, certificate):
    model = model_of(save(folder, text, check))
    (goal,) = model.checks
    return Checker(model).accept(goal, certificate, blank_verdict(model, goal), Prover(60))


def searched(folder, text, check):
    """Returns the verdict before any run of the code, which could hide a wrong proof."""
    model = model_of(save(folder, text, check))
    return run_checks.verify_check(model, model.checks[0])


def iss(state="b.x", **more):
    return {"iss": {"state": state, "input": "u"} | more}


def norm(gain, rate, reach=(ONE,), weights=(ONE,)):
    return MaxNorm(reach, weights, "", gain and Fraction(gain), Fraction(rate))


def matrix(rows, rate):
    return LyapunovMatrix(np.array(rows, dtype=float), rate)


def quadratic(rows, floor, gain, rate):
    p = np.array([[Fraction(x) for x in row] for row in rows])
    return PowerBounded(p, Fraction(floor), 2, Fraction(gain), Fraction(rate))


SOURCE = "u in [-1, 1]; a: z' = u - z, p = u + z, q = -z"
HIDDEN, AT_REST = (
    {"invisible": {"of": "a.z", "to": "b.y"} | x} for x in ({}, {"at": "equilibrium"})
)
TWO_LAGS = f"{SOURCE}; b: x' = a.p - x, v' = a.q - v, y = x + v"
OPPOSED = {"b.x": ONE, "b.v": -ONE}
RADIUS = X2 * X2 + V2 * V2 - (X * X + V * V)
SPRING = "u; b: x' = v, v' = u - x - v"
P = [[1.5, 0.5], [0.5, 1]]
BOTH = ["b.x", "b.v"]

# A diagram, a true claim, a certificate that proves it, and certificates that do not.
CERTIFICATES = {
    "invariant": (
        "u in [-1, 1]; b: x+ = x/2 + u, v+ = x",
        {"always": "b.v <= 2"},
        Induction(invariants=(between(-2, X, 2), le(V, 2))),
        [
            Induction(),
            Induction(invariants=(le(V, 2),)),  # not inductive alone
            Induction(invariants=(le(X, 1), le(V, 1))),  # not true
            Induction(invariants=(ge(X, 5), le(X, 4))),  # false at the start, and so kept
            Induction(invariants=(le(symbol("u"), 0), le(X, 0), le(V, 0))),
            Induction(lemmas=(le(X, 2),), k=1),
            Induction(k=-1),
            Relation(),
        ],
    ),
    "retuning": (
        "u; k ~ [1, 2]; b: x+ = clamp(u, 0, k)",
        {"always": "b.x <= k"},
        Induction(k=1),
        [Induction(k=1, retuned=True), Induction(invariants=(le(X, K),), retuned=True)],
    ),
    "linear reach": (
        "u in [-1, 1]; b: x+ = 0.6*x - 0.7*v + u, v+ = 0.7*x + 0.6*v",
        {"always": "b.x <= 9"},
        Induction(linear=matrix(np.eye(2), 0.05)),
        [
            Induction(linear=matrix(*x))
            for x in ((np.eye(2), 0.5), (-np.eye(2), 0.05), ([[1]], 0.05))
        ],
    ),
    "period": (
        "u in [-1, 1]; c@2ms: y = -b.x; b: x+ = x + (c.y + u)/2",
        {"always": "abs(b.x) <= 1"},
        PeriodicInvariant(between(-1, X, 1)),
        [
            PeriodicInvariant(x)
            for x in (
                between(-2, X, 2),  # kept, but too weak
                between(0, X, 1),  # not kept
                between(1, X, 0),  # false at the start
                all_of([between(-1, X, 1), le(symbol("u"), 0)]),
                all_of([between(-1, X, 1), le(TICK, 10**9)]),
            )
        ],
    ),
    "horizon": (
        "b: x+ = x + 1",
        {"always": "t <= 0.01 implies b.x <= 10"},
        Prefix(11, Induction()),
        [
            Prefix(10, Induction()),
            Prefix(-1, Induction()),
            Prefix(11, 0),
            Prefix(11, 11),
            Prefix(5, Prefix(6, Induction())),
        ],
    ),
    "cycle": (
        "b: x+ = mod(x + 1, 5)",
        {"always": "b.x != 4.5"},
        Prefix(5, 0),
        [Prefix(4, 0), Prefix(5, 5), Prefix(5, -1), Prefix(5, 9), Prefix(0, 0)],
    ),
    "observer": (
        "u; w in [-1, 1]; b: x+ = x + u, v+ = v + u + (x + w - v)/2",
        {"always": "abs(b.x - b.v) <= 1.01"},
        seen := Induction(
            linear=matrix([[1]], 0.4),
            abstraction=Abstraction(follows={"b.v": {"b.x": ONE}}, ignored=("b.x",)),
        ),
        [
            replace(seen, abstraction=Abstraction(follows=follows, ignored=ignored))
            for follows, ignored in (
                ({}, ("b.x",)),
                ({"b.v": {"b.x": ONE}}, ()),
                ({"b.v": {"b.x": 2 * ONE}}, ("b.x",)),
                ({"b.v": {"b.v": ONE}}, ("b.v",)),
            )
        ],
    ),
    "settling": (
        "u in [0, 1]; b: x+ = x/2 + u, x(0) = 66",
        {"always": "t >= 0.006 implies b.x <= 3.001"},
        settled := Induction(linear=matrix([[1]], 0.4), since=6),
        [replace(settled, since=since) for since in (-1, 0, 5, 7)],
    ),
    "cube root": (
        "u; b: x' = u - x^3",
        iss(),
        Stability(FLOW, root := replace(norm(1, 1), shape="min(b^3, 1)", powers=(ONE / 3,) * 2)),
        [
            Stability(FLOW, replace(root, **change))
            for change in (
                {"gain": Fraction("0.99")},
                {"shape": ""},
                {"powers": (ONE / 2, ONE / 2)},
                {"powers": (ONE / 5, ONE / 5)},
                {"powers": (0 * ONE, ONE)},
            )
        ],
    ),
    "barrier": (
        "u in [-1, 1]; b: x' = u - x^3",
        {"always": "b.x <= 1"},
        Barrier((X - 1,), ONE),
        [
            Barrier(gaps, ONE)
            for gaps in (
                (X - Fraction(1, 2),),
                (X - 2,),
                (X + 1,),
                (X - symbol("u"),),
                (),
                (X - 1, 1 / (X - 5)),
            )
        ],
    ),
    "subspace": (
        TWO_LAGS,
        HIDDEN,
        Relation((OPPOSED,)),
        [
            Relation(),
            Relation(({"b.x": ONE, "b.v": ONE},)),
            Relation(({"b.x": ONE}, {"b.v": ONE})),
            Relation(same=("a.p", "a.q")),
            Relation(same=("b.y",)),
            Relation((OPPOSED,), same=("b.x",)),
            Relation((OPPOSED,), zeros=(X - X2,)),
            Relation(({"b.x": ONE}, {"b.v": ONE}), zeros=(X + V - X2 - V2,)),
            RestRelation(),
        ],
    ),
    "conserved radius": (
        f"{SOURCE}; b: x' = -a.z*v, v' = a.z*x, x(0) = 1, y = x^2 + v^2",
        HIDDEN,
        gap := Relation(
            ({"b.x": ONE}, {"b.v": ONE}), is_flow=True, barrier=Barrier((RADIUS, -RADIUS), ONE)
        ),
        [
            replace(gap, is_flow=False),  # the solver's step does not conserve it
            replace(gap, barrier=Barrier((RADIUS,), ONE)),
            replace(gap, barrier=Barrier((X - X2, X2 - X, V - V2, V2 - V), ONE)),
            replace(gap, directions=()),
        ],
    ),
    "equilibrium": (
        f"{SOURCE}; b: v' = a.q - v, x' = a.q - v, y = x - v",
        AT_REST,
        rest := RestRelation((("b.v", "b.v"),), conserved=(X - V,)),
        [
            replace(rest, conserved=()),
            replace(rest, conserved=(X,)),
            replace(rest, conserved=(X - V, symbol("u"))),
            replace(rest, isolated=(("b.x", "b.x"),)),  # an integrator can rest anywhere
            replace(rest, solved=(("b.v", "b.v"), ("b.x", "b.x"))),
        ],
    ),
    "max-norm": (
        "u; b: x' = 3*u - 2*x",
        iss(gain=2),
        Stability(FLOW, norm("3/2", 2)),
        [
            Stability(FLOW, function)
            for function in (
                norm("1.49", 2),
                norm("3/2", "2.01"),
                norm(3, 1),
                norm(2, 0),
                norm(2, -1),
                norm(1, 1, reach=(2,)),
                norm(2, 1, weights=(0,)),
                norm(2, 1, (), ()),
            )
        ],
    ),
    "other states": (
        "u; w; a: s+ = clamp(s + w, 0.1, 0.5), s(0) = 0.2; b: x+ = x + a.s*(u - x)",
        iss(),
        Stability(
            replace(UPDATE, invariants=(between(Fraction(1, 10), symbol("a.s"), ONE),)),
            norm(1, "0.1"),
        ),
        [
            Stability(UPDATE, norm(1, "0.1")),
            Stability(
                replace(UPDATE, invariants=(eq(symbol("a.s"), Fraction(1, 5)),)), norm(1, "0.2")
            ),
            Stability(replace(UPDATE, invariants=(eq(X, 0),)), norm(0, 1)),
            Stability(FLOW, norm(1, "0.1")),
        ],
    ),
    "quadratic": (
        SPRING,
        iss(BOTH),
        Stability(FLOW, quadratic(P, "0.8", 10, "0.1")),
        [
            Stability(FLOW, function)
            for function in (
                quadratic(P, 2, 10, "0.1"),
                quadratic(P, "0.8", "0.5", "0.1"),
                quadratic(P, "0.8", 10, 2),
                quadratic(np.eye(2), "0.5", 10, "0.1"),
                PowerBounded(X * X, ONE, 2, Fraction(10), Fraction(1, 10)),
                PowerBounded(X * 0 + V * 0, ONE, 2, Fraction(0), ONE),
            )
        ],
    ),
    "linear": (
        SPRING,
        iss(BOTH, gain=1.5),
        Stability(FLOW, matrix(P, 0.2)),
        [
            Stability(FLOW, matrix(*x))
            for x in (
                (P, 0.6),
                (np.eye(2), 0.01),
                ([[1.5, 1], [0, 1]], 0.2),
                (P, np.nan),
                (np.zeros((2, 2)), 0.2),
            )
        ]
        + [Stability(FLOW, Polytopic(matrix(P, 0.2)))],  # true, but its gain is above the claim
    ),
    "cases": (
        "u; k ~ [1, 4]; b: x' = u - k*x",
        iss(),
        Stability(FLOW, ParamCases(((le(K, 2), norm(1, 1)), (ge(K, 2), norm("1/2", 2))))),
        [
            Stability(FLOW, ParamCases(parts))
            for parts in (
                ((ge(K, 2), norm("1/2", 2)),),
                ((ge(X, 0), norm(1, 1)), (le(X, 0), norm(1, 1))),
                (),
            )
        ],
    ),
}


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_right_certificate_is_accepted_and_corrupted_ones_are_refused(tmp_path, name):
    text, check, right, wrong = CERTIFICATES[name]
    assert accepted(tmp_path, text, check, right).verdict == "proved"
    for certificate in wrong:
        with pytest.raises(RefusedError):
            accepted(tmp_path, text, check, certificate)


def test_a_barrier_says_nothing_of_ticks_before_the_start(tmp_path):
    check, barrier = {"always": ["b.x <= 1", "h.y >= 1"]}, Barrier((X - 1, -TICK), ONE)
    with pytest.raises(RefusedError):
        accepted(tmp_path, "b: x' = -x; h@10ms+5ms: y = 1", check, barrier)


def test_linear_bounds_allow_for_cancellation(tmp_path):
    text = f"u in [{2**53}, {2**53 + 2}]; b: x+ = x/2 + (u - {2**53})"  # x reaches 4
    with pytest.raises(RefusedError):
        accepted(tmp_path, text, {"always": "b.x <= 3"}, Induction(linear=matrix([[1]], 0.4)))


def test_a_slow_decay_is_scaled_outside_of_its_comparison_function(tmp_path):
    """x' = -x³ falls as 1/√(2t), and so does 10·b for b' = -100·b³. Neither falls as b does."""
    text, check = "u; b: x' = -x^3", iss()
    function = MaxNorm((ONE,), (Fraction(10),), "min(b^3, 1)", Fraction(0), Fraction(100))
    bound = accepted(tmp_path, text, check, Stability(FLOW, function)).bound
    model = model_of(tmp_path / "diagram.yaml")
    assert (
        "<= 10·b(t) + 0·sup|u|, where b(0) = |x(0)|"
        in bound_formula(model, model.checks[0].claim, bound).text
    )


# For each row above, a small change that makes its claim false.
FALSIFIED = {
    "invariant": ("x/2 + u", "x/2 + 1.01*u"),
    "retuning": ("0, k)", "0, k + 0.01)"),
    "linear reach": ("+ u,", "+ 2*u,"),
    "period": ("+ u)/2", "+ 1.01*u)/2"),
    "horizon": ("x + 1", "x + 1.001"),
    "cycle": ("x + 1, 5)", "x + 1, 5) + (t > 9)/2"),
    "observer": ("v + u +", "v + 1.0001*u +"),
    "settling": ("66", "66.1"),
    "cube root": ("u - x^3", "u + x/100 - x^3"),
    "barrier": ("u - x^3", "u + 0.01 - x^3"),
    "subspace": ("a.q - v", "a.q - 1.01*v"),
    "conserved radius": ("a.z*x", "1.01*a.z*x"),
    "equilibrium": ("x' = a.q - v", "x' = 2*(a.q - v)"),
    "max-norm": ("3*u", "4.01*u"),
    "other states": ("0.1, 0.5", "0, 0.5"),
    "quadratic": ("- v", "+ 0.01*v"),
    "linear": ("- v", "- 0.8*v"),
    "cases": ("[1, 4]", "[0, 4]"),
}


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_search_that_offers_the_proof_of_another_diagram_proves_nothing(
    tmp_path, monkeypatch, name
):
    text, check, right, _ = CERTIFICATES[name]
    monkeypatch.setattr(decision, "_search", lambda *_: Finding(right, "a lie"))
    old, new = FALSIFIED[name]
    assert old in text
    verdict = searched(tmp_path, text.replace(old, new), check)
    assert verdict.verdict == "unknown" and verdict.reason.startswith("the checker refused")


@pytest.mark.parametrize(
    ("broken", "answer", "text", "check"),
    [
        ("safety.k_induction.KInduction.works", True, "b: x+ = x + 1", {"always": "b.x <= 1e9"}),
        (
            "safety.k_induction.houdini_invariants",
            [le(X, 1)],
            "b: x+ = x + 1",
            {"always": "b.x <= 1e9"},
        ),
        ("stability.gain_search.GainSearch.sharpest", norm(1, 1), "u; b: x' = u", iss()),
        ("stability.portfolio._works", True, SPRING, iss(BOTH, gain=1)),
        (
            "invisibility.check._relational_proof",
            Finding(Relation()),
            TWO_LAGS.replace("x + v", "x"),
            HIDDEN,
        ),
        ("invisibility.equilibrium.all_hold", True, f"{SOURCE}; b: x' = a.z - x, y = x", AT_REST),
    ],
)
def test_a_search_that_is_broken_on_purpose_proves_nothing(
    tmp_path, monkeypatch, broken, answer, text, check
):
    monkeypatch.setattr(f"flatloop.verify.{broken}", lambda *_, **__: answer)
    verdict = searched(tmp_path, text, check)
    assert verdict.verdict == "unknown" and verdict.reason.startswith("the checker refused")


@pytest.mark.parametrize("size", [3, 20, 60])
def test_definiteness_is_exact_where_floats_cannot_tell(size):
    rows = np.random.default_rng(size).integers(-9, 10, (size - 1, size))
    singular, eye = rationals(rows.T @ rows), rationals(np.eye(size))
    assert is_positive_definite(singular + eye / 1000)
    assert not is_positive_definite(singular)
    assert not is_positive_definite(singular - eye / 10**30)


@pytest.mark.parametrize("size", [20, 200])
def test_a_large_lyapunov_matrix_must_fall_at_its_rate(size):
    a = 0.9 * np.roll(np.eye(size), 1, axis=0)  # each step keeps nine tenths of the length
    assert stable_system(a, False, matrix(np.eye(size), 0.099)).rate > 0.098
    for p, rate in ((np.eye(size), 0.1 + 1e-12), (np.diag(np.arange(size) + 1.0), 0.05)):
        with pytest.raises(RefusedError):
            stable_system(a, False, matrix(p, rate))
