"""Shows that a value kept from the last tick is the one that this tick would compute."""

from __future__ import annotations

from flatloop.model.ir.model import EVERY_TICK
from flatloop.model.ir.program import TICK, Program
from flatloop.verify.translation_validation.symbolic_execution import ExecutedTick, PassError
from flatloop.verify.translation_validation.terms import Term, Terms, fold

# For 2^40 ticks, slope·tick + start is then a whole number that a double holds exactly.
_MOST_SLOPE, _MOST_START = 2**12, 2**52


def check_reuses(prepared: Program, unfolded: ExecutedTick) -> None:
    """Requires each kept value to follow from the tick, and from params that have not changed."""
    terms = unfolded.terms
    stored = {
        cache.name: unfolded.value(cache.update, EVERY_TICK)
        for cache in prepared.state_variables
        if cache.name in unfolded.caches and cache.clock == EVERY_TICK
    }
    parameters = {terms.name(item.symbol) for item in prepared.parameters}
    is_unchanged = {
        terms.apply("eq", value, terms.name(name)): value
        for name, value in stored.items()
        if value in parameters
    }
    has_run = terms.apply("gt", terms.name(TICK.value), terms.zero)
    now, before = _InTime(terms, 0), _InTime(terms, -1)
    for condition, cache, term, statement in unfolded.reuses:
        facts = {fact for fact, holds in terms.literals(condition, True) if holds}
        unchanged = {is_unchanged[fact] for fact in facts if fact in is_unchanged}
        if cache in stored and has_run in facts:
            kept, reads = before.of(stored[cache])
            if reads <= unchanged and kept == now.of(term)[0]:
                continue
        raise PassError(f"'{statement.target}' takes a value from the last tick that may be stale")


class _InTime:
    """Rewrites terms as they are `shift` ticks from now, and finds what they read besides time."""

    def __init__(self, terms: Terms, shift: int) -> None:
        self.terms = terms
        self.done = {terms.name(TICK.value): (self.line(1, shift), frozenset[Term]())}

    def of(self, root: Term) -> tuple[Term, frozenset[Term]]:
        return fold(root, self.done, self.needs, self.visit)

    def needs(self, term: Term) -> tuple[Term, ...]:
        op, args, _ = self.terms.shapes[term]
        return () if op == "held" else args

    def line(self, slope: int, start: int) -> Term:
        return self.terms.plain("line", (), (slope, start)) if slope else self.terms.constant(start)

    def visit(
        self, term: Term, parts: list[tuple[Term, frozenset[Term]]]
    ) -> tuple[Term, frozenset[Term]]:
        op = self.terms.shapes[term][0]
        if not parts:
            return term, frozenset([] if op == "constant" else [term])
        args, reads = zip(*parts, strict=True)
        line = self.combined(op, [self.as_line(arg) for arg in args])
        is_exact = line and abs(line[0]) <= _MOST_SLOPE and abs(line[1]) <= _MOST_START
        result = self.line(*line) if line and is_exact else self.terms.apply(op, *args)
        return result, frozenset[Term]().union(*reads)

    def as_line(self, term: Term) -> tuple[int, int] | None:
        op, _, value = self.terms.shapes[term]
        if op == "constant" and value.denominator == 1 and abs(value) <= _MOST_START:
            return 0, int(value)
        return value if op == "line" else None

    @staticmethod
    def combined(op: str, lines: list[tuple[int, int] | None]) -> tuple[int, int] | None:
        match op, *lines:
            case "neg", (slope, start):
                return -slope, -start
            case "add", (slope, start), (other_slope, other_start):
                return slope + other_slope, start + other_start
            case ("mul", (0, factor), (slope, start)) | ("mul", (slope, start), (0, factor)):
                return factor * slope, factor * start
        return None
