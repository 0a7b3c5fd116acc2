"""What a search hands back: a certificate for the checker, a counterexample, or a reason."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from flatloop.verify.checker.certificates import Certificate, RefusedError
from flatloop.verify.solver.prover import QUICK, Obligation, Prover
from flatloop.verify.verdict import Counterexample, Formula, Hop

# A counterexample to induction: values by name, at one tick and at the next.
FailedStep = tuple[Mapping[str, Fraction], Mapping[str, Fraction]]


@dataclass(frozen=True)
class Finding:
    certificate: Certificate | None = None
    method: str = ""  # the certificate in words
    formulas: tuple[Formula, ...] = ()
    counterexample: Counterexample | None = None
    path: tuple[Hop, ...] = ()
    reason: str = ""  # why there is neither
    warnings: tuple[str, ...] = ()
    failed_step: FailedStep | None = None
    induction: str = ""  # the same in words
    is_reused: bool = False  # the search started from a certificate from before an edit


def all_hold(
    obligations: Callable[[], Iterable[Obligation]], prover: Prover, effort: int = QUICK
) -> bool:
    """Tries a certificate out. The prover remembers its proofs, so the checker is quick."""
    try:
        return all(prover.discharges(obligation, effort) for obligation in obligations())
    except RefusedError:
        return False
