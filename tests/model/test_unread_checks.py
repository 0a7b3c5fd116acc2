"""Checks that cannot be read: inherited ones that no longer apply, and ambiguous names."""

import re

import pytest

import flatloop
from flatloop.model.errors import InputError
from flatloop.model.ir.expr import symbols_in
from support import invoke, model_of

BASE = """
    duration: 5 ms
    params: {most: 2 A, index: 1, start: [0, 0]}
    inputs: {u: {range: [-1 A, 1 A], default: 0 A}}
    blocks:
      lag: {type: equations, state: {x: start}, next: {x: x/2}}
      spare: {type: equations, state: {z: 0}, next: {z: z/2}}
    outputs: {y: u, w: lag.x}
    checks:
      kept: {always: t >= 0}
      lost: %s
"""
BROKEN = [
    ("{always: spare.z <= 1}", "blocks: {spare: null}", "unknown name 'spare.z'"),
    ("{always: y <= most}", "outputs: {y: null}", "unknown name 'y'"),
    ("{always: y <= most}", "params: {most: null}", "unknown name 'most'"),
    ("{always: y <= most}", "params: {most: 2 V}", "units A and V"),
    ("{always: 'w[index] <= 1'}", "params: {index: 2}", "index 2 is outside"),
    ("{always: t >= 0, assume: y <= most}", "params: {most: 2 V}", "units A and V"),
    ("{always: t >= 0, lemmas: [spare.z < 1]}", "blocks: {spare: null}", "'spare.z'"),
    ("{invisible: {of: spare.z, to: y}}", "blocks: {spare: null}", "'spare.z'"),
    ("{invisible: {of: 'w[0]', to: y, given: 'w[index]'}}", "params: {index: 0}", "also under"),
    ("{iss: {state: lag.x, input: [], gain: index}}", "params: {index: [1, 2]}", "a scalar"),
    ("{iss: {state: lag.x, input: [], lyapunov: index}}", "params: {index: null}", "'index'"),
]


def only_unread(model):
    (unread,) = model.unread_checks
    assert unread.name not in [check.name for check in model.checks]
    return unread


def removal(unread):
    return re.search(r"`(checks: .*?)` in (.*)\.$", unread.problem.hint).groups()


@pytest.mark.parametrize("override", ["", "checks: {lost: {description: Mine.}}"])
@pytest.mark.parametrize(("check", "change", "cause"), BROKEN)
def test_an_inherited_check_that_no_longer_applies_is_set_aside(
    write, check, change, cause, override
):
    base = write(BASE % check, "base.yaml")
    assert not model_of(base).unread_checks
    write("extends: base.yaml", "middle.yaml")
    path = write(f"extends: middle.yaml\n{change}\n{override}")
    model = model_of(path)
    unread = only_unread(model)
    assert [check.name for check in model.checks] == ["kept"]
    assert (unread.name, unread.kind) == ("lost", re.match(r"\{(\w+)", check)[1])
    assert unread.description == "Mine." * bool(override)
    assert "'lost'" in unread.problem.cause and cause in unread.problem.cause
    assert (unread.problem.position.file, unread.problem.position.line) == (str(base), 10)
    line, file = removal(unread)
    assert file == str(path)
    assert not model_of(write(f"extends: middle.yaml\n{change}\n{line}")).unread_checks


@pytest.mark.parametrize(
    "own",
    [
        "mine: {always: typo < 1}",
        "mine: {always: y < 1 V}",
        "lost: {always: spare.z <= 2}",
        "lost: {assume: typo < 1}",
        "lost: {assume: y < 1 V}",
        "lost: {expect: true}",
    ],
)
def test_a_mistake_that_the_loaded_file_writes_is_an_error(write, refusal, own):
    write(BASE % "{always: spare.z <= 1}", "base.yaml")
    said = refusal(f"extends: base.yaml\nblocks: {{spare: null}}\nchecks: {{{own}}}")
    assert "diagram.yaml:3" in said and "base.yaml" not in said


def test_a_setting_breaks_only_the_loaded_files_own_check(write):
    base = write(BASE % "{always: 'w[index] <= 1', expect: refuted}", "base.yaml")
    assert only_unread(model_of(write("extends: base.yaml"), index=2)).expect == "refuted"
    with pytest.raises(InputError, match="index 2 is outside"):
        model_of(base, index=2)


def test_a_sub_diagrams_check_is_removed_in_a_variant_of_it(write):
    base = write(BASE % "{always: 'w[index] <= 1'}", "base.yaml")
    parent = "blocks: {a: {use: %s, index: 2}, b: {use: base.yaml}}"
    model = model_of(write(parent % "base.yaml"))
    assert [check.name for check in model.checks] == ["a.kept", "b.kept", "b.lost"]
    line, where = removal(only_unread(model))
    assert where == f"a new file that extends {base}, and `use` that for the block 'a'"
    part = write("extends: base.yaml", "part.yaml")
    assert removal(only_unread(model_of(write(parent % "part.yaml")))) == (line, str(part))
    write(f"extends: base.yaml\n{line}", "part.yaml")
    assert not model_of(write(parent % "part.yaml")).unread_checks


def test_the_hint_never_says_to_edit_a_shipped_file(write, monkeypatch):
    folder = write(BASE % "{always: 'w[index] <= 1'}", "shipped/base.yaml").parent
    write("extends: base", "shipped/other.yaml")
    monkeypatch.setattr("flatloop.loading.SHIPPED", folder)
    where = removal(only_unread(model_of("other", index=2)))[1]
    assert where == "a new file that extends other, and load that"


def test_commands_that_prove_nothing_go_on(write, tmp_path):
    write(BASE % "{always: spare.z <= 1}", "base.yaml")
    path = write("extends: base.yaml\nblocks: {spare: null}\ndeploy: {accepts_refuted: [lost]}")
    assert len(flatloop.load(path).simulate(backend="python")["t"]) == 6
    for _ in ("built", "cached"):
        done = invoke("run", path, "--backend", "python", "--out", tmp_path / "out.csv")
        assert done.exit_code == 0 and "lost" not in done.stderr
    assert invoke("draw", path, "--out", tmp_path / "out.svg").exit_code == 0
    done = invoke("check", path)
    assert done.exit_code == 0 and "1 check, 1 unread check" in done.stdout
    assert "warning: the check 'lost' no longer applies" in done.stderr


CLASHES = """
    params: {k: 1, tuned: {value: 1, range: [0, 2]}, same: 3, group: {a: 1}}
    inputs: {u: {default: 0}, v: {default: 0}, far: {default: 0}, held: {default: 0}}
    blocks:
      b: {type: equations, in: {v: far}, state: {x: 0, z: [0, 0]}, next: {x: x/2, z: z/2}}
      slow: {type: equations, period: 2 ms, in: {v: held}}
      sub: {use: part.yaml, in: {x: u, y: u}}
    outputs:
      u: [b.x, b.x]
      k: b.x
      tuned: 2*tuned
      pi: b.x
      dt: b.x
      held: slow.v
      v: v
      far: b.v
      same: same
      group: b.x
    checks: {claim: %s}
"""
PART = """
    params: {p: 1}
    inputs: {x: {default: 0}, y: {default: 0}}
    outputs: {x: 2*x, y: y, p: 2*x}
"""


@pytest.mark.parametrize(
    ("check", "name", "other", "lines"),
    [
        ("{always: 'u[1] < 1'}", "u", "input", [2, 8]),
        ("{always: prev(k) < 1}", "k", "param", [1, 9]),
        ("{always: b.x < 1, assume: tuned < 1}", "tuned", "param", [1, 10]),
        ("{always: b.x < 1, lemmas: [b.x < 2, pi < 4]}", "pi", "π", [11]),
        ("{always: dt < 1}", "dt", "between ticks", [12]),
        ("{always: held < 1}", "held", "input", [2, 13]),
        ("{always: sub.x < 1}", "sub.x", "input", [2, 3]),
        ("{always: sub.p < 1}", "sub.p", "param", [1, 3]),
        ("{invisible: {of: u, to: b.x}}", "u", "input", [2, 8]),
        ("{invisible: {of: b.x, to: u}}", "u", "input", [2, 8]),
        ("{invisible: {of: b.x, to: b.z, given: u}}", "u", "input", [2, 8]),
        ("{invisible: {of: sub.y, to: b.x}}", "sub.y", "input", [2, 3]),
        ("{iss: {state: u, input: []}}", "u", "input", [2, 8]),
        ("{iss: {state: b.x, input: u}}", "u", "input", [2, 8]),
        ("{iss: {state: b.x, input: [], while: k > 0}}", "k", "param", [1, 9]),
        ("{iss: {state: b.x, input: [], lyapunov: k*b.x^2}}", "k", "param", [1, 9]),
    ],
)
def test_a_name_with_two_meanings_is_not_guessed(write, check, name, other, lines):
    write(PART, "part.yaml")
    problem = only_unread(model_of(write(CLASHES % check))).problem
    assert re.search(f"'claim' is ambiguous: '{name}' could mean .*{other}.* output", problem.cause)
    assert [int(line) for line in re.findall(r"yaml:(\d+)", problem.cause)] == lines
    assert problem.position.line == 18 and "Rename the output" in problem.hint
    assert ("write `b.x`" in problem.hint) == (name in ("k", "pi", "dt"))


@pytest.mark.parametrize(
    ("check", "read"),
    [
        ("{always: v + far < same}", ["v", "far"]),
        ("{always: sub.y < group + group.a}", ["sub.y", "group@out"]),
        ("{always: 'b.z[k] < 1'}", ["b.z[1]"]),
        ("{invisible: {of: v, to: [k, pi, sub.p, sub.y]}}", ["k@out", "pi@out", "sub.p", "sub.y"]),
        ("{iss: {state: b.x, input: [], gain: tuned}}", ["tuned"]),
    ],
)
def test_a_name_is_clear_if_its_meanings_agree_or_only_one_fits(write, check, read):
    write(PART, "part.yaml")
    (found,) = model_of(write(CLASHES % check)).checks
    expr = getattr(found.claim, "condition", None) or getattr(found.claim, "gain", None)
    assert (symbols_in(expr) if expr else list(found.claim.to)) == read


def test_a_sub_diagrams_own_check_can_be_ambiguous(write):
    write(PART + "    checks: {small: {always: x < 1}}", "part.yaml")
    unread = only_unread(model_of(write("blocks: {sub: {use: part.yaml}}")))
    assert unread.name == "sub.small" and removal(unread)[0] == "checks: {small: null}"


def test_an_ambiguous_name_hides_no_mistake(write, refusal):
    write(PART, "part.yaml")
    assert "unknown name 'typo'" in refusal(CLASHES % "{always: k < typo}")


def test_a_diagram_with_an_ambiguous_check_still_runs(simulate):
    text = """
        inputs: {current: {range: [-1, 1], default: 1}}
        outputs: {current: 10*current}
        checks: {limited: {always: abs(current) <= 1}}
    """
    assert simulate(text)["current"] == [10]


def test_the_hint_for_a_renamed_output_names_the_new_one(write):
    write(BASE % "{always: y <= most}", "base.yaml")
    model = model_of(write("extends: base.yaml\noutputs: {y: null, y2: u}"))
    assert only_unread(model).problem.hint.startswith("Did you mean 'y2'? To remove")
