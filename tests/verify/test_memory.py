"""Verdicts from an earlier run or from another use of a sub-diagram equal those made afresh."""

import json
import os
import pickle
import random
import sys
from dataclasses import replace

import pytest
from claims import THOROUGH

import flatloop
from flatloop.runtime import cache
from flatloop.runtime.compiler import CompilerError
from flatloop.verify import decision, memory
from flatloop.verify.checker.decide import Checker
from support import invoke, model_of

PART = """
params: {limit: {value: 2, range: [1, 2]}}
inputs: {u: {range: [-1, 1]}}
blocks:
  lag: {type: equations, period: 2 ms, in: {u: u}, state: {x: 0}, next: {x: x/2 + u}}
  top: {type: equations, in: {u: u}, state: {x: 0}, next: {x: "clamp(9*u, -limit, limit)"}}
outputs: {y: lag.x}
checks:
  small: {always: abs(lag.x) <= 2}
  capped: {always: top.x <= limit}
  stable: {iss: {state: lag.x, input: u, gain: 2}}
"""
WHOLE = """
duration: 20 ms
inputs: {w: {range: [-1, 1], default: 0}}
blocks:
  a: {use: part.yaml, in: {u: w}}
  b: {use: part.yaml, in: {u: -w}}
  plant: {type: equations, in: {u: a.y}, state: {x: 0}, der: {x: 900*(u - x)}}
  other: {type: equations, in: {u: w}, out: {y: 3*u, z: 1/(2 + u)}}
checks:
  follows: {always: abs(plant.x) <= 2}
  apart: {always: other.y <= 3}
"""


@pytest.fixture
def path(write, tmp_path, monkeypatch):
    monkeypatch.setenv("FLATLOOP_CACHE", str(tmp_path / "cache"))
    write(PART, "part.yaml")
    return write(WHOLE, "whole.yaml")


@pytest.fixture
def work(monkeypatch):
    """Notes the name of each goal that the checker is asked about, and counts the searches."""
    checked, searches, accept, search = [], [], Checker.accept, decision._search
    monkeypatch.setattr(Checker, "accept", lambda *x: checked.append(x[3].name) or accept(*x))
    monkeypatch.setattr(decision, "_search", lambda *x: searches.append(x[1]) or search(*x))
    return checked, searches


def edit(path, old, new):
    (file,) = (x for x in path.parent.glob("*.yaml") if old in x.read_text())
    file.write_text(file.read_text().replace(old, new, 1))


def verified(path, **options):
    return flatloop.load(path).verify(**options)


def test_a_sub_diagram_is_proved_once_and_each_use_keeps_its_own_params(path, work):
    verdicts = verified(path, cache=False)
    assert verdicts and [x for x in work[0] if x.startswith("b.")] == []
    assert [verdicts[f"{x}.capped"].constant_params for x in "ab"] == [("a.limit",), ("b.limit",)]
    assert verdicts["b.stable"].gain == 2 and verdicts["b.stable"].code_runs
    assert not list(cache.cache_folder().glob("*.verdicts"))


def test_uses_that_differ_in_a_constant_share_nothing(write):
    write(PART.replace("x/2", "x*keep").replace("params: {", "params: {keep: 0.5, "), "part.yaml")
    verdicts = verified(write(WHOLE.replace("in: {u: -w}", "keep: 0.51, in: {u: -w}")))
    found = [verdicts[f"{use}.{name}"].verdict for use in "ab" for name in ("small", "stable")]
    assert found == ["proved", "proved", "refuted", "refuted"]


def test_an_edit_has_only_the_claims_that_read_it_proved_again(path, work):
    first = verified(path)
    work[0].clear()
    assert verified(path) == first and not work[0]
    edit(path, "blocks:\n  a:", "# only the lines move\nblocks:\n  a:")
    assert verified(path)["apart"].position.line == first["apart"].position.line + 1
    edit(path, "value: 2", "value: 1.5")
    assert verified(path) and not work[0]
    edit(path, "y: 3*u", "y: 2*u")
    assert verified(path) and work[0] == ["apart"]


EDITS = [
    ("x/2 + u", "x/2 + 1.001*u"),
    ("lag.x) <= 2", "lag.x) <= 1.9"),
    ("gain: 2", "gain: 1.9"),
    ("u: {range: [-1, 1]}", "u: {range: [-1, 1.1]}"),
    ("w: {range: [-1, 1]", "w: {range: [-2, 1]"),
    ("range: [1, 2]", "range: [-1, 2]"),
    ("{u: -w}", "{u: 1 - w}"),
    ("state: {x: 0}, next: {x: x/2", "state: {x: 3}, next: {x: x/2"),
    ("duration: 20 ms", "duration: 200 ms\nstep: 2 ms\nsolver: euler"),
    ("other.y <= 3}", "other.y <= 3, assume: w > 1}"),
]


@pytest.mark.filterwarnings("ignore:.*is too long for")
@pytest.mark.parametrize(("old", "new"), EDITS if THOROUGH else EDITS[1::2])
def test_a_stale_proof_never_outlives_an_edit_that_breaks_it(path, old, new):
    assert verified(path)
    if "step" in new:
        path.write_text(path.read_text().replace("step: 1 ms\n", ""))
    edit(path, old, new)
    warm, cold = verified(path), verified(path, cache=False)
    assert not warm and [x.verdict for x in warm] == [x.verdict for x in cold]


def test_a_search_starts_from_the_old_certificate(write, monkeypatch):
    text = """
        inputs: {u: {range: [0, 1]}}
        blocks:
          b:
            type: equations
            in: {go: u > 0.5}
            state: {free: 5, used: 0}
            out: {move: (go and free >= 1) - (not go and used >= 1)}
            next: {free: free - move, used: used + move}
        checks: {claim: {always: b.used <= 5}}
    """
    assert "PDR" in verified(write(text))["claim"].method
    monkeypatch.setattr("flatloop.verify.safety.pdr.Pdr.search", lambda *_: pytest.fail("searched"))
    assert "PDR" in verified(write(text.replace("u > 0.5", "u > 0.7")))["claim"].method
    monkeypatch.undo()
    assert verified(write(text.replace("free >= 1", "free >= 0")))["claim"].verdict == "refuted"


def stored():
    (file,) = cache.cache_folder().glob("*.verdicts")
    return file


def restore(content):
    """Stores other content as if it were intact."""
    cache.replace(stored().name.partition("-")[0], ".verdicts", content)


@pytest.mark.parametrize("damage", ["cut", "flipped", "nonsense", "cut entries", "swapped", "code"])
def test_a_damaged_entry_gives_no_verdict(path, work, monkeypatch, damage):
    first = verified(path)
    data, asked = bytearray(stored().read_bytes()), list(work[0])
    names, entries = zip(*pickle.loads(data), strict=True)
    if damage == "cut":
        stored().write_bytes(data[:-1])
    elif damage == "flipped":
        data[random.Random(0).randrange(len(data))] ^= 1
        stored().write_bytes(data)
    elif damage == "code":
        monkeypatch.setattr(memory, "_CODE_AT_START", "another release")
    else:
        changed = entries[1:] + entries[:1] if damage == "swapped" else [x[:-9] for x in entries]
        restore(b"?" if damage == "nonsense" else pickle.dumps([*zip(names, changed, strict=True)]))
    work[0].clear()
    assert verified(path) == first and work[0] == asked


def test_generate_runs_the_checker_on_the_remembered_certificates(path, work, tmp_path):
    assert verified(path)
    asked = list(work[0])
    for noted in work:
        noted.clear()
    flatloop.load(path).generate("python", tmp_path / "out")
    assert work == (asked, [])


@pytest.mark.parametrize(
    "command", [("generate", "--target", "c", "--out", "c"), ("deploy", "--emulate")]
)
def test_a_forged_verdict_does_not_get_past_generate_or_deploy(write, monkeypatch, command):
    text = "duration: 10 ms\noutputs: {y: t}\nchecks: {never: {always: y < 0.001}}"
    true = write(text.replace("y < 0.001", "y >= 0"))
    monkeypatch.chdir(true.parent)
    (goal,) = (model := model_of(true)).checks
    proof = decision.decide(model, goal, verified(true, cache=False)[0], 60)
    forged = replace(proof, verdict=replace(proof.verdict, obligations=()))
    monkeypatch.setattr(memory.Memory, "recall", lambda *_: forged)
    result = invoke(command[0], write(text), *command[1:])
    assert result.exit_code == 1 and "refuted never" in result.output


def test_the_command_can_ignore_the_cache_and_exports_from_a_warm_one(path, work, tmp_path):
    first = invoke("verify", path, "--json").stdout
    work[0].clear()
    assert invoke("verify", path, "--json").stdout == first and not work[0]
    assert invoke("verify", path, "--json", "--no-cache").stdout == first and work[0]
    assert invoke("verify", path, "--export", tmp_path / "steps").exit_code == 0
    assert len(os.listdir(tmp_path / "steps")) >= len(json.loads(first)["checks"])


def test_the_key_covers_every_module_that_verifies(path):
    verified(path)
    folders = {cache.origin(f"flatloop{name}").parent for name in cache._OWN_PACKAGES}
    names = [name for name in list(sys.modules) if name.startswith("flatloop.verify")]
    assert names and all(folders & {*cache.origin(name).parents} for name in names)


def test_an_unknown_that_an_unrelated_fault_caused_is_not_remembered(write):
    text = """
        step: 1 s
        inputs: {u: {range: [0, 100], default: 0}}
        blocks: {c: {type: equations, in: {u: u}, state: {x: 0}, next: {x: u}}}
        outputs: {y: sqrt(0.5 - t)}
        checks: {limited: {always: not (37.123 < c.x*3 < 37.124)}}
    """
    assert verified(write(text))["limited"].verdict == "unknown"
    assert verified(write(text.replace("0.5 - t", "0.5 + t")))["limited"].verdict == "refuted"


@pytest.mark.filterwarnings("ignore:.*(running sum|float32|stalls)")
def test_runs_that_a_failing_compiler_cut_short_are_not_remembered(write, monkeypatch):
    path = write("""
        duration: 1 s
        blocks: {c: {type: equations, state: {x: 1}, next: {x: x + 1e-9}, out: {moved: x > 1}}}
        checks: {moves: {always: t > 0 implies c.moved}}
    """)

    def fail(*_):
        raise CompilerError("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr("flatloop.runtime.loops.build_library", fail)
        assert "the disk is full" in verified(path, float32=True)["moves"].code_runs
    assert verified(path, float32=True)["moves"].verdict == "refuted"
