"""Lists a model's goals with their claims in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.analysis.domain import can_fault, domain_of
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.analysis.inputs import is_restricted
from flatloop.model.errors import Problem
from flatloop.model.ir.claims import Always, Check, Invisible, Iss, names_cut, names_read
from flatloop.model.ir.expr import TRUE
from flatloop.model.ir.model import EVERY_TICK, Delay, Model, ModelInput, ModelState
from flatloop.model.scheduling.schedule import schedule
from flatloop.verify.checker.cuts import clock_of, cut
from flatloop.verify.checker.goals import DomainGoal, RangeGoal
from flatloop.verify.checker.safety import held_values
from flatloop.verify.phrases import named, quantity, ranges_read, span, written
from flatloop.verify.verdict import Kind, Verdict


def blank_verdict(model: Model, check: Check) -> Verdict:
    """Returns the verdict `unknown`, with the claim and its assumptions filled in."""
    claim = check.claim
    kind: Kind
    if isinstance(claim, Always):
        whose = f" of {check.scope}" if clock_of(model, check.scope) != EVERY_TICK else ""
        condition = check.condition_text or written(model, claim.condition)
        kind, text = "always", f"at every tick{whose}, {condition}"
    elif isinstance(claim, Invisible):
        kind, text = "invisible", _invisible(model, claim)
    else:
        kind, text = "iss", _iss(model, claim, check.condition_text)
    part, held = cut(model, check.scope, names_cut(check)), held_values(model, check)
    if held:
        free = tuple(item for item in model.parameters if item.symbol not in held)
        part = replace(part, model=replace(part.model, parameters=free))
    ranges = ranges_read(part, names_read(check))
    values = tuple(
        f"{model.label(item.name)} held at {quantity(model, item.name, as_float(item.value), 15)}"
        for item in model.parameters
        if item.symbol in held
    )
    given = check.assumption_texts + values + ranges
    return Verdict(
        check.name,
        kind,
        "unknown",
        text,
        check.position,
        check.expect,
        check.description,
        given,
        ranges,
    )


def range_name(model: Model, port: ModelInput) -> str:
    return f"range({model.label(port.name)})"


def range_goals(model: Model) -> Iterator[tuple[RangeGoal, Verdict]]:
    """Yields a goal and its blank verdict for each ranged input of a sub-diagram."""
    for instance in sorted(model.instances.values(), key=lambda instance: instance.name):
        for port in filter(is_restricted, instance.ranges):
            name, position = model.label(port.name), model.signals[port.name].position
            given = ranges_read(cut(model, instance.parent), [port.name])
            claim = f"{name} stays in {span(port)}, the range that {instance.type} asks"
            blank = Verdict(range_name(model, port), "range", "unknown", claim, position)
            yield RangeGoal(instance, port), replace(blank, assumptions=given, ranges=given)


def domain_goals(model: Model, is_advisory: bool) -> Iterator[tuple[DomainGoal, Verdict]]:
    """Yields a goal and its blank verdict for each signal that can fault."""
    stored: list[ModelState | Delay] = [*model.states.values(), *model.delays.values()]
    equations = [(name, equation_of(item)) for name, item in items_of(model).items()]
    equations += [(item.name, item.initial) for item in stored]
    partial = {model.label(name) for name, equation in equations if can_fault(equation)}
    seen = set()
    for statement in schedule(model).statements if partial else ():
        signal, position = statement.origin.signal, statement.origin.position
        goal = DomainGoal(signal, statement.clock)
        if (
            signal in partial
            and goal not in seen
            and (need := domain_of(statement.expr)) is not TRUE
        ):
            seen.add(goal)
            claim = f"{signal} has a value: {written(model, need)}"
            yield (
                goal,
                Verdict(
                    f"domain({signal})",
                    "domain",
                    "unknown",
                    claim,
                    position,
                    is_advisory=is_advisory,
                ),
            )


def misposed(blank: Verdict, problem: Problem) -> Verdict:
    return replace(
        blank, position=problem.position or blank.position, reason=problem.cause, error=problem
    )


def no_wire(model: Model, sources: Sequence[str], targets: Sequence[str]) -> str:
    return f"no wire leads from {named(model, sources)} to {named(model, targets)}"


def _invisible(model: Model, claim: Invisible) -> str:
    text = f"{named(model, claim.of)} is invisible to {named(model, claim.to)}"
    text += " at equilibrium" * claim.at_equilibrium
    return f"{text}, for the same {named(model, claim.given)}" if claim.given else text


def _iss(model: Model, claim: Iss, condition: str) -> str:
    text = f"{named(model, claim.state)} is input-to-state stable"
    text += f" for the input {named(model, claim.input)}" if claim.input else ", with no input"
    text += f", with a gain of at most {written(model, claim.gain)}" if claim.gain else ""
    return f"{text}; it need decay only while {condition}" if claim.decays_while else text
