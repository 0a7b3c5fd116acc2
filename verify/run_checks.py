"""Runs every check of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from flatloop.model.analysis.dependencies import cone
from flatloop.model.errors import InputError, Problems
from flatloop.model.ir.claims import Always, Check, Invisible
from flatloop.model.ir.model import Model
from flatloop.verify import phrases
from flatloop.verify.checker.cuts import clock_of, cut, ports_of
from flatloop.verify.checker.program_transforms import ticks_back
from flatloop.verify.claim_text import blank_verdict, names_cut, names_read
from flatloop.verify.invisibility.check import check_invisible
from flatloop.verify.safety.always import (
    check_always,
    check_domain,
    check_range,
    domain_problems,
    range_condition,
)
from flatloop.verify.safety.problem import Fact
from flatloop.verify.solver.prover import OutOfTimeError, Prover
from flatloop.verify.stability.check import check_iss
from flatloop.verify.verdict import Verdict
from flatloop.verify.verdicts import Verdicts

TIME_LIMIT = 60.0  # seconds for each check


def verify_model(model: Model, *, strict: bool = False, time_limit: float = TIME_LIMIT) -> Verdicts:
    """Decides the model's own checks, and the automatic checks of ranges and domains.

    Raises InputError for a vacuous check, such as one whose assumptions nothing satisfies.
    """
    if not time_limit > 0:
        raise InputError("the time limit must be above 0", hint="Give it in seconds, as in 60.")
    session, problems = _Session(model, time_limit), Problems()
    ranges = list(session.ranges())
    asked: dict[Check, Verdict] = {}
    # A parent builds on what has been proved of its sub-diagrams.
    for check in sorted(
        model.checks, key=lambda check: -len(check.scope.split(".")) * bool(check.scope)
    ):
        with problems.gather(check.position):
            asked[check] = session.asked(check)
    problems.raise_any()
    domains = list(session.domains(strict))
    doubtful = {signal: verdict for signal, verdict in domains if verdict.verdict != "proved"}
    checks = [_with_faults(model, check, asked[check], doubtful) for check in model.checks]
    return Verdicts(model.name, (*checks, *ranges, *(verdict for _, verdict in domains)))


def verify_check(model: Model, check: Check, time_limit: float = TIME_LIMIT) -> Verdict:
    """Decides one check alone, without the checks of ranges and domains that it may rest on."""
    return _Session(model, time_limit).asked(check)


class _Session:
    def __init__(self, model: Model, time_limit: float) -> None:
        self.model, self.time_limit = model, time_limit
        self.facts: list[Fact] = []  # what has been proved, for later checks to build on
        self.ranges_hold_when_retuned = True  # false once a range needs constant params
        self.broken: set[str] = set()  # sub-diagrams whose inputs may leave their ranges

    def timed(
        self, blank: Verdict, reads: Iterable[str], decide: Callable[[Verdict, Prover], Verdict]
    ) -> Verdict:
        prover = Prover(self.time_limit)
        try:
            verdict = decide(blank, prover)
        except OutOfTimeError:
            verdict, prover.was_hurried = blank, True
        if verdict.verdict == "unknown" and prover.was_hurried:
            limit = f"the limit of {self.time_limit:g} s"
            late = f"{verdict.reason}; one of the attempts used up its share of {limit}"
            return replace(
                verdict, reason=late if verdict.reason else f"it ran out of time, at {limit}"
            )
        if verdict.verdict != "proved":
            return verdict
        read = set(reads) if verdict.holds_when_retuned is False else ()
        params = tuple(item.name for item in self.model.parameters if item.symbol in read)
        steps = tuple(dict.fromkeys(prover.obligations))
        return replace(verdict, constant_params=params, obligations=steps)

    def is_kept_to(self, scope: str) -> bool:
        return not any(f"{scope}.".startswith(f"{broken}.") for broken in self.broken)

    def ranges(self) -> Iterator[Verdict]:
        model = self.model
        for instance in sorted(model.instances.values(), key=lambda instance: instance.name):
            for port in (port for port in instance.ranges if port.low or port.high):
                name, position = model.label(port.name), model.signals[port.name].position
                given = phrases.ranges_read(cut(model, instance.parent), [port.name])
                claim = f"{name} stays in {phrases.span(port)}, the range that {instance.type} asks"
                blank = Verdict(f"range({name})", "range", "unknown", claim, position)
                blank = replace(blank, assumptions=given, ranges=given)
                yield (
                    verdict := self.timed(
                        blank, cone(model, [port.name]), partial(check_range, model, instance, port)
                    )
                )
                if verdict.verdict != "proved":
                    self.broken.add(instance.name)
                else:
                    holds_when_retuned = verdict.holds_when_retuned is not False
                    self.ranges_hold_when_retuned &= holds_when_retuned
                    self.facts.append(
                        Fact(
                            range_condition(port),
                            instance.clock,
                            holds_when_retuned,
                            instance.parent,
                        )
                    )

    def facts_for(self, scope: str) -> list[Fact]:
        """Returns the proved facts that a check in `scope` may use.

        These are the scope's own facts, and the facts of each sub-diagram within it whose inputs
        are proved to stay in their ranges.
        """
        inside = (
            f
            for f in self.facts
            if f.scope != scope and f.scope.startswith(f"{scope}." * bool(scope))
        )
        inner = [
            replace(
                fact, holds_when_retuned=fact.holds_when_retuned and self.ranges_hold_when_retuned
            )
            for fact in inside
            if self.is_kept_to(fact.scope)
        ]
        return [*inner, *(fact for fact in self.facts if fact.scope == scope)]

    def asked(self, check: Check) -> Verdict:
        model, claim = self.model, check.claim
        blank = blank_verdict(model, check)
        reads = cone(model, names_read(check), {*names_cut(check), *ports_of(model, check.scope)})
        facts = self.facts_for(check.scope)
        if isinstance(claim, Always):
            verdict = self.timed(blank, reads, partial(check_always, model, check, facts=facts))
            is_plain = not (check.assumptions or ticks_back(claim.condition))
            is_of_the_code = "differential equation" not in verdict.method
            if verdict.verdict == "proved" and is_plain and is_of_the_code:
                holds_when_retuned = verdict.holds_when_retuned is not False
                self.facts.append(
                    Fact(
                        claim.condition,
                        clock_of(model, check.scope),
                        holds_when_retuned,
                        check.scope,
                    )
                )
        else:
            decide = (
                check_invisible if isinstance(claim, Invisible) else partial(check_iss, facts=facts)
            )
            verdict = self.timed(blank, reads, partial(decide, model, check))
        if verdict.verdict == "proved" and not self.is_kept_to(check.scope):
            warning = "its parent is not proved to keep to the ranges that this proof rests on"
            return replace(verdict, warnings=(*verdict.warnings, warning))
        return verdict

    def domains(self, strict: bool) -> Iterator[tuple[str, Verdict]]:
        for origin, need, problem in domain_problems(self.model):
            signal, claim = (
                origin.signal,
                f"{origin.signal} has a value: {phrases.written(self.model, need)}",
            )
            blank = Verdict(f"domain({signal})", "domain", "unknown", claim, origin.position)
            decide = partial(
                check_domain, self.model, signal, replace(problem, facts=self.facts_for(""))
            )
            reads = [item.symbol for item in problem.cone().parameters]
            yield signal, self.timed(replace(blank, is_advisory=not strict), reads, decide)


def _with_faults(
    model: Model, check: Check, verdict: Verdict, doubtful: dict[str, Verdict]
) -> Verdict:
    """Adds a warning to a proof that reads a signal whose domain check was not proved."""
    if verdict.verdict != "proved":
        return verdict
    if near := [n for n in map(model.label, cone(model, names_read(check))) if n in doubtful]:
        warning = f"it covers only ticks without a fault, and {phrases.listed(near)} may fault"
        return replace(verdict, warnings=(*verdict.warnings, warning))
    return verdict
