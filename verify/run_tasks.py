"""Makes the tasks that run the generated code, and those that give each goal its verdict."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from flatloop.model.ir.claims import Always, Check, names_cut
from flatloop.verify.checker.goals import Goal
from flatloop.verify.code_runs.proof_runs import CodeRuns, code_runs, compiler_failed
from flatloop.verify.proof_tasks import ProofTasks
from flatloop.verify.verdict import FLOW, STEP, Verdict
from flatloop.verify.workers import Call, Task

Runs = dict[Goal, CodeRuns]


def is_run(verdict: Verdict) -> bool:
    """The long runs may also refute a condition that the search left undecided."""
    is_open = verdict.verdict == "unknown" and verdict.kind not in ("invisible", "iss")
    return verdict.verdict == "proved" or (is_open and not verdict.error)


class RunTasks:
    """The result of each of `verdicts` is a goal's verdict, once the code has had its say."""

    def __init__(self, proofs: ProofTasks, on_verdict: Callable[[Verdict], None]) -> None:
        self.proofs, self.on_verdict = proofs, on_verdict
        uncut, groups = list[Goal](), defaultdict[object, list[Goal]](list)
        for goal in proofs.questions:
            if isinstance(goal, Check) and not isinstance(goal.claim, Always):
                groups[goal.scope, frozenset(names_cut(goal))].append(goal)
            elif proofs.blanks[goal].expect != "refuted":
                uncut.append(goal)
        cut = [goal for group in groups.values() for goal in group]
        self._shares = len({proofs.questions[x].shape for x in cut if self._is_expected(x)}) or 1
        # The whole diagram is run while its proofs are sought, unless a refutation could save that.
        alone = [proofs.tasks[goal] for goal in uncut] if len(uncut) == 1 else []
        self.whole = Task(partial(self._whole_runs, uncut), alone)
        runs, leaders = dict.fromkeys(uncut, self.whole), dict[object, tuple[list[Goal], Task]]()
        self.with_cuts: list[Task] = []
        for group in groups.values():
            shapes = tuple(proofs.questions[goal].shape for goal in group)
            leader = leaders.get(shapes)
            needs = [*(proofs.tasks[goal] for goal in group), *(leader[1:] if leader else ())]
            self.with_cuts.append(task := Task(partial(self._cut_runs, group, leader), needs))
            leaders.setdefault(shapes, (group, task))
            runs |= dict.fromkeys(group, task)
        self.verdicts = {
            goal: Task(
                partial(self._verdict, goal, runs.get(goal)),
                [task, *filter(None, [runs.get(goal)])],
            )
            for goal, task in proofs.tasks.items()
        }

    def _is_expected(self, goal: Goal) -> bool:
        return self.proofs.blanks[goal].expect != "refuted"

    def _decided(self, goal: Goal) -> Verdict:
        verdict: Verdict = self.proofs.tasks[goal].result.verdict
        return replace(verdict, obligations=())

    def _whole_runs(self, goals: list[Goal]) -> Runs | Call:
        if not goals or (len(goals) == 1 and not is_run(self._decided(goals[0]))):
            return {}
        trials = [(goal, replace(self.proofs.blanks[goal], subject=STEP)) for goal in goals]
        return Call(code_runs, (trials,), lambda found: dict(zip(goals, found, strict=True)))

    def _key(self, group: list[Goal]) -> list[object]:
        """All that the runs depend on. They say nothing that has a name, unless they refute."""
        questions, verdicts = (
            map(self.proofs.questions.__getitem__, group),
            map(self._decided, group),
        )
        pairs = zip(questions, verdicts, strict=True)
        return [self._shares, *((q.shape, q.defaults, v.subject, v.bound) for q, v in pairs)]

    def _cut_runs(self, group: list[Goal], leader: tuple[list[Goal], Task] | None) -> Runs | Call:
        goals, key = [x for x in group if is_run(self._decided(x))], self._key(group)
        memory = self.proofs.memory
        kept = memory.recall("runs", *key) if memory and memory.is_trusted else None
        if leader and self._key(leader[0]) == key:
            kept = list(leader[1].result.values())
        if not goals or (kept and not any(runs.counterexample for runs in kept)):
            return dict(zip(goals, kept or (), strict=True))

        def remembered(found: list[CodeRuns]) -> Runs:
            if memory and not any(x.counterexample or compiler_failed(x.statement) for x in found):
                memory.keep(found, "runs", *key)
            return dict(zip(goals, found, strict=True))

        trials = [(goal, self._decided(goal)) for goal in goals]
        return Call(code_runs, (trials, None, self._shares), remembered)

    def _verdict(self, goal: Goal, runs: Task | None) -> Verdict | Call:
        verdict: Verdict = self.proofs.tasks[goal].result.verdict

        def told(found: list[CodeRuns]) -> Verdict:
            self.on_verdict(final := found[0].applied_to(verdict) if found else verdict)
            return final

        if not is_run(verdict):
            return told([])
        if runs and not (runs is self.whole and verdict.subject == FLOW):
            return told([runs.result[goal]])
        return Call(code_runs, ([(goal, self._decided(goal))],), told)
