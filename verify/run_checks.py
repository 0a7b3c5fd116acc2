"""Runs every check of a model: a search proposes, the checker decides, and the code gets a say."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

from flatloop.codegen.passes.float32.conversion import Narrowed, narrow
from flatloop.codegen.precision import DOUBLE, FLOAT32
from flatloop.model.analysis.dependencies import cone, restricted
from flatloop.model.analysis.float_warnings import float_warnings
from flatloop.model.errors import InputError
from flatloop.model.ir.claims import Check, Iss, names_read
from flatloop.model.ir.expr import ZERO
from flatloop.model.ir.model import Model
from flatloop.model.rewiring import after_start
from flatloop.model.scheduling.schedule import schedule
from flatloop.model.state_chart import chart_of
from flatloop.verify import phrases
from flatloop.verify.checker.decide import Checker
from flatloop.verify.checker.goals import DomainGoal, Goal
from flatloop.verify.checker.ieee import FloatBounds
from flatloop.verify.claim_text import (
    blank_verdict,
    domain_goals,
    misposed,
    range_goals,
)
from flatloop.verify.code_runs.proof_runs import run_on_code
from flatloop.verify.code_runs.rounding_errors import source_of
from flatloop.verify.decision import decide
from flatloop.verify.memory import Memory
from flatloop.verify.proof_tasks import ProofTasks
from flatloop.verify.proved_invariants import proved_invariants
from flatloop.verify.run_tasks import RunTasks
from flatloop.verify.time_limit import TIME_LIMIT, checked_limit
from flatloop.verify.verdict import Verdict
from flatloop.verify.verdicts import Verdicts
from flatloop.verify.workers import Call, Task, run_tasks

Decided = dict[Goal, Verdict]


@dataclass(frozen=True)
class Execution:
    """How the checks are run. None of this changes a verdict."""

    jobs: int = 1  # processes
    memory: Memory | None = None
    on_verdict: Callable[[Verdict], None] = lambda _: None  # is told of each as soon as it is sure


def verify_model(
    model: Model,
    *,
    strict: bool = False,
    time_limit: float = TIME_LIMIT,
    float32: bool = False,
    execution: Execution | None = None,
    tests: Sequence[Callable[[], Verdict]] = (),
) -> Verdicts:
    """Decides the model's own checks, and the automatic checks of ranges and domains.

    With `float32`, the proved claims are run on the float32 code as well. Each of `tests` decides
    a further check, alongside these.
    """
    time_limit, execution = checked_limit(time_limit), execution or Execution()
    if started := _started_states(model):
        options = {"strict": strict, "time_limit": time_limit, "float32": float32}
        return _with_started(model, started, execution, tests, options)
    blanks: dict[Goal, Verdict] = {check: blank_verdict(model, check) for check in model.checks}
    automatic = dict[Goal, Verdict](chain(range_goals(model), domain_goals(model, not strict)))
    proofs = ProofTasks(model, blanks | automatic, time_limit, execution.memory)
    decided, tested = _all_decided(proofs, float32, execution, tests)
    checker = Checker(model, proofs.known(proofs.tasks))
    domains = (goal for goal in automatic if isinstance(goal, DomainGoal))
    doubtful = {goal.signal for goal in domains if decided[goal].verdict != "proved"}
    own = [_with_caveats(checker, check, decided[check], doubtful) for check in model.checks]
    unread = (
        misposed(
            Verdict(x.name, x.kind, "unknown", "", x.position, x.expect, x.description), x.problem
        )
        for x in model.unread_checks
    )
    verdicts = Verdicts(model.name, (*own, *tested, *unread, *(decided[x] for x in automatic)))
    return verdicts.of_the_code() if strict else verdicts


def _all_decided(
    proofs: ProofTasks, float32: bool, execution: Execution, tests: Sequence[Callable[[], Verdict]]
) -> tuple[Decided, list[Verdict]]:
    """Runs the proofs, the code and the tests, with the longest tasks first."""
    model, tell = proofs.model, execution.on_verdict

    def told(verdict: Verdict) -> Verdict:
        tell(verdict)
        return verdict

    def in_floats() -> Call:
        return Call(_in_floats, ({x.goal: x.verdict for x in proofs.known(limits)},))

    # The float32 code may still refute a claim that the double code has kept.
    runs = RunTasks(proofs, lambda x: None if float32 and x.verdict == "proved" else tell(x))
    limits = [goal for goal, blank in proofs.blanks.items() if blank.kind in ("always", "range")]
    floats = Task(in_floats, [proofs.tasks[goal] for goal in limits])
    tested = [Task(partial(Call, lambda _, x=x: x(), (), told, is_local=True)) for x in tests]
    leaks = [task for goal, task in proofs.tasks.items() if proofs.blanks[goal].kind == "invisible"]
    tasks = [*tested, runs.whole, *leaks, floats, *proofs.tasks.values(), *runs.verdicts.values()]
    tasks = [*dict.fromkeys([*tasks, *runs.with_cuts])]
    run_tasks(tasks, model, partial(_without_blocks, model), execution.jobs)
    decided = {goal: task.result for goal, task in runs.verdicts.items()}
    if float32:
        proved = {goal: verdict for goal, verdict in decided.items() if verdict.verdict == "proved"}
        after = run_on_code(model, [*proved.items()], _in_float32(model, decided))
        decided |= zip(proved, map(told, after), strict=True)
    # The float32 program builds on the proved limits, so it changes if the code has refuted one.
    is_kept = all(decided[x].verdict == proofs.tasks[x].result.verdict.verdict for x in limits)
    arithmetic = floats.result if is_kept else _in_floats(model, decided)
    decided |= {goal: replace(decided[goal], arithmetic=x) for goal, x in arithmetic.items()}
    return decided, [task.result for task in tested]


def _without_blocks(model: Model) -> Model:
    """A block's class is slow to import, and one from a plug-in may not be importable at all."""
    instances = {
        name: replace(x, block_class=None, settings=x.settings if chart_of(x) else {}, wires={})
        for name, x in model.instances.items()
    }
    return replace(model, instances=instances)


def _started_states(model: Model) -> dict[Check, frozenset[str]]:
    """Finds the `iss` checks that list states which start from a signal, and those states."""
    flags = ((name, model.states.get(flag)) for name, (flag, *_) in model.starts.items())
    # A later start, after an offset or under `enable`, is a jump that the proof has to see.
    at_once = {
        name for name, flag in flags if flag and flag.update is ZERO and not flag.clock.offset
    }
    listed = {
        check: frozenset(source_of(model, name) for name in check.claim.state) & at_once
        for check in model.checks
        if isinstance(check.claim, Iss)
    }
    return {check: frozenset(names) for check, names in listed.items() if names}


def _with_started(
    model: Model,
    started: dict[Check, frozenset[str]],
    execution: Execution,
    tests: Sequence[Callable[[], Verdict]],
    options: dict[str, Any],
) -> Verdicts:
    """A listed state may start anywhere, so it does not take its first value from a signal."""
    others = replace(model, checks=tuple(check for check in model.checks if check not in started))
    verdicts = verify_model(others, execution=execution, tests=tests, **options)
    found, quiet = list(verdicts.checks), replace(execution, on_verdict=lambda _: None)
    for check, names in started.items():
        own = replace(after_start(model, names), checks=(check,))
        execution.on_verdict(verdict := verify_model(own, execution=quiet, **options).checks[0])
        found.insert(model.checks.index(check), verdict)
    return replace(verdicts, checks=tuple(found))


def verify_check(model: Model, check: Check, time_limit: float = TIME_LIMIT) -> Verdict:
    """Decides one check alone, without other checks, and without running a proof on the code."""
    return decide(model, check, blank_verdict(model, check), time_limit).verdict


def _in_float32(model: Model, decided: Decided) -> Narrowed:
    return narrow(schedule(model), proved_invariants(model, decided.values()))


def _in_floats(model: Model, decided: Decided) -> dict[Goal, tuple[str, ...]]:
    """Returns the kinds of arithmetic in which a bound on rounding proves each limit."""
    limits = {g: v for g, v in decided.items() if (v.kind, v.verdict) == ("always", "proved")}
    if not limits:
        return {}
    checker = Checker(model)
    programs = {"double": (checker.system("").program, DOUBLE)}
    with suppress(InputError):  # the diagram does not fit in float32
        programs["float32"] = _in_float32(model, decided).program, FLOAT32
    for name, (program, precision) in programs.items():
        analysis = FloatBounds(program, precision)
        limits = {
            goal: checker.in_floats(goal, proof, analysis, name) for goal, proof in limits.items()
        }
    return {goal: proof.arithmetic for goal, proof in limits.items()}


def _with_caveats(checker: Checker, check: Check, verdict: Verdict, doubtful: set[str]) -> Verdict:
    if verdict.verdict != "proved":
        return verdict
    caveats = _caveats(checker, check, verdict, doubtful)
    return replace(verdict, warnings=(*verdict.warnings, *caveats))


def _caveats(checker: Checker, check: Check, proof: Verdict, doubtful: set[str]) -> Iterator[str]:
    model = checker.model
    if None in checker.ports_around(check.scope):
        yield "its parent is not proved to keep to the ranges that this proof rests on"
    if "double" not in proof.arithmetic or "float32" not in proof.arithmetic:
        yield from (
            problem.cause for problem in float_warnings(restricted(model, names_read(check)))
        )
    if near := [
        name for name in map(model.label, cone(model, names_read(check))) if name in doubtful
    ]:
        yield f"it covers only ticks without a fault, and {phrases.listed(near)} may fault"
