"""Verifies a loaded diagram, and saves its counterexamples."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from flatloop.destinations import check_destinations
from flatloop.loading import SHIPPED
from flatloop.model.errors import InputError, Position
from flatloop.model.ir.claims import NumericalCheck
from flatloop.model.source import LoadedDiagram
from flatloop.runtime.cores import usable_cores
from flatloop.verify.time_limit import checked_limit
from flatloop.verify.verdict import Verdict

if TYPE_CHECKING:
    from flatloop.verify.memory import Memory
    from flatloop.verify.verdicts import Verdicts


# What is taken from the cache: nothing, certificates that the checker checks again, or verdicts.
Reuse = Literal["nothing", "certificates", "verdicts"]
_MANY_CHECKS = 4  # with fewer, another process seldom pays
_MOST_JOBS = 64


def verify(
    diagram: LoadedDiagram,
    *,
    strict: bool = False,
    time_limit: float | None = None,
    counterexamples: Path | None = None,
    float32: bool = False,
    reuse: Reuse = "certificates",
    jobs: int | None = None,
    on_verdict: Callable[[Verdict], None] = lambda _: None,
) -> Verdicts:
    from flatloop.model_cache import source_key
    from flatloop.verify.memory import Memory

    check_destinations(folders=[counterexamples])
    if counterexamples:
        from flatloop.verify.export import require_own_folder

        require_own_folder(counterexamples, diagram.source.files)
    memory = None if reuse == "nothing" else Memory(diagram.name, is_trusted=reuse == "verdicts")
    options, jobs = (strict, checked_limit(time_limit), float32), _checked_jobs(jobs)
    key = (source_key(diagram.source), *options) if reuse == "verdicts" else ()
    verdicts = memory.recall(*key) if memory and key else None
    if verdicts is None:
        try:
            verdicts = _decided(diagram, *options, memory, jobs, on_verdict)
            if memory and key and _would_repeat(diagram, verdicts):
                bare = tuple(replace(check, obligations=()) for check in verdicts)
                memory.keep(replace(verdicts, checks=bare), *key)
        finally:
            if memory:
                memory.save()
    return verdicts if counterexamples is None else saved(diagram, verdicts, counterexamples)


def _would_repeat(diagram: LoadedDiagram, verdicts: Verdicts) -> bool:
    """An unknown may be due to a busy machine, and a plug-in's block may depend on anything."""
    from flatloop.model_cache import has_only_our_blocks
    from flatloop.verify.code_runs.proof_runs import compiler_failed

    is_in_doubt = any(x.verdict == "unknown" or compiler_failed(x.code_runs) for x in verdicts)
    return not is_in_doubt and has_only_our_blocks(diagram.model)


def _checked_jobs(jobs: int | None) -> int:
    text = os.environ.get("FLATLOOP_JOBS", "").strip() if jobs is None else str(jobs)
    if text and not (text.isdecimal() and 0 < int(text) <= _MOST_JOBS):
        where = Position("FLATLOOP_JOBS" if jobs is None else "--jobs")
        raise InputError(f"'{text}' is no number of processes", where, f"Give 1 to {_MOST_JOBS}.")
    return int(text) if text else min(usable_cores(), _MOST_JOBS)


def _decided(
    diagram: LoadedDiagram,
    strict: bool,
    time_limit: float,
    float32: bool,
    memory: Memory | None,
    jobs: int,
    on_verdict: Callable[[Verdict], None],
) -> Verdicts:
    from flatloop.verify.workers import head_start

    model = diagram.model
    with head_start(jobs if model.check_count >= _MANY_CHECKS else 1):
        from flatloop.verify.run_checks import Execution, verify_model
        from flatloop.verify.unreachable_states import unreachable_states
        from flatloop.verify.verdicts import of_the_code

        tell = (lambda verdict: on_verdict(of_the_code(verdict))) if strict else on_verdict
        verdicts = verify_model(
            model,
            strict=strict,
            time_limit=time_limit,
            float32=float32,
            execution=Execution(jobs, memory, tell),
            tests=_tests(diagram, time_limit),
        )
    unreachable = unreachable_states(model, strict=strict, time_limit=time_limit)
    verdicts = replace(verdicts, checks=(*verdicts.checks, *unreachable))
    return verdicts.of_the_code() if strict else verdicts


def _tests(diagram: LoadedDiagram, time_limit: float) -> list[Callable[[], Verdict]]:
    """The checks that are tested build other models, so they need the source too."""

    def tested(check: NumericalCheck) -> Verdict:
        from flatloop.verify.numerical.check import decide_numerically

        return decide_numerically(diagram, check, time_limit)

    return [partial(tested, check) for check in diagram.model.numerical_checks]


def with_numerical(
    diagram: LoadedDiagram, proofs: Callable[[], Verdicts], time_limit: float
) -> Verdicts:
    """Adds the checks that are tested to proofs that are made elsewhere."""
    tested = [test() for test in _tests(diagram, time_limit)]
    proved, own = proofs(), len(diagram.model.checks)
    return replace(proved, checks=(*proved.checks[:own], *tested, *proved.checks[own:]))


def saved(diagram: LoadedDiagram, verdicts: Verdicts, folder: Path) -> Verdicts:
    """Saves the counterexamples, and returns the verdicts with the commands that replay them."""
    from flatloop.verify.export import DiagramReference, save_counterexamples

    source, path = diagram.source, diagram.model.path
    settings = {name: _as_option(value) for name, value in source.overrides.items()}
    origin = DiagramReference(
        path.stem if path.parent == SHIPPED else None, settings, source.params_files
    )
    return save_counterexamples(diagram.model, verdicts, origin, folder, source.written.files)


def _as_option(value: Any) -> str:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return str(value)
    return f"[{', '.join(map(_as_option, value))}]"
