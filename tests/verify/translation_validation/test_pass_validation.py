"""A slip in any pass is caught, and their real work is accepted."""

from dataclasses import replace

import pytest
from random_diagrams import random_files, save

from flatloop.codegen.passes import cse, float_ranges, pipeline
from flatloop.codegen.passes.pipeline import prepare
from flatloop.model.ir.expr import ONE, TRUE, ZERO, apply, node, number, symbol, walk
from flatloop.model.ir.model import EVERY_TICK, Clock
from flatloop.model.ir.program import TICK
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.translation_validation.pass_validation import PassError, check_passes
from support import model_of

DIAGRAM = """
    params: {w: {value: 3, range: [1, 9]}}
    inputs: {u: {range: [-1, 1]}, v: {}}
    blocks:
      wave: {type: equations, out: {y: sin(w*t)}}
      guard:
        type: equations
        in: {u: u, v: v}
        out:
          y: clamp(1/u, -1, 1) + u if u > 0 else 0.5
          dead: sqrt(v)
          big: v*v
          limited: min(big, 2)
      slow: {type: equations, period: 3 ms, in: {x: plant.x}, out: {y: log(x) - 1}}
      late: {type: transport_delay, delay: 2 ms, in: {u: guard.limited}}
      plant:
        type: equations
        in: {push: wave.y + guard.y + slow.y + late.y}
        state: {x: 1}
        der: {x: push - exp(-w)*x}
    outputs: {x: plant.x, y: {value: slow.y, safe: 2}}
"""


@pytest.fixture
def scheduled(write):
    return schedule(model_of(write(DIAGRAM)))


def key_of(item):
    return getattr(item, "target", None) or item.name


def edited(program, group, key, /, **changes):
    items = list(getattr(program, group))
    (index,) = (i for i, x in enumerate(items) if key_of(x) == key)
    items[index] = replace(items[index], **changes)
    return replace(program, **{group: tuple(items)})


def statement(program, target):
    return next(s for s in program.statements if s.target == target)


def without(program, group, key):
    items = (x for x in getattr(program, group) if key_of(x) != key)
    return replace(program, **{group: tuple(items)})


def carried_if(program, condition):
    _, kept, fresh = statement(program, "wave.y").expr.args
    return edited(program, "statements", "wave.y", expr=node("where", (condition, kept, fresh)))


def reordered(program):
    return replace(program, statements=(*program.statements[1:], program.statements[0]))


def unguarded(program):
    return edited(program, "statements", "guard.y@branch1", expr=ONE / symbol("u"))


def with_a_new_division(program):
    extra = replace(statement(program, "guard.dead"), target="extra", expr=ONE / symbol("u"))
    return replace(program, statements=(*program.statements, extra))


CORRUPTIONS = {
    "an output": (lambda p: edited(p, "outputs", "x", signal="wave.y"), "output 'x'"),
    "a safe value": (lambda p: edited(p, "outputs", "y", safe=ZERO), "outputs have changed"),
    "a range": (lambda p: edited(p, "inputs", "u", high=number(2)), "have changed"),
    "an initial value": (
        lambda p: edited(p, "state_variables", "plant.x", initial=ZERO), "plant.x",
    ),
    "a delay": (
        lambda p: edited(p, "delay_lines", p.delay_lines[0].name, length=3), "does not advance",
    ),
    "a clock": (lambda p: edited(p, "statements", "slow.y", clock=Clock(3, 1)), "output 'y'"),
    "no clock": (lambda p: edited(p, "statements", "slow.y", clock=EVERY_TICK), "output 'y'"),
    "no hold": (lambda p: edited(p, "statements", "slow.y", idle=ZERO), "output 'y'"),
    "a lost memory": (lambda p: without(p, "state_variables", "slow.y@held"), "has no value"),
    "the order": (reordered, "assigned after"),
    "a lost guard": (unguarded, "could fault where"),
    "a new hazard": (with_a_new_division, "could fault where"),
    "a dead hazard dropped": (lambda p: without(p, "statements", "guard.dead"), "guard.dead"),
    "a wrong code": (lambda p: edited(p, "statements", "guard.dead", fault=1), "does not name"),
    "setup that moves": (lambda p: edited(p, "setup", p.setup[0].target, expr=TICK), "setters"),
    "a carry at tick 0": (lambda p: carried_if(p, TRUE), "stale"),
    "a carry past a setter": (lambda p: carried_if(p, apply("gt", TICK, 0)), "stale"),
    "a carry from mid-step": (
        lambda p: edited(p, "state_variables", "wave.y@s4@before", update=symbol("wave.y@s2")),
        "stale",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corrupted_program_is_caught(scheduled, name):
    corrupt, message = CORRUPTIONS[name]
    check_passes(scheduled, prepared := prepare(scheduled))
    with pytest.raises(PassError, match=message):
        check_passes(scheduled, corrupt(prepared))


@pytest.mark.parametrize("target", ["guard.y@branch1", "guard.dead", "guard.big", "plant.x@next"])
def test_a_lost_test_is_caught(scheduled, target):
    prepared = prepare(scheduled)
    assert statement(prepared, target).fault
    with pytest.raises(PassError, match="unseen"):
        check_passes(scheduled, edited(prepared, "statements", target, fault=0))


def test_a_change_to_any_operation_or_constant_is_caught(scheduled):
    prepared, count = prepare(scheduled), 0
    swaps = {"add": "sub", "sub": "add", "mul": "div", "gt": "ge", "min": "max", "sin": "cos"}

    def changed(expr, part):
        if expr is not part:
            return node(expr.op, tuple(changed(arg, part) for arg in expr.args), expr.value)
        return node(swaps[part.op], part.args) if part.args else number(part.value + 1)

    for item in prepared.statements:
        for part in walk(item.expr):
            if part.op in swaps or (part.op == "number" and part is not ZERO):
                wrong = edited(prepared, "statements", item.target, expr=changed(item.expr, part))
                count += 1
                with pytest.raises(PassError):
                    check_passes(scheduled, wrong)
    assert count > 50


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        (cse, "LAZY", ()),
        (pipeline, "insert_fault_checks", lambda program: program),
        (float_ranges, "_result_range", lambda *_: ((1.0, 2.0), False)),
    ],
)
def test_a_bug_in_a_pass_is_caught(write, monkeypatch, module, name, value):
    path = write("inputs: {u: {}}\noutputs: {y: '1/u + 1/u if u > 0 else 0', z: 'min(u*u, 3)'}")
    scheduled = schedule(model_of(path))
    monkeypatch.setattr(module, name, value)
    with pytest.raises(PassError):
        check_passes(scheduled, prepare(scheduled))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(120, 150))
def test_random_diagrams_pass(seed, tmp_path):
    model = model_of(save(random_files(seed, wild=0.08 * (seed % 2)), tmp_path))
    scheduled = schedule(model)
    check_passes(scheduled, prepare(scheduled))
