"""Chooses which encodings of a problem to try, and in which order."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction

from flatloop.model.analysis.intervals import enclose, ranges_under
from flatloop.model.ir.expr import ZERO, Expr, apply, symbol, walk
from flatloop.model.ir.formulas import between, replaced
from flatloop.model.ir.interval import Interval
from flatloop.model.ir.operators import COMPARISONS, OPERATORS
from flatloop.verify.solver.algebra import Algebra
from flatloop.verify.solver.enclosures import FUNCTIONS
from flatloop.verify.solver.encoding import Encoding, is_nonlinear

_MOST_NODES_FOR_ALGEBRA = 400
_FEW_PRODUCTS, _MANY_PRODUCTS = 12, 300
_HIGHEST_DEGREE = 24  # above this, z3 only runs out of time, as on an RK4 step of a cubic
_MOST_CLAMPS = 40
_LONG_CONSTANT = 30  # nodes
_HALF_TURN = Fraction(3142, 1000)  # slightly more than π


def products_in(facts: Sequence[Expr], sealed: Collection[Expr] = ()) -> list[Expr]:
    """Lists the nonlinear nodes breadth first, starting with those of the first fact.

    The search does not go below a node in `sealed`.
    """
    seen: dict[Expr, None] = {}
    for roots in (facts[:1], facts[1:]):
        queue = deque(roots)
        while queue:
            if (expr := queue.popleft()) not in seen:
                seen[expr] = None
                queue += () if expr in sealed else expr.args
    return [expr for expr in seen if is_nonlinear(expr)]


def _split(facts: Sequence[Expr], layers: int) -> tuple[list[Expr], set[Expr]]:
    """Returns the nonlinear nodes of the top `layers` layers, and those of the next layer."""
    seen: set[Expr] = set()
    near, layer, stack = list[Expr](), list[Expr](), list(facts)
    for _ in range(layers + 1):
        near += layer
        stack += [arg for expr in layer for arg in expr.args]
        layer = []
        while stack:
            if (expr := stack.pop()) in seen:
                continue
            seen.add(expr)
            # A product with a constant such as π is almost linear, so it does not count as a layer.
            factors = expr.args[expr.op == "div" :]
            if is_nonlinear(expr) and not any(factor.is_constant for factor in factors):
                layer.append(expr)
            else:
                stack += expr.args
    return near, set(layer)


def interval_only_nodes(facts: Sequence[Expr]) -> set[Expr]:
    """Returns the nodes for which a proof by intervals needs only the range."""
    clamps = (e for e in walk(*facts) if e.op == "clamp" and all(a.is_constant for a in e.args[1:]))
    return _split(facts, 0)[1] | {clamp.args[0] for clamp in clamps if clamp.args[0].depth > 8}


def _sealed(facts: Sequence[Expr]) -> set[Expr]:
    """Returns clamps with constant limits that hide products which nothing else reads.

    The clamp around a spline is an example.
    """
    clamps = [e for e in walk(*facts) if e.op == "clamp" and all(a.is_constant for a in e.args[1:])]
    sealed, left = set[Expr](), len(products_in(facts))
    for clamp in clamps[::-1][:_MOST_CLAMPS]:
        if (count := len(products_in(facts, sealed | {clamp}))) <= left - 3:
            sealed, left = sealed | {clamp}, count
    return sealed


def _long_constants(facts: Sequence[Expr]) -> set[Expr]:
    """Returns large constant expressions, such as a spline at a fixed angle.

    They are irrational, and their narrow ranges say nearly all that matters about them.
    """
    read = (arg for expr in walk(*facts) if not expr.is_constant for arg in expr.args)
    return {e for e in read if e.is_constant and not e.is_truth and e.size > _LONG_CONSTANT}


def degree(facts: Sequence[Expr]) -> int:
    degrees: dict[Expr, int] = {}
    for expr in walk(*facts):
        parts = [degrees[arg] for arg in expr.args]
        if expr.op in ("mul", "square"):
            degrees[expr] = parts[0] + parts[-1]
        elif expr.op == "div" and expr.args[1].is_constant:
            degrees[expr] = parts[0]
        elif expr.op in ("symbol", "div", "sqrt", *FUNCTIONS) and not expr.is_constant:
            degrees[expr] = 1
        else:
            degrees[expr] = max(parts, default=0)
    return max(degrees.values(), default=0)


def _wrapped(facts: list[Expr], ranges: Mapping[Expr, Interval]) -> list[Expr]:
    """Replaces each angle that can span more than a turn with a free angle within one turn."""
    waves = [e for e in ranges if e.op in FUNCTIONS and OPERATORS[e.op].is_periodic]
    wide = [e for e in waves if ranges[e.args[0]].high - ranges[e.args[0]].low > 7]
    angles = {e.args[0]: symbol(f"wrapped angle {i}") for i, e in enumerate(wide)}
    changed = replaced(facts, {e: apply(e.op, angles[e.args[0]]) for e in wide})
    return changed + [between(-_HALF_TURN, angle, _HALF_TURN) for angle in angles.values()]


def _shared(facts: Sequence[Expr], ranges: Mapping[Expr, Interval]) -> set[Expr]:
    """Returns the bounded products that several terms read. These are probably whole signals."""
    uses = Counter(arg for expr in walk(*facts) for arg in expr.args)
    return {
        e
        for e, n in uses.items()
        if n > 1 and e.op == "mul" and is_nonlinear(e) and ranges[e].is_finite
    }


def _local_encodings(
    facts: list[Expr], ranges: dict[Expr, Interval], count: int, keeps_products: bool
) -> Iterator[tuple[Encoding, str]]:
    """Yields encodings that keep only the top of a large problem, which has `count` products."""
    yield Encoding(facts, ranges, abstracted=_split(facts, 0)[1]), "smt"
    if keeps_products and count <= _MANY_PRODUCTS:
        shared = _shared(facts[:1], ranges)
        visible = [expr for expr in products_in(facts[:1], shared) if expr not in shared]
        if 0 < len(visible) <= _FEW_PRODUCTS // 2:
            # Of the other facts, only the shallow ones are kept, such as ranges.
            plain = [facts[0], *(fact for fact in facts[1:] if fact.depth < 6)]
            yield Encoding(plain, ranges, visible, abstracted=shared, is_loose=True), "nlsat"
    for layers in (1, 3):
        near, abstracted = _split(facts, layers)
        if len(near) < count * 0.7:
            yield Encoding(facts, ranges, abstracted=abstracted), "smt"
            if keeps_products and 0 < len(near) <= _FEW_PRODUCTS:
                yield Encoding(facts, ranges, near, abstracted=abstracted), "smt"
        if layers == 1 and count <= _MANY_PRODUCTS and (sealed := _sealed(facts)):
            yield Encoding(facts, ranges, abstracted=sealed), "smt"


def encodings(
    facts: list[Expr], ranges: dict[Expr, Interval], keeps_products: bool, is_thorough: bool
) -> Iterator[tuple[Encoding, str]]:
    """Yields the encodings to try, in order, each with the name of the z3 engine to use."""
    products = products_in(facts)
    functions = sum(expr.op in FUNCTIONS for expr in ranges)
    is_few = keeps_products and 0 < len(products) <= _FEW_PRODUCTS
    is_tractable = (
        keeps_products and len(products) <= _MANY_PRODUCTS and degree(facts) <= _HIGHEST_DEGREE
    )
    is_algebraic = not functions and not any(expr.op in ("floor", "mod") for expr in ranges)
    if is_few and is_tractable and is_algebraic:
        yield Encoding(facts, ranges, products), "nlsat"
    if len(products) > _FEW_PRODUCTS and (constants := _long_constants(facts)):
        left = [expr for expr in products_in(facts, constants) if expr not in constants]
        if len(left) <= _FEW_PRODUCTS:
            yield Encoding(facts, ranges, abstracted=constants), "smt"
            if keeps_products and left:
                yield Encoding(facts, ranges, left, abstracted=constants), "smt"
    if len(products) > _FEW_PRODUCTS:
        yield from _local_encodings(facts, ranges, len(products), keeps_products)
    if len(products) <= _MANY_PRODUCTS * (1 + 4 * is_thorough):
        yield Encoding(facts, ranges), "smt"
    if keeps_products and 0 < functions <= 4 and (wrapped := _wrapped(facts, ranges)) != facts:
        yield Encoding(wrapped, ranges_under(wrapped), is_loose=True), "smt"
    if not is_tractable:
        return
    if is_few and not is_algebraic:
        yield Encoding(facts, ranges, products, integers=False), "nlsat"
    for count in (n for n in (6, 24) if n < len(products) / 2):
        yield Encoding(facts, ranges, products[:count]), "smt"
    if products:
        yield Encoding(facts, ranges, products), "smt"
    if len(products) > _FEW_PRODUCTS:
        yield Encoding(facts, ranges, products, integers=False), "nlsat"
    if 0 < functions <= 4:
        yield Encoding(facts, ranges, products, integers=False, curved=True), "nlsat"


def is_hard(facts: Sequence[Expr]) -> bool:
    """Tells whether simulation is likely to be cheaper than the solver."""
    return sum(is_nonlinear(e) or e.op in FUNCTIONS for e in walk(*facts) if not e.is_constant) > 3


def with_identities(facts: list[Expr], ranges: Mapping[Expr, Interval]) -> list[Expr]:
    """Simplifies each comparison or difference whose two sides are equal by exact algebra."""
    waves = sum(expr.op in ("sin", "cos", "exp") and not expr.is_constant for expr in ranges)
    if waves < 2 or len(ranges) > _MOST_NODES_FOR_ALGEBRA:
        return facts
    # Only the ranges of the symbols are used here, because a root whose range a fact narrows may
    # still be outside its domain.
    free = enclose(facts, {expr: known for expr, known in ranges.items() if expr.op == "symbol"})
    algebra = Algebra(lambda e: e in free and (free[e].low > 0 or free[e].high < 0))
    decided: dict[Expr, Expr] = {}
    for expr in walk(*facts):
        if expr.op in ("sub", *COMPARISONS) and algebra.is_zero(expr.args[0] - expr.args[1]):
            decided[expr] = apply(expr.op, ZERO, ZERO)
    return replaced(facts, decided)
