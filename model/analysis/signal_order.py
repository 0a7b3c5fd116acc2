"""Finds an order in which to evaluate the signals, or the algebraic loop that prevents one."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping

from flatloop.model.errors import InputError, Problem
from flatloop.model.ir.expr import symbols_in
from flatloop.model.ir.model import Clock, Signal

_MOST_LOOPS = 10


def dependency_order(signals: Mapping[str, Signal], labels: Mapping[str, str]) -> list[Signal]:
    """Keeps a block's signals together, and a clock's blocks, where the wiring allows.

    Ties go by name, so that the order in which blocks were written never matters.
    """
    reads = {n: [r for r in symbols_in(s.expr) if r in signals] for n, s in signals.items()}
    readers: defaultdict[str, list[str]] = defaultdict(list)
    awaited: Counter[str] = Counter()  # by block: signals of other blocks that it still needs
    for name, sources in reads.items():
        for source in sources:
            readers[source].append(name)
            awaited[signals[name].block] += signals[source].block != signals[name].block
    unmet = {name: len(sources) for name, sources in reads.items()}
    rank = {name: index for index, name in enumerate(signals)}
    ready: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    offers: defaultdict[Clock, list[tuple[bool, bool, str]]] = defaultdict(list)

    def offer(signal: Signal) -> None:
        block = signal.block
        heapq.heappush(offers[signal.clock], (not block, awaited[block] > 0, block))

    def release(name: str) -> None:
        heapq.heappush(ready[signals[name].block], (rank[name], name))
        offer(signals[name])

    for name in signals:
        if not unmet[name]:
            release(name)
    ordered: list[Signal] = []
    while (block := _next_block(offers, ready, ordered[-1].clock if ordered else None)) is not None:
        while ready[block]:
            ordered.append(done := signals[heapq.heappop(ready[block])[1]])
            for name in readers[done.name]:
                unmet[name] -= 1
                awaited[signals[name].block] -= signals[name].block != block
                if not unmet[name]:
                    release(name)
    if len(ordered) < len(signals):
        raise _loop_error(signals, labels, {name: reads[name] for name in signals if unmet[name]})
    return ordered


def _next_block(
    offers: Mapping[Clock, list[tuple[bool, bool, str]]],
    ready: Mapping[str, list[tuple[int, str]]],
    current: Clock | None,
) -> str | None:
    choices = []
    for clock, heap in offers.items():
        while heap and not ready[heap[0][2]]:
            heapq.heappop(heap)
        if heap:
            is_top, is_partial, block = heap[0]
            choices.append((is_top, is_partial, clock != current, clock, block))
    return min(choices)[-1] if choices else None


def _loop_error(
    signals: Mapping[str, Signal], labels: Mapping[str, str], stuck: Mapping[str, list[str]]
) -> InputError:
    import networkx as nx

    graph = nx.DiGraph(
        (source, name) for name in stuck for source in stuck[name] if source in stuck
    )
    problems: list[Problem] = []
    for group in sorted(map(sorted, nx.strongly_connected_components(graph))):
        if len(problems) < _MOST_LOOPS and (len(group) > 1 or graph.has_edge(group[0], group[0])):
            members = set(group)
            inner = nx.DiGraph(edge for edge in graph.edges(group) if edge[1] in members)
            cycle = [signals[name] for name, _ in nx.find_cycle(inner, group[0])]
            names = [labels.get(signal.name, signal.name) for signal in cycle[:40]]
            lines = [
                f"    {n} ({s.position}), which feeds" for n, s in zip(names, cycle, strict=False)
            ]
            walk = "\n".join([*lines, *["    ..."] * (len(cycle) > 40), f"    {names[0]}"])
            hint = (
                "Break it with a state: an integrator, a unit_delay, or `next` in place of `out`."
            )
            cause = f"algebraic loop: these signals need each other in the same tick\n{walk}"
            problems.append(Problem(cause, cycle[0].position, hint))
    return InputError.of(problems)
