"""Makes a task of each goal. A question that has been answered is not asked again.

The answer may come from an earlier run, or from another use of the same sub-diagram.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

from flatloop.model.analysis.dependencies import cone
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Invisible, Iss
from flatloop.model.ir.expr import TIME, symbols_in
from flatloop.model.ir.formulas import conjuncts
from flatloop.model.ir.model import Model
from flatloop.verify.checker.certificates import Barrier
from flatloop.verify.checker.cuts import is_within, ports_of, ranges_around
from flatloop.verify.checker.decide import Checker, Proved, fact_of, may_be_a_part, scope_of
from flatloop.verify.checker.goals import DomainGoal, Goal, RangeGoal
from flatloop.verify.checker.questions import Question, Questions, with_facts
from flatloop.verify.decision import Decision, Hints, decide, not_posed
from flatloop.verify.memory import Memory
from flatloop.verify.verdict import FLOW, Verdict
from flatloop.verify.workers import Call, Task

# What a verdict says of its check, and not of the answer.
_WORDS = ("name", "claim", "position", "expect", "description", "assumptions", "ranges")


class ProofTasks:
    """The result of each task is a `Decision`. A goal may build on those before it."""

    def __init__(
        self, model: Model, blanks: Mapping[Goal, Verdict], time_limit: float, memory: Memory | None
    ) -> None:
        self.model, self.blanks, self.time_limit, self.memory = model, blanks, time_limit, memory
        self.tasks: dict[Goal, Task] = {}
        self.questions: dict[Goal, Question] = {}  # each gets its facts when its task starts
        self._cones = _iss_cones(model)
        self._facts: dict[Goal, list[set[str]]] = {}  # the names in each conjunct
        self._ranges = {x.port.name: x for x in blanks if isinstance(x, RangeGoal)}
        self._order = {goal: index for index, goal in enumerate(sorted(blanks, key=self._rank))}
        asked, leaders = Questions(Checker(model)), dict[str, Goal]()
        for goal in self._order:
            try:
                self.questions[goal] = asked.posed(goal)
            except InputError as error:
                self.tasks[goal] = Task(partial(Decision, not_posed(goal, blanks[goal], error)))
                continue
            leader = leaders.setdefault(self.questions[goal].shape, goal)
            used = {*self._sources(goal), *self._parts(goal)} & self.tasks.keys()
            needs = [self.tasks[x] for x in {*used, leader} - {goal}]
            in_order = sorted(used, key=self._order.__getitem__)
            self.tasks[goal] = Task(partial(self._start, goal, leader, in_order), needs)
            if fact := fact_of(model, goal):
                self._facts[goal] = [{*symbols_in(x)} for x in conjuncts(fact.condition)]

    def known(self, goals: Iterable[Goal]) -> list[Proved]:
        decided = ((goal, self.tasks[goal].result) for goal in goals)
        return [
            Proved(goal, x.proof.certificate, replace(x.verdict, obligations=()))
            for goal, x in decided
            if x.proof
        ]

    def _rank(self, goal: Goal) -> tuple[int, ...]:
        """Ranges come first, a sub-diagram before its parent, and a loop after its parts."""
        if not isinstance(goal, Check):
            return (2 * isinstance(goal, DomainGoal),)
        return 1, self._count_parts(goal), -len(goal.scope.split(".")) * bool(goal.scope)

    def _count_parts(self, goal: Goal) -> int:
        own = self._cones.get(goal, set())
        return sum(part < own for part in self._cones.values())

    def _parts(self, goal: Goal) -> list[Goal]:
        """Returns the `iss` checks that may be parts of this one's loop."""
        cones = self._cones if self._count_parts(goal) else {}
        return [x for x in cones if may_be_a_part(x) and not cones[x].isdisjoint(cones[goal])]

    def _sources(self, goal: Goal) -> Iterator[Goal]:
        """Yields the goals that may give this one a fact, and the ranges that those rest on."""
        names, scope = {*self.questions[goal].names, TIME.value}, scope_of(goal)
        takes_facts = not (isinstance(goal, Check) and isinstance(goal.claim, Invisible))
        for other, parts in self._facts.items() if takes_facts else ():
            if any(part <= names for part in parts) and is_within(inner := scope_of(other), scope):
                yield other
                ports = ranges_around(self.model, inner) if inner != scope else ()
                yield from (self._ranges[port.name] for port in ports)

    def _start(self, goal: Goal, leader: Goal, used: list[Goal]) -> Decision | Call:
        known, blank = self.known(used), self.blanks[goal]
        checker = Checker(self.model, known)
        self.questions[goal] = with_facts(self.questions[goal], checker.facts_of(goal))
        job = Call(decide, (goal, blank, self.time_limit, known))
        if checker.parts:  # the small-gain theorem reads more of the diagram than the question has
            return job
        if leader is not goal and (shared := self._shared(goal, leader)):
            return shared
        if (memory := self.memory) is None:
            return job
        question = self.questions[goal]
        key, place = (
            (question.shape, question.names, self.time_limit),
            (self.model.path, blank.name),
        )
        kept: Decision | None = memory.recall(*key) or memory.recall(*key, question.defaults)
        if kept and memory.is_trusted:
            return _for_check(blank, kept)
        hints = Hints(
            kept.proof if kept else None, memory.recall(*place) if memory.is_trusted else None
        )

        def remembered(decision: Decision) -> Decision:
            if _depends_only_on_its_question(decision):
                bare = replace(decision, verdict=replace(decision.verdict, obligations=()))
                memory.keep(bare, *key, *[question.defaults] * _reads_defaults(decision))
            if decision.proof:
                memory.keep(decision.proof, *place)
            return decision

        return Call(decide, (*job.args, hints), remembered)

    def _shared(self, goal: Goal, leader: Goal) -> Decision | None:
        """Returns the leader's decision, if this goal asks the same question in other names."""
        own, theirs, decision = (
            self.questions[goal],
            self.questions[leader],
            self.tasks[leader].result,
        )
        names, verdict = dict(zip(theirs.names, own.names, strict=True)), decision.verdict
        is_same = own.shape == theirs.shape and names.keys() >= set(verdict.constant_params)
        is_same &= own.defaults == theirs.defaults or not _reads_defaults(decision)
        # The elements of `inv(M)` have the very same domain, so a failed search is not repeated.
        is_repeat = own == theirs and verdict.verdict == "unknown" and not verdict.error
        if not (is_repeat or (is_same and _depends_only_on_its_question(decision))):
            return None
        verdict = replace(verdict, constant_params=tuple(map(names.get, verdict.constant_params)))
        said = " ".join([verdict.method, *verdict.warnings, *(x.text for x in verdict.formulas)])
        if any(old != new and self.model.label(old) in said for old, new in names.items()):
            note = f"as for {verdict.name}, which has the same equations"
            verdict = replace(verdict, method=f"{note}: {verdict.method}")
        return _for_check(self.blanks[goal], replace(decision, verdict=verdict))


def _depends_only_on_its_question(decision: Decision) -> bool:
    """Only a proof can. Candidates are replayed on the whole diagram, and a barrier reads it."""
    return decision.proof is not None and not isinstance(decision.proof.certificate, Barrier)


def _reads_defaults(decision: Decision) -> bool:
    """The warning about a step that is too long is about the default values."""
    return (decision.verdict.kind, decision.verdict.subject) == ("iss", FLOW)


def _for_check(blank: Verdict, decision: Decision) -> Decision:
    words = {name: getattr(blank, name) for name in (*_WORDS, "is_advisory")}
    return replace(decision, verdict=replace(decision.verdict, **words))


def _iss_cones(model: Model) -> dict[Goal, set[str]]:
    return {
        check: set(cone(model, claim.state, {*claim.input, *ports_of(model, check.scope)}))
        for check in model.checks
        if isinstance(claim := check.claim, Iss)
    }
