"""Runs proved claims on the compiled code, within a budget, and says what came of it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from flatloop.codegen.passes.float32.conversion import Narrowed, narrow
from flatloop.model.analysis.dependencies import cone
from flatloop.model.analysis.evaluation import as_float
from flatloop.model.display import show_time
from flatloop.model.ir.claims import Always, Check, Invisible, Iss, names_cut
from flatloop.model.ir.expr import Expr
from flatloop.model.ir.formulas import all_of
from flatloop.model.ir.model import Model
from flatloop.model.scheduling.schedule import schedule
from flatloop.runtime.compiler import CompilerError, find_compiler
from flatloop.verify.checker.cuts import Cut, clock_of, cut, ports_of
from flatloop.verify.checker.goals import DomainGoal, Goal, RangeGoal
from flatloop.verify.checker.safety import range_condition
from flatloop.verify.code_runs.cut_monitors import BoundMonitor, LeakMonitor
from flatloop.verify.code_runs.monitors import Clocked, Monitor, follow
from flatloop.verify.code_runs.rest import RestSearch
from flatloop.verify.code_runs.rounding_errors import RoundingErrors
from flatloop.verify.code_runs.stimuli import STYLES, scenarios_for, stimulus
from flatloop.verify.code_runs.watched_code import WatchedCode
from flatloop.verify.margins import ROUNDING
from flatloop.verify.verdict import FLOW, Counterexample, Verdict

WORK = 3_000_000_000  # operations, for the claims that cut nothing and assume nothing
DEFAULT_TICKS = 100_000  # in a long run of a diagram that has no duration
_BRIEF_TICKS = 2000  # in its other runs
_LONG_RUNS = 3  # These come first, and may use up the work. The others share a tenth as much.
_FLOAT32_MARGIN = 1e-4
_NO_C, _NO_FLOAT32 = "the C could not be compiled", "not run in float32"
_UNTESTED = "no run met the assumptions, so the generated code was not tested"
# The relative error that a solver may add to a differential equation.
_TRUNCATION, _TRUNCATION_OF_A_LEAK = 1e-3, 1e-6


@dataclass(frozen=True)
class CodeRuns:
    """What came of running one claim."""

    statement: str = ""  # what was run
    counterexample: Counterexample | None = None
    is_float32: bool = False
    is_untested: bool = False  # no run met the assumptions

    def applied_to(self, verdict: Verdict) -> Verdict:
        if self.counterexample:
            return _refuted(verdict, self.counterexample, self.is_float32)
        warnings = (*verdict.warnings, *[_UNTESTED] * bool(self.is_untested and verdict.subject))
        statement = ". ".join(filter(None, [verdict.code_runs, self.statement]))
        return replace(verdict, code_runs=statement, warnings=tuple(dict.fromkeys(warnings)))


@dataclass
class _Trial:
    """A claim with its verdict, and its runs so far."""

    check: Check | None  # None for a range or a domain
    verdict: Verdict
    monitor: Monitor
    runs: CodeRuns = field(default_factory=CodeRuns)
    endings: Counter[str] = field(default_factory=Counter)  # what has cut runs short

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        return self.check.assumptions if self.check else ()

    @property
    def held(self) -> tuple[str, ...]:
        claim = self.check and self.check.claim
        return claim.held if isinstance(claim, Always) else ()


def compiler_failed(statement: str) -> bool:
    """Tells whether a compiler that may work next time kept these runs from being made in full."""
    return (_NO_C in statement or _NO_FLOAT32 in statement) and find_compiler() is not None


def run_on_code(
    model: Model,
    proofs: Sequence[tuple[Goal, Verdict]],
    narrowed: Narrowed | None = None,
) -> list[Verdict]:
    """Returns each verdict with its `code_runs`, or as refuted if the code breaks it.

    `narrowed` is the float32 program, to run in place of the double one.
    """
    found = code_runs(model, proofs, narrowed)
    return [runs.applied_to(verdict) for runs, (_, verdict) in zip(found, proofs, strict=True)]


def code_runs(
    model: Model,
    proofs: Sequence[tuple[Goal, Verdict]],
    narrowed: Narrowed | None = None,
    shares: int | None = None,
) -> list[CodeRuns]:
    """The claims with cuts share one budget. `shares` is their number, if not all are here."""
    whole, trials = Cut(model, {}), list[_Trial]()
    uncut, with_cuts = list[_Trial](), dict[object, tuple[Cut, list[_Trial]]]()
    for goal, verdict in proofs:
        check, part, group = goal if isinstance(goal, Check) else None, whole, uncut
        if check and not isinstance(check.claim, Always):
            key = check.scope, frozenset(names_cut(check))
            part, group = with_cuts.setdefault(key, (cut(model, check.scope, names_cut(check)), []))
        trials.append(_Trial(check, verdict, _monitor(part, goal, verdict)))
        group.append(trials[-1])
    if uncut and (code := _compiled(whole, narrowed, uncut, is_whole=True)):
        sharing = defaultdict[object, list[_Trial]](list)  # claims that need the same runs
        for trial in uncut:
            sharing[trial.assumptions, trial.held, trial.verdict.subject == FLOW].append(trial)
        for group in sharing.values():
            is_apart = group[0].assumptions or group[0].held
            _run(model, code, group, WORK / (len(sharing) if is_apart else 1))
    for part, group in with_cuts.values():
        # The limits that proofs add to the float32 program need not hold once a signal is cut.
        program = narrowed and narrow(schedule(part.model))
        if code := _compiled(part, program, group, is_whole=False):
            for trial in group:
                _run(model, code, [trial], WORK / (2 + 2 * (shares or len(trials) - len(uncut))))
    return [trial.runs for trial in trials]


def _compiled(
    part: Cut, narrowed: Narrowed | None, trials: Sequence[_Trial], is_whole: bool
) -> WatchedCode | None:
    names = cone(part.model, [name for trial in trials for name in trial.monitor.reads])
    started = [name for trial in trials for name in trial.monitor.started]
    try:
        return WatchedCode(part, narrowed, names, started, is_whole)
    except CompilerError as error:  # only float32 cannot run as Python instead
        for trial in trials:
            trial.runs = CodeRuns(f"{_NO_FLOAT32}, as {error}")
        return None


def _monitor(part: Cut, goal: Goal, verdict: Verdict) -> Monitor:
    model = part.model
    if isinstance(goal, DomainGoal):
        return Monitor(model, faulting=goal.signal)
    if isinstance(goal, RangeGoal):
        claim = range_condition(goal.port)
        return Monitor(model, (claim, goal.instance.clock), _in_range(model, goal.instance.parent))
    if isinstance(goal.claim, Always):
        clock = clock_of(model, goal.scope)
        assumed = [(all_of(goal.assumptions), clock), *_in_range(model, goal.scope)]
        return Monitor(model, (goal.claim.condition, clock), assumed)
    if isinstance(goal.claim, Iss):
        return BoundMonitor(part, goal, verdict)
    return LeakMonitor(part, goal)


def _in_range(model: Model, scope: str) -> list[Clocked]:
    """Returns the conditions that a sub-diagram's inputs are in range, at every solver stage."""
    if not (ports := ports_of(model, scope)):
        return []
    return [
        (range_condition(port, statement.target), statement.clock)
        for statement in schedule(model).statements
        if (port := ports.get(statement.origin.owner))
    ]


def _run(uncut: Model, code: WatchedCode, trials: list[_Trial], work: float) -> None:
    """Tests claims that have the same assumptions and held params, in the same runs."""
    model, first = code.model, trials[0]
    claim = first.check.claim if first.check else None
    if first.check and isinstance(claim, Invisible) and claim.at_equilibrium:
        first.runs = _at_rest(RestSearch(uncut, code, first.check, 2 * work))
        return
    margin = _FLOAT32_MARGIN if code.narrowed else float(ROUNDING)
    if first.verdict.subject == FLOW:
        margin = max(margin, _TRUNCATION_OF_A_LEAK if isinstance(claim, Invisible) else _TRUNCATION)
    errors = RoundingErrors(model, code.names, margin, bool(code.narrowed))
    scenarios = scenarios_for(code, first.assumptions)
    held = {x.symbol: as_float(x.value) for x in code.program.parameters if x.symbol in first.held}
    whole = DEFAULT_TICKS + 1 if model.duration is None else int(model.duration / model.step) + 1
    can_vary = code.program.inputs or code.program.parameters or first.monitor.started
    count = len(STYLES) if can_vary else 1
    cost = code.cost * (2 if first.monitor.sources else 1)
    cost += sum(len(part.nodes) for trial in trials for part in trial.monitor.claims)
    left = int(work / cost)  # ticks
    short = max(10, left // (10 * len(STYLES)))
    brief = whole if model.duration is not None else _BRIEF_TICKS + 1
    for index in range(count):
        wanted = whole if index < _LONG_RUNS else brief
        ticks = min(wanted, max(short, left // min(2, count) if index < _LONG_RUNS else 0))
        run = stimulus(scenarios, index, ticks)
        runs = first.monitor.varied(replace(run, params={**run.params, **held}), index, scenarios)
        pieces = follow(code, errors, [trial.monitor for trial in trials], runs)
        left -= max((piece.stop for piece in pieces), default=0)
        for trial in trials:
            if found := trial.monitor.counterexample(code, runs):
                trial.runs = CodeRuns("", found, bool(code.narrowed))
            elif trial.monitor.ended_by or runs[0].ticks < wanted:
                trial.endings[trial.monitor.ended_by or "the budget"] += 1
        if not (trials := [trial for trial in trials if not trial.runs.counterexample]):
            break
    for trial in trials:
        is_untested = bool(trial.assumptions) and not trial.monitor.longest
        trial.runs = CodeRuns(_statement(code, trial, count, whole), is_untested=is_untested)


def _at_rest(search: RestSearch) -> CodeRuns:
    if found := search.after_slight_change():
        return CodeRuns("", found, bool(search.code.narrowed))
    name, cause = _code_name(search.code), search.monitor.ended_by or "the budget"
    if search.compared:
        return CodeRuns(f"{search.compared} pairs of runs of {name}, until at rest")
    return CodeRuns(f"{cause} cut the runs of {name} short, before any was at rest")


def _code_name(code: WatchedCode) -> str:
    if not code.is_compiled:
        return f"the Python code ({_NO_C})"
    return f"the C in {'float32' if code.narrowed else 'double'}"


def _statement(code: WatchedCode, trial: _Trial, count: int, whole: int) -> str:
    """Says what was run, as in `24 runs of the C in double, of 50 s; the budget cut 18 short`."""
    monitor, step = trial.monitor, code.model.step
    runs = "pairs of runs" if monitor.sources else "run" + "s" * (count > 1)
    length = "up to " * (code.model.duration is None and count > 1) + show_time((whole - 1) * step)
    text = f"{count} {runs} of {_code_name(code)}, of {length}"
    text += " (the diagram has no duration)" if code.model.duration is None else ""
    if trial.endings:
        text += "; " + ", ".join(f"{cause} cut {n} short" for cause, n in trial.endings.items())
    if not monitor.longest:
        return f"{text}, so no tick was tested"
    if monitor.longest < whole:
        return f"{text}, so none went past {show_time((monitor.longest - 1) * step)}"
    return text


def _refuted(proof: Verdict, found: Counterexample, is_float32: bool) -> Verdict:
    truth = "of the differential equation" if proof.subject == FLOW else "over the reals"
    summary = f"true {truth}, false in the {'float32 ' * is_float32}code: "
    summary = summary + found.summary.removeprefix("false ") if proof.subject else found.summary
    if is_float32:
        summary += ". `flatloop run` has only doubles, so step the float32 C itself to see this"
    return Verdict(
        proof.name,
        proof.kind,
        "refuted",
        proof.claim,
        proof.position,
        proof.expect,
        proof.description,
        proof.assumptions,
        proof.ranges,
        counterexample=replace(found, summary=summary),
        is_advisory=proof.is_advisory,
    )
