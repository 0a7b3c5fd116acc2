"""Simulation as the judge of a verdict. It shares no code with the verifier.

A proof is wrong if a seeded run of the reference interpreter breaks the claim. A refutation is
wrong unless its saved files, run on the generated code, show what it says.
"""

import math
import random
import shlex
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import yaml
from claim_runs import ClaimRuns, differ, holds, value_at, within
from reference import evaluate

from flatloop.arguments import read_feed
from flatloop.model.ir.claims import Always, Check, Invisible, Iss
from flatloop.model.ir.expr import combine, symbol
from flatloop.runtime.result import Fault
from flatloop.runtime.simulate import count_ticks, simulate
from support import model_of

CLEARLY, ROUNDING = 1e-7, 1e-13
# A run that breaks a differential equation's claim must do so at both of these finer steps.
FINER, FINER_SLACK = (3, 96), 2e-3
# These stand in for what a proof of `iss` does not report.
LARGEST_GAIN, LARGEST_OVERSHOOT = 1e9, 300
TICKS_TO_REST = 200


def objection(model, verdict, **effort):
    """Says what is wrong with a verdict on the model, or returns None."""
    if verdict.verdict == "proved" and is_broken(model, _check(model, verdict), verdict, **effort):
        return "it is proved, and a run breaks it"
    if verdict.verdict == "refuted" and (flaw := _flaw(model, verdict)):
        return f"it is refuted, but {flaw}"
    return None


def _port(model, verdict):
    ports = ((block, port) for block in model.instances.values() for port in block.ranges)
    return next((b, p) for b, p in ports if verdict.name == f"range({model.label(p.name)})")


def _check(model, verdict):
    """Returns the check of a verdict. A range or a domain gets one that is made here."""
    if verdict.kind == "range":
        block, port = _port(model, verdict)
        scope, condition = block.parent, combine("and", within(port))
    elif verdict.kind == "domain":
        names = [*model.signals, *model.states]
        (name,) = (n for n in names if verdict.name == f"domain({model.label(n)})")
        scope, condition = "", symbol(name)
    else:
        return next(check for check in model.checks if check.name == verdict.name)
    return Check(verdict.name, scope, Always(condition), (), "proved", verdict.position)


def _runs_of(model, check, verdict):
    is_range = verdict is not None and verdict.kind == "range"
    return ClaimRuns(model, check, _port(model, verdict)[0].clock if is_range else None)


def is_broken(model, check, proof=None, runs=10, ticks=36):
    """Tells whether a seeded run breaks a check, or anything more that its `proof` reports."""
    source, claim, rng = _runs_of(model, check, proof), check.claim, random.Random(1)
    drawn = list(source.draws(rng, runs, ticks))
    if proof and proof.holds_when_retuned:
        drawn += source.draws(rng, runs, ticks, retune=True)
    if proof and proof.kind == "domain":
        return any(len(source.simulate(run)) < ticks for run in drawn)
    if isinstance(claim, Always):
        breaks, trials = _is_false, drawn
    elif isinstance(claim, Iss):
        breaks, trials = _passes_bound, _from_rest(claim, drawn)
        trials += _released(source, rng, drawn) if proof else []
    elif claim.at_equilibrium:
        steady = [source.draw(rng, TICKS_TO_REST, TICKS_TO_REST, steady=True) for _ in range(5)]
        breaks, trials = _rests_apart, _pairs(source, steady[:-1], steady[1:])
    else:
        breaks, trials = _leaks, _pairs(source, drawn, [*drawn[1:], drawn[0]])
    is_flow = proof and proof.subject == "differential equation"
    steps, slack = (FINER, FINER_SLACK) if is_flow else ((1,), CLEARLY)
    return any(all(breaks(source, x, proof, n, slack) for n in steps) for x in trials)


def tightest_limit(model, check, runs=10, ticks=36):
    """Returns the least gain, or the least `b` of a claim `a <= b`, that the seeded runs allow."""
    source, claim = ClaimRuns(model, check), check.claim
    drawn, seen = list(source.draws(random.Random(1), runs, ticks)), []
    if isinstance(claim, Iss):
        for rows in map(source.rows, _from_rest(claim, drawn)):
            pairs = zip(_sizes(claim, rows), _peaks(claim, rows), strict=True)
            seen += [size / peak for size, peak in pairs if peak]
    else:
        for rows in map(source.rows, drawn):
            seen += [value_at(claim.condition.args[0], rows, k) for k in range(len(rows))]
    return max((value for value in seen if value is not None), default=0)


def _is_false(source, run, proof, finer, slack):
    rows = source.rows(run, finer)
    return not all(holds(source.claim.condition, rows, k, slack) for k in range(len(rows)))


def _pairs(source, runs, others):
    """Pairs each run with a copy that takes `of` from the other run."""
    both = zip(runs, others, strict=True)
    return [(run, source.with_values(run, source.claim.of, other)) for run, other in both]


def _any_differs(names, one, other, slack):
    return any(differ(one[name], other[name], slack) for name in names)


def _leaks(source, pair, proof, finer, slack):
    shared = [name for name in source.tied if name not in source.claim.of]
    both = zip(*(source.rows(run, finer) for run in pair), strict=False)
    alike = takewhile(lambda rows: not _any_differs(shared, *rows, ROUNDING), both)
    return any(_any_differs(source.claim.to, *rows, slack) for rows in alike)


def _is_at_rest(source, rows):
    last = rows[-2 * source.clock_cycle()[0] - 4 :]
    return not any(_any_differs(source.states, row, last[-1], CLEARLY) for row in last)


def _rests_apart(source, pair, proof, finer, slack):
    both = [source.simulate(run, finer)[::finer] for run in pair]
    if any(len(rows) < TICKS_TO_REST or not _is_at_rest(source, rows) for rows in both):
        return False
    ends = [rows[-1] for rows in both]
    is_assumed = all(source.count_assumed([end], CLEARLY) for end in ends)
    return is_assumed and _any_differs(source.claim.to, *ends, FINER_SLACK)


def _from_rest(claim, runs):
    return [replace(run, initial=dict.fromkeys(claim.state, 0)) for run in runs]


def _released(source, rng, runs):
    """Returns runs with no input: two from rest, and longer ones that start away from it."""
    claim = source.claim
    quiet = [source.with_values(run, claim.input) for run in [*runs[:3], runs[-1]]]
    starts = [{n: rng.choice([1, -1, rng.uniform(-1, 1)]) for n in claim.state} for _ in quiet]
    away = [replace(r, feed=r.feed * 3, initial=x) for r, x in zip(quiet, starts, strict=True)]
    return _from_rest(claim, quiet[:2]) + away


def _sizes(claim, rows):
    return [max(abs(row[name]) for name in claim.state) for row in rows]


def _peaks(claim, rows):
    """Yields sup|u| up to each row."""
    peak, names = 0, [key for name in claim.input for key in (name, f"{name} midway")]
    for row in rows:
        yield (peak := max([peak, *(abs(row.get(name, 0)) for name in names)]))


def _decay_times(source, rows):
    """Yields, for each row, a time for which the bound has certainly been decaying.

    A sampled loop decays once in each cycle of its clocks, so a part of a cycle does not count.
    """
    (cycle, offset), during = source.clock_cycle(), source.claim.decays_while
    streak, ticks = 0, -cycle - offset
    for row in rows:
        streak = streak + source.clock.period if not during or evaluate(during, row) else 0
        yield max(ticks, 0) * float(source.model.step)
        ticks += source.clock.period * (not during or streak >= 2 * cycle)


def _passes_bound(source, run, proof, finer, slack):
    claim, rows = source.claim, source.rows(run, finer)
    gain, overshoot, rate = (proof.gain, proof.overshoot, proof.decay_rate) if proof else [None] * 3
    gain, rate = LARGEST_GAIN if gain is None else gain, rate or 0
    if claim.gain and rows:
        gain = min(gain, max(evaluate(claim.gain, row) for row in rows))
    start = max(map(abs, run.initial.values())) * (overshoot or LARGEST_OVERSHOOT)
    seen = zip(_sizes(claim, rows), _peaks(claim, rows), _decay_times(source, rows), strict=True)
    if proof and proof.bound and (powers := set(proof.bound.powers)) != {1}:
        gain = float(proof.bound.gain)
        seen = ((size, max(peak ** float(x) for x in powers), time) for size, peak, time in seen)
    bounds = ((size, start * math.exp(-rate * time) + gain * peak) for size, peak, time in seen)
    return any(size > bound and differ(size, bound, slack) for size, bound in bounds)


class _Replay:
    """One saved run of a counterexample, as its command describes it."""

    def __init__(self, command):
        _, _, path, *words = shlex.split(command)
        options = list(zip(words[::2], words[1::2], strict=True))
        settings = dict(value.split("=") for option, value in options if option == "--set")
        self.written = yaml.safe_load(Path(path).read_text())
        self.model = model_of(path, **settings)
        self.feed = read_feed(self.model, dict(options).get("--input"))

    def rows(self, source, ticks=None, feed=None):
        """Returns the rows of the generated code, and whether a fault ended them."""
        names = list(dict.fromkeys(source.shown))
        model = self.model.with_outputs({f"seen{i}": symbol(n) for i, n in enumerate(names)})
        ticks, has_fault = ticks or count_ticks(model), False
        try:
            backend = "python" if ticks < 5000 else "c"
            result = simulate(model, (ticks - 1) * model.step, feed or self.feed, backend)
        except Fault as fault:
            result, has_fault = fault.result, True
        columns = zip(*(result[f"seen{i}"].tolist() for i in range(len(names))), strict=True)
        return source.at_ticks([dict(zip(names, row, strict=True)) for row in columns]), has_fault


def _flaw(model, verdict):
    """Says why a counterexample does not refute its claim, or returns None."""
    source = _runs_of(model, _check(model, verdict), verdict)
    claim, replays = source.claim, list(map(_Replay, verdict.counterexample.commands))
    is_weak = isinstance(claim, Invisible) and claim.at_equilibrium
    if any({*replay.written.get("force", ())} - {*source.cut} for replay in replays):
        return "its run forces a signal that is not cut"
    if any("initial" in r.written for r in replays) and not (is_weak or isinstance(claim, Iss)):
        return "its run does not start from the initial state"
    if is_weak:
        return _flaw_at_rest(source, *replays)
    runs, faults = zip(*(replay.rows(source) for replay in replays), strict=True)
    if verdict.kind == "domain":
        return None if faults[0] else "its run has no fault"
    if any(not rows or source.count_assumed(rows, CLEARLY) < len(rows) for rows in runs):
        return "its run does not meet the assumptions"
    if not all(holds(c, [row], 0, ROUNDING) for c in source.ranges for x in runs for row in x):
        return "its run leaves the range of an input"
    if isinstance(claim, Iss):
        return _flaw_in_growth(claim, runs[0])
    if isinstance(claim, Invisible):
        return _flaw_in_pair(source, *runs)
    is_shown = not holds(claim.condition, runs[0], len(runs[0]) - 1, ROUNDING)
    return None if is_shown else "the claim is true at the end of its run"


def _flaw_in_pair(source, one, other):
    shared = {*source.free, *source.tied, *source.params} - {*source.claim.of}
    if any(_any_differs(shared, *rows, ROUNDING) for rows in zip(one, other, strict=True)):
        return "its runs differ in more than `of`"
    return None if _any_differs(source.claim.to, one[-1], other[-1], ROUNDING) else "`to` agrees"


def _flaw_at_rest(source, first, second):
    ticks = count_ticks(first.model) + TICKS_TO_REST
    runs = [replay.rows(source)[0] for replay in (first, second)]
    if not all(_is_at_rest(source, rows) for rows in runs):
        return "its runs are not at rest"
    if not all(source.count_assumed(rows[-1:], CLEARLY) for rows in runs):
        return "its runs do not meet the assumptions"
    # Two equilibria may differ only because an integrator was started at two values.
    moved = first.rows(source, ticks, second.feed)[0]
    is_back = not _any_differs(source.claim.to, runs[0][-1], moved[-1], 1e-10)
    if is_back and _is_at_rest(source, moved):
        return "`to` comes to the same rest if both runs have the same start"
    return _flaw_in_pair(source, *(rows[-1:] for rows in runs))


def _flaw_in_growth(claim, rows):
    sizes, (*_, peak) = _sizes(claim, rows), _peaks(claim, rows)
    gain = evaluate(claim.gain, rows[-1]) if claim.gain else LARGEST_GAIN
    if sizes[0] == 0 and sizes[-1] > gain * peak * (1 + ROUNDING):
        return None
    count = len(rows)
    early, late = max(sizes[count // 4 : count // 2] or sizes[:1]), max(sizes[count * 3 // 4 :])
    if late > 1.2 * early and (late > gain * peak or not claim.gain):
        return None
    if late < 0.98 * early or late <= gain * peak:
        return "in its run the state decays, or stays within the gain"
    if claim.decays_while and not any(evaluate(claim.decays_while, r) for r in rows[count // 2 :]):
        return "its run does not meet `while`"
    return None
