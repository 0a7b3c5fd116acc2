"""The observers and the monitors against the words of the docs, evaluated by brute force."""

import random
from fractions import Fraction

import numpy as np
import pytest
import yaml

from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.program import TICK
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.safety import safety_problem
from flatloop.verify.code_runs.conditions import Conjunct
from flatloop.verify.code_runs.rounding_errors import RoundingErrors
from flatloop.verify.replay import Stimulus, record
from flatloop.verify.watches import with_watches
from support import model_of

NAMES, TICKS = "abc", 40


def both(x, y):
    """None stands for a value from before the run, which shows nothing."""
    return False if False in (x, y) else None if None in (x, y) else True


def opposite(x):
    return None if x is None else not x


def condition(rng, depth, may_use_prev=True):
    """Returns a condition that looks back: its text, and its truth in a trace at a tick."""
    kind = rng.choice(["and", "or", "not", "for", "last", "since", "prev"]) if depth else "name"
    name, n = rng.choice(NAMES), rng.randrange(5)
    if kind == "prev" and may_use_prev:
        n = rng.choice([1, 1, 2, 11])
        return f"prev({name}, {n}) > 0", lambda run, k: run[name][k - n] > 0 if k >= n else None
    if kind in ("name", "prev"):
        return f"{name} > 0", lambda run, k: run[name][k] > 0
    inner = may_use_prev or kind in ("for", "last", "since")
    (x, p), (y, q) = (condition(rng, rng.randrange(depth), inner) for _ in range(2))
    return {
        "and": (f"({x}) and ({y})", lambda run, k: both(p(run, k), q(run, k))),
        "or": (
            f"({x}) or ({y})",
            lambda run, k: opposite(both(opposite(p(run, k)), opposite(q(run, k)))),
        ),
        "not": (f"not ({x})", lambda run, k: opposite(p(run, k))),
        "for": (
            f"({x}) for at least {n} * tick",
            lambda run, k: k >= n and all(p(run, j) for j in range(k - n, k + 1)),
        ),
        "last": (
            f"({x}) within the last {n} * tick",
            lambda run, k: any(p(run, j) for j in range(max(0, k - n), k + 1)),
        ),
        "since": (
            f"({x}) since ({y})",
            lambda run, k: any(
                q(run, j) and all(p(run, i) for i in range(j + 1, k + 1)) for j in range(k + 1)
            ),
        ),
    }[kind]


def requirement(rng):
    """Returns a text, and the set of ticks at which a trace is seen to break it."""
    kind, n = rng.choice(["now", "within", "for"]), rng.randrange(6)
    x, p = condition(rng, 3, may_use_prev=kind != "now")
    y, q = condition(rng, 2, may_use_prev=kind == "within")
    while "for at least" in y:  # in a consequence it would look ahead
        y, q = condition(rng, 2, may_use_prev=kind == "within")

    def broken(run):
        causes = [k for k in range(TICKS) if p(run, k)]
        if kind == "within":
            spans = ((k, end) for k in causes for end in range(k + n, TICKS))
            return {end for k, end in spans if not any(q(run, j) for j in range(k, end + 1))}
        later = (j for k in causes for j in range(k, k + 1 + n * (kind == "for")))
        return {j for j in later if j < TICKS and not q(run, j)}

    ending = {"now": "", "within": f"within {n} * tick", "for": f"for at least {n} * tick"}[kind]
    return f"{x} implies ({y}) {ending}", broken


def trace(rng, length):
    """Each input changes at a pace of its own, so that both short and long stretches occur."""
    run = {}
    for name in NAMES:
        pace = rng.choice([0.1, 0.3, 0.6])
        run[name] = (rng.randrange(2) + np.cumsum([rng.random() < pace for _ in range(length)])) % 2
    return {name: values.tolist() for name, values in run.items()}


def diagram(folder, text, period, offset):
    inner = {
        "format": 1,
        "step": f"{period} ms",
        "params": {"tick": f"{period} ms"},
        "inputs": {name: {} for name in NAMES},
        "checks": {"claim": {"always": text}},
    }
    (folder / "inner.yaml").write_text(yaml.safe_dump(inner))
    if period == 1:
        return model_of(folder / "inner.yaml")
    timing = {"period": f"{period} ms", "offset": f"{offset} ms"}
    block = {"use": "inner.yaml", "in": {name: name for name in NAMES}, **timing}
    outer = {"format": 1, "step": "1 ms", "inputs": inner["inputs"], "blocks": {"sub": block}}
    (folder / "outer.yaml").write_text(yaml.safe_dump(outer))
    return model_of(folder / "outer.yaml")


def broken_for_the_observers(problem, inputs, length):
    program = with_watches(problem.program, [(problem.claim, problem.clock)], problem.position)
    rows = record(program, Stimulus(length, inputs)).rows
    return {k for k in range(length) if problem.clock.is_due(k) and not rows[k, 0]}


def broken_for_the_monitor(model, parts, columns, ends):
    found, errors = set(), RoundingErrors(model, [], 1e-9, False)
    for start, stop in zip([0, *ends], ends, strict=False):
        piece = {name: values[start:stop] for name, values in columns.items()}
        for part in parts:
            is_false = part.evaluate(piece, start, errors) == 0
            is_clear = part.clearly(False, errors.at_least, errors.margin)[part.back :]
            assert np.array_equal(is_false, is_clear)  # whole numbers leave no doubt
            found.update(part.ticks[is_false].tolist())
    return found


@pytest.mark.parametrize("seed", range(12))
def test_patterns_mean_what_the_docs_say(tmp_path, seed):
    rng, outcomes = random.Random(seed), set()
    for index in range(12):
        text, broken = requirement(rng)
        period, offset = rng.choice([(1, 0), (1, 0), (3, 0), (3, 2)])
        (folder := tmp_path / str(index)).mkdir()
        model = diagram(folder, text, period, offset)
        (check,), length = model.checks, offset + (TICKS - 1) * period + 1
        problem = safety_problem(model, schedule(model), check)
        parts = [Conjunct(x, problem.clock, Fraction(1)) for x in conjuncts(check.claim.condition)]
        for _ in range(3):
            whole = trace(rng, length)
            ticks = broken({name: values[offset::period] for name, values in whole.items()})
            wanted = {offset + k * period for k in ticks}
            inputs = {name: np.array(values, dtype=float) for name, values in whole.items()}
            assert broken_for_the_observers(problem, inputs, length) == wanted, text
            columns = {f"sub.{name}": values for name, values in inputs.items()} | inputs
            columns[TICK.value] = np.arange(length)
            ends = [*sorted(rng.sample(range(1, length), 5)), length]
            assert broken_for_the_monitor(model, parts, columns, ends) == wanted, text
            outcomes.add(bool(wanted))
    assert outcomes == {True, False}
