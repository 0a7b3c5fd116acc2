"""Decides a numerical check: `tested` if the search finds no failure, and never `proved`."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flatloop.model.analysis.dependencies import cone
from flatloop.model.display import amount_text, degrees, milliseconds, show_time
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Margins, NumericalCheck
from flatloop.model.ir.model import Model
from flatloop.model.source import LoadedDiagram
from flatloop.runtime.sweep.box import Side
from flatloop.verify.claim_text import misposed
from flatloop.verify.numerical.margins import MarginsTrial
from flatloop.verify.numerical.simulated import SimulatedTrial
from flatloop.verify.numerical.trial import Trial, whole_names
from flatloop.verify.phrases import listed
from flatloop.verify.solver.prover import OutOfTimeError
from flatloop.verify.verdict import Verdict, WorstCase

_MOST_REPLAYS = 3


def trial_for(diagram: LoadedDiagram, check: NumericalCheck, outer: Sequence[Side] = ()) -> Trial:
    kind = MarginsTrial if isinstance(check.claim, Margins) else SimulatedTrial
    return kind(diagram, check, outer)


def decide_numerically(diagram: LoadedDiagram, check: NumericalCheck, time_limit: float) -> Verdict:
    blank, deadline = _blank_verdict(diagram.model, check), time.process_time() + time_limit
    try:
        trial = trial_for(diagram, check)
        trial.deadline = deadline
        return _decided(trial, blank)
    except InputError as error:
        problem = error.at(check.position).problems[0]
        return misposed(blank, replace(problem, hint=f"{problem.hint} {check.removal}".strip()))
    except OutOfTimeError:
        return replace(blank, reason=f"it ran out of time, at the limit of {time_limit:g} s")


def _decided(trial: Trial, blank: Verdict) -> Verdict:
    tried = trial.search()
    order, fails = tried.worst_first(), bool(tried.fails.any())
    for index in order[tried.fails[order]][:_MOST_REPLAYS] if fails else order[:1]:
        point = tried.points[index]
        if (seen := trial.observed(point, fails)).counterexample:
            break
    place = listed(f"{name} = {text}" for name, text in trial.readable(point).items())
    text = f"{place} gives {seen.text}" if place else seen.text
    verdict = replace(
        blank,
        method=_method(trial, len(tried.points)),
        runs=len(tried.points),
        worst_case=WorstCase(trial.values_at(point), seen.values, text),
        skips_own_values=not all(x.covers(x.own) for x in trial.check.scenario.varied),
        warnings=(*_doubts(trial), *seen.warnings),
    )
    if seen.counterexample:
        return replace(verdict, verdict="refuted", counterexample=seen.counterexample)
    return replace(verdict, reason=seen.doubt) if fails else replace(verdict, verdict="tested")


def _method(trial: Trial, count: int) -> str:
    text = f"{count} {trial.counted}{'s' * (count != 1)}"
    if isinstance(trial, SimulatedTrial) and trial.model.duration is not None:
        text += f" of {show_time(trial.model.duration)}"
    text += ", with the emulated plant" * (trial.closed is not trial.diagram)
    text += ": corners, a space-filling sample and an optimiser" * (count > 1)
    stepped = [f"{x.name} takes {len(x.levels)} values" for x in trial.box.sides if x.levels[1:]]
    return "; ".join([text, *stepped])


def _doubts(trial: Trial) -> Iterator[str]:
    """Yields the ways in which a check may say less than it seems to."""
    model = trial.box.first
    read = set(cone(model, trial.names_read(model)))
    unread = {item.name for item in model.parameters if item.symbol not in read}
    for varied in trial.check.scenario.varied:
        if varied.name in unread:
            yield f"{varied.name} is varied, but cannot affect what is checked"
        elif not varied.covers(varied.own):
            yield f"the diagram's own value of {varied.name} is outside the range that is checked"


def _blank_verdict(model: Model, check: NumericalCheck) -> Verdict:
    claim, scenario = check.claim, check.scenario
    text = f"in simulation, {check.condition_text}"
    if isinstance(claim, Margins):
        least = [f"a gain margin of {claim.gain:g}"] * (claim.gain > 1)
        least += [f"a phase margin of {degrees(claim.phase, 3)}"] * bool(claim.phase)
        least += [f"a delay margin of {milliseconds(claim.delay)}"] * bool(claim.delay)
        text = f"the loop through {model.label(claim.at)} is stable at its equilibrium"
        text += f", with at least {', '.join(least)}" * bool(least)
    whole = whole_names(model, check)
    ranges = tuple(
        f"{x.name} from {amount_text(x.low, x.unit, 6)} to {amount_text(x.high, x.unit, 6)}"
        + ", in whole numbers" * (x.name in whole)
        for x in scenario.varied
    )
    forced = (f"{model.label(name)} = {model.show(value)}" for name, value in scenario.forced)
    return Verdict(
        check.name, "margins" if isinstance(claim, Margins) else "simulated", "unknown", text,
        check.position, check.expect, check.description, (*ranges, *forced),
    )  # fmt: skip
