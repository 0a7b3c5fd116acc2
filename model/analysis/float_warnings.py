"""Warnings about running sums that are right over the reals, but fragile in floating point."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

from flatloop.model.analysis.dependencies import equation_of, items_of
from flatloop.model.analysis.running_sums import RunningSum, RunningSums
from flatloop.model.errors import Position, Problem
from flatloop.model.garbage_collection import paused_collector
from flatloop.model.ir.expr import TIME, ZERO, Expr, symbol, walk
from flatloop.model.ir.model import Model
from flatloop.model.ir.operators import COMPARISONS, JUMPS

_FLOAT32_BITS = 24
_COUNT_TICKS = (
    "Count whole ticks, as in `next: {n: n + 1}`, and test the count (in float32 a count stops "
    "at 2^24). Or use `t`, which does not drift."
)
_KEEP_SMALL = (
    "Use `t` for time. Or count whole ticks, and carry into a second count before 2^24, where a "
    "float32 count stops."
)


class _Jump(NamedTuple):
    """An operation whose result jumps as a running sum passes some value."""

    op: str
    position: Position
    levels: list[float]  # those values of the sum, if they are known


@paused_collector()
def float_warnings(model: Model) -> list[Problem]:
    """Warns once for each place, however many elements or sub-diagrams share it."""
    sums = RunningSums(model)
    jumps = _jumps(model, sums) if sums.found else {}
    found: dict[tuple[Position, Position | None], Problem] = {}
    for name, total in sums.found.items():
        at, own = total.state.position, jumps.get(name, [])
        decimals = [step for step in total.increments if not _is_binary(step)]
        for jump in own if decimals else ():
            if not _only_leaves(total, jump.levels):
                found.setdefault((at, jump.position), _rounding(name, min(decimals, key=abs), jump))
        for step in total.increments:
            if stall := _stall(model, total, step, own):
                found.setdefault((at, None), stall)
    return list(found.values())


def _jumps(model: Model, sums: RunningSums) -> dict[str, list[_Jump]]:
    """Lists the operations that jump with each sum."""
    sources, found = _sources(model, sums), defaultdict(list)
    for item in items_of(model).values():
        nodes = list(walk(equation_of(item)))
        # `a if a < b else b` has the same value on both sides of its switch.
        harmless = {
            x.args[0] for x in nodes if x.op == "where" and set(x.args[1:]) == set(x.args[0].args)
        }
        for expr in nodes:
            if expr.op not in JUMPS or expr in harmless:
                continue
            sides = expr.args
            if expr.op in ("step", "sign"):
                sides = sides[0].args if sides[0].op == "sub" else (sides[0], ZERO)
            is_threshold = expr.op in (*COMPARISONS, "step", "sign")
            for side, other in zip(sides, sides[::-1], strict=True):
                if name := sources.get(side):
                    levels = [
                        (value - case.offset) / case.scale
                        for case in sums.cases(side)
                        if is_threshold and case and case.state == name and case.scale
                        for value in sums.constants(other)
                    ]
                    found[name].append(_Jump(expr.op, item.position, levels))
    return found


def _sources(model: Model, sums: RunningSums) -> dict[Expr, str]:
    """Finds the sum behind each expression that shows one: scaled, switched, held or delayed.

    A sum that is mixed with another signal or is filtered has become an ordinary signal.
    """
    readers: defaultdict[Expr, list[Expr]] = defaultdict(list)
    items = items_of(model)
    for expr in walk(*map(equation_of, items.values())):
        if not expr.is_truth and (expr.op == "mod" or expr.op not in JUMPS):
            for arg in expr.args:
                readers[arg].append(expr)
    for name, item in items.items():
        if name not in model.states or model.states[name].solver is None:
            readers[equation_of(item)].append(symbol(name))
    # Where two sums meet, the one that rounds is the one to name.
    names = sorted(sums.found, key=lambda name: all(map(_is_binary, sums.found[name].increments)))
    sources = {symbol(name): name for name in names}
    queue = list(sources)
    for expr in queue:
        for reader in readers[expr]:
            shown = (arg in sources or arg is TIME or sums.constants(arg) for arg in reader.args)
            if reader not in sources and (reader.op == "where" or all(shown)):
                sources[reader] = sources[expr]
                queue.append(reader)
    return sources


def _is_binary(value: float) -> bool:
    """Tells whether a number is whole, or is a binary fraction that float32 holds exactly."""
    return value.is_integer() or math.ldexp(math.frexp(value)[0], _FLOAT32_BITS).is_integer()


def _direction(total: RunningSum) -> int:
    """Returns 1 for a sum that only rises, -1 for one that only falls, and else 0."""
    return (min(total.increments) > 0) - (max(total.increments) < 0)


def _only_leaves(total: RunningSum, levels: list[float]) -> bool:
    """A test such as `c > 0` is exact for a sum that starts at 0 and then moves away."""
    sign = _direction(total)
    ahead = (sign * (level - start) > 0 for level in levels for start in total.starts)
    return bool(sign and levels) and not total.takes_signal and not any(ahead)


def _rounding(name: str, increment: float, jump: _Jump) -> Problem:
    if jump.op in ("eq", "ne"):
        effect = f"`{'==' if jump.op == 'eq' else '!='}` can miss the value that it waits for"
    elif jump.op in COMPARISONS:
        effect = "this comparison can switch at the wrong tick"
    else:
        effect = f"`{jump.op}` can jump at the wrong tick"
    cause = f"'{name}' is a running sum of {increment:.6g}, which floats round, so {effect}"
    return Problem(cause, jump.position, _COUNT_TICKS)


def _stall(model: Model, total: RunningSum, step: float, jumps: list[_Jump]) -> Problem | None:
    """Warns if the sum starts, or is expected to go, where float32 loses an added `step`."""
    sign, size = math.copysign(1, step), abs(step)
    if not 2.0**-126 <= size < 2.0**100:  # float32 has no room for such a sum at all
        return None
    end = 2.0 ** (math.ceil(math.log2(size)) + _FLOAT32_BITS)
    if abs(start := max(total.starts, key=abs)) > end:
        cause = f"never moves from {start:.9g}, because adding {step:.6g} is lost"
    else:
        if sign * (total.high if sign > 0 else total.low) <= end:
            return None
        seconds = total.period * _additions(sign * total.starts[0], size, end)
        levels = [level for jump in jumps for level in jump.levels if sign * level > end]
        # A condition may stop the sum in time, and a whole count may be one of rare events.
        is_reset = total.takes_signal or len(total.starts) > 1
        may_stop = total.is_conditional and (is_reset or jumps or size.is_integer())
        if levels:
            goal = f"it is compared with {levels[0]:.9g}"
        elif _direction(total) and not may_stop and (model.duration or 0) > seconds:
            goal = f"the run lasts {float(model.duration or 0):.9g} s"
        else:
            return None
        cause = (
            f"stalls at {sign * end:.9g} after about {float(f'{seconds:.3g}'):.9g} s of adding "
            f"{step:.6g}, but {goal}"
        )
    cause = f"in float32, the sum '{total.state.name}' {cause}"
    return Problem(cause, total.state.position, _KEEP_SMALL)


def _additions(start: float, size: float, end: float) -> float:
    """Counts the additions of `size` that take a float32 from `start` up to `end`.

    Between two powers of two, each addition is rounded to the same multiple of the floats' spacing.
    """
    count, top = 0.0, end
    while top > max(start, size):
        spacing = top / 2**_FLOAT32_BITS
        count += (top - max(start, top / 2)) / (round(size / spacing) * spacing)
        top /= 2
    return count + max(0, top - start) / size
