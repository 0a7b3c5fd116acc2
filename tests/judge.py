"""Simulation as the judge of a claim: the reference interpreter, not the verifier's search."""

import random
from dataclasses import replace
from fractions import Fraction

from reference import evaluate, run_model

from flatloop.model.analysis.evaluation import as_float
from flatloop.model.ir.claims import Always, Invisible
from flatloop.model.ir.expr import number, symbols_in, walk
from flatloop.model.ir.formulas import replaced
from flatloop.verify.checker.cuts import cut, restricted
from flatloop.verify.claim_text import names_cut, names_read
from flatloop.verify.margins import broken_by

CLEARLY = 1e-7


def _value(rng, item):
    low, high = as_float(item.low) if item.low else -20, as_float(item.high) if item.high else 20
    low, high = min(low, high), max(low, high)
    return rng.choice([low, high, rng.uniform(low, high), rng.uniform(low, high)])


def _inputs(rng, items, ticks):
    hold = rng.choice([1, 4, ticks])
    rows = [{item.name: _value(rng, item) for item in items} for _ in range(0, ticks, hold)]
    return [rows[tick // hold] for tick in range(ticks)]


def _rows(model, names, inputs):
    return [dict(zip(names, row, strict=True)) for row in run_model(model.recording(names), inputs)]


def _is_false(condition, rows, tick):
    earlier = [expr for expr in walk(condition) if expr.op == "prev"]
    if earlier and tick == 0:
        return False
    values = {e: number(Fraction(evaluate(e.args[0], rows[tick - 1]))) for e in earlier}
    return evaluate(broken_by(replaced([condition], values)[0], Fraction(CLEARLY)), rows[tick])


def is_broken(model, check, runs=4, ticks=30, gain=None):
    """Whether some seeded run breaks a check that has no assumptions. `gain` is one for `iss`."""
    claim, rng = check.claim, random.Random(1)
    part = cut(model, check.scope, names_cut(check))
    names = list(dict.fromkeys([*names_read(check), *names_cut(check)]))
    cone = restricted(part.model, names)
    for _ in range(runs):
        params = (replace(p, value=number(Fraction(_value(rng, p)))) for p in cone.parameters)
        tuned, inputs = replace(cone, parameters=tuple(params)), _inputs(rng, cone.inputs, ticks)
        if isinstance(claim, Always):
            rows = _rows(tuned, symbols_in(claim.condition), inputs)
            found = any(_is_false(claim.condition, rows, tick) for tick in range(len(rows)))
        elif isinstance(claim, Invisible):
            moved = [item for item in cone.inputs if item.name in map(part.input_of, claim.of)]
            others = [a | b for a, b in zip(inputs, _inputs(rng, moved, ticks), strict=True)]
            pairs = zip(*(_rows(tuned, claim.to, fed) for fed in (inputs, others)), strict=False)
            found = any(abs(a[n] - b[n]) > CLEARLY * (1 + abs(a[n])) for a, b in pairs for n in a)
        else:
            found = _passes_gain(tuned, claim, inputs, gain)
        if found:
            return True
    return False


def _passes_gain(model, claim, inputs, gain):
    """From rest, where the decaying part of the bound is zero."""
    gain = as_float(claim.gain) if gain is None and claim.gain else gain
    states = {
        n: replace(s, initial=number(0)) if n in claim.state else s for n, s in model.states.items()
    }
    peak = 0
    for row in _rows(replace(model, states=states), claim.state + claim.input, inputs):
        peak = max([peak, *(abs(row[name]) for name in claim.input)])
        if gain is not None and any(
            abs(row[n]) > (gain + CLEARLY) * peak + CLEARLY for n in claim.state
        ):
            return True
    return False
