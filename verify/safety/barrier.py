"""Tries a claim as its own barrier: a last resort for plants whose solver step is too hard."""

from __future__ import annotations

from flatloop.model.ir.formulas import all_of, conjuncts
from flatloop.verify.checker.certificates import Barrier
from flatloop.verify.checker.program_transforms import inlined, sliced
from flatloop.verify.checker.safety import SafetyProblem, flow_obligations
from flatloop.verify.checker.system import System
from flatloop.verify.findings import Finding, all_hold
from flatloop.verify.solver.monotonicity import gaps_of
from flatloop.verify.solver.prover import THOROUGH, Prover


def barrier_proof(system: System, problem: SafetyProblem, prover: Prover) -> Finding | None:
    claimed = [all_of([problem.claim, *problem.lemmas])]
    parts = conjuncts(*inlined(sliced(problem.program, claimed), claimed))
    gaps = tuple(gap for part in parts if part.op in ("le", "ge") for gap in gaps_of(part))
    barrier = Barrier(gaps, 1 / problem.program.step)
    if gaps and all_hold(lambda: flow_obligations(system, problem, barrier), prover, THOROUGH):
        return Finding(
            barrier, "the flow of the differential equation never leads out of the claim"
        )
    return None
