"""Faults planted in the shipped controllers: what simulation shows broken is never proved."""

import itertools
import random
from collections import Counter, defaultdict
from dataclasses import replace
from fractions import Fraction

import pytest
from claims import THOROUGH
from judge import is_broken

from flatloop.model.analysis.dependencies import cone, equation_of
from flatloop.model.ir.claims import names_read
from flatloop.model.ir.expr import ZERO, node, symbol, walk
from flatloop.model.ir.formulas import replaced
from flatloop.model.ir.model import ModelState
from flatloop.verify.run_checks import verify_check
from support import model_of

# The blocks to mutate, and how many mutants. Those upstream only choose among safe commands.
CONTROLLERS = {
    "servo": (("control", "plant"), 18),
    "incubator": (("thermostat", "box"), 18),
    "slip_explicit_step": (("exact", "implicit"), 18),
    "slip_printed_basis": (("mended",), 28),
    "thrusters": (("allocator",), 18),
    "elbow_controller": (("allocator", "flexor_pulses", "extensor_pulses", "gravity"), 5),
}
# The servo's reference steps only at tick 100.
EFFORTS = {"servo": {"runs": 8, "ticks": 120}, "elbow_controller": {"runs": 2, "ticks": 16}}
# The number of tests among which all the mutants are shared, so that they can run side by side.
BATCHES = dict.fromkeys(CONTROLLERS, 1) | {"elbow_controller": 12 if THOROUGH else 1}
KINDS = ("sign", "gain", "swap", "clamp", "delay")


def changed_equation(model, item, old, new):
    (equation,) = replaced([equation_of(item)], {old: new})
    if item.name in model.signals:
        return replace(model, signals={**model.signals, item.name: replace(item, expr=equation)})
    return replace(model, states={**model.states, item.name: replace(item, update=equation)})


def mutants(model, blocks):
    items = [x for x in (*model.signals.values(), *model.states.values()) if x.block in blocks]
    for item in items:
        for part in (x for x in walk(equation_of(item)) if not x.is_truth and not x.is_constant):
            changes = []
            if part.op == "symbol":
                changes += [("sign", -part), ("gain", part * Fraction(99, 100)), ("gain", part * 2)]
            if part.op in ("sub", "div", "where", "clamp"):
                changes.append(("swap", node(part.op, (*part.args[:-2], *part.args[:-3:-1]))))
            if part.op in ("clamp", "min", "max"):
                changes.append(("clamp", part.args[0]))
            for kind, new in changes:
                yield kind, item.name, changed_equation(model, item, part, new)
            if part.op == "symbol":
                late = ModelState("late", ZERO, part, item.block, item.clock, None, item.position)
                delayed = changed_equation(model, item, part, symbol("late"))
                yield "delay", item.name, replace(delayed, states={**delayed.states, "late": late})


@pytest.mark.parametrize(("name", "batch"), [(n, i) for n in BATCHES for i in range(BATCHES[n])])
def test_no_broken_mutant_is_proved(name, batch):
    blocks, count = CONTROLLERS[name]
    model = model_of(name)
    checks = [c for c in model.checks if c.expect == "proved"]
    effort = EFFORTS.get(name, {"runs": 4, "ticks": 20})
    assert not any(is_broken(model, check, **effort) for check in checks)
    found = list(mutants(model, blocks))
    random.Random(0).shuffle(found)
    turn = defaultdict(itertools.count)
    found.sort(key=lambda mutant: next(turn[mutant[0]]))  # each kind in turn
    chosen = found[batch :: BATCHES[name]] if THOROUGH else found[:count]
    assert len(chosen) >= count and len({kind for kind, _, _ in chosen}) >= len(KINDS) - 1
    verdicts = Counter()
    for kind, signal, mutant in chosen:
        reading = (c for c in checks if signal in cone(mutant, names_read(c)))
        broken = (check for check in reading if is_broken(mutant, check, **effort))
        for check in broken if THOROUGH else filter(None, [next(broken, None)]):
            verdict = verify_check(mutant, check, time_limit=10 if THOROUGH else 5).verdict
            assert verdict != "proved", f"{check.name}, with a {kind} fault in {signal}"
            verdicts[verdict] += 1
    print(f"{name}: {len(chosen)} mutants, broken checks: {dict(verdicts)}")
    assert verdicts["refuted"] >= max(1, verdicts["unknown"])
