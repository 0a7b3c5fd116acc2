"""Improves a layout by small changes, and keeps each change that lowers the channels' cost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import combinations, pairwise

from flatloop.drawing.channel_routing import channel_cost
from flatloop.drawing.coordinate_assignment import GAP, margin
from flatloop.drawing.layered_graph import LayeredGraph
from flatloop.drawing.sheet import Part, Pin

Change = Callable[[], None]
_WRONG_SIDE = 150.0  # for feedback that runs above its source


class LocalSearch:
    def __init__(self, graph: LayeredGraph, effort: int) -> None:
        """`effort` limits the work, so that a large diagram is drawn quickly but less neatly."""
        self.graph, self.effort = graph, effort
        self.costs = [channel_cost(edges) for edges in graph.channels]

    def improve(self) -> float:
        """Makes changes until none helps or the effort is spent, and returns the final cost."""
        while self.effort > 0:
            before = sum(self.costs)
            self._swap_pins()
            self._swap_dummies()
            self._level_dummies()
            self._straighten()
            if sum(self.costs) > before - 1:
                break
        return sum(self.costs) + _WRONG_SIDE * sum(
            dummies[net.source.part.layer].y < net.source.y
            for net, dummies in self.graph.dummies.items()
            if net.source.part.layer in dummies
        )

    def _try(self, parts: Iterable[Part], change: Change, undo: Change) -> bool:
        """Makes a change, and undoes it unless the channels beside `parts` now cost less."""
        if self.effort <= 0:
            return False
        layers = {part.layer for part in parts}
        channels = layers | {layer + 1 for layer in layers}
        change()
        costs = {channel: channel_cost(self.graph.channels[channel]) for channel in channels}
        self.effort -= sum(len(self.graph.channels[channel]) ** 2 for channel in channels)
        if sum(costs.values()) < sum(self.costs[channel] for channel in channels) - 0.01:
            for channel, cost in costs.items():
                self.costs[channel] = cost
            return True
        undo()
        return False

    def _parts(self) -> Iterator[Part]:
        return (part for layer in self.graph.layers for part in layer)

    def _swap_pins(self) -> None:
        for part in (part for part in self._parts() if part.kind not in ("open", "mux")):
            for one, other in (*combinations(part.inputs, 2), *combinations(part.outputs, 2)):
                swap = partial(_swap_offsets, one, other)
                self._try([part], swap, swap)

    def _swap_dummies(self) -> None:
        nets = [dummies for dummies in self.graph.dummies.values() if dummies]
        for one, other in combinations(nets, 2):
            if pairs := [(one[layer], other[layer]) for layer in one if layer in other]:
                swap = partial(_swap_heights, pairs)
                self._try([dummy for dummy, _ in pairs], swap, swap)

    def _level_dummies(self) -> None:
        """Tries to straighten each long wire by putting all its dummies at one free height."""
        for net, dummies in self.graph.dummies.items():
            run = list(dummies.values()) if self.effort > 0 else []
            others = [p for dummy in run for p in self.graph.layers[dummy.layer] if p is not dummy]
            if not others:
                continue
            clear = margin(run[0]) + GAP
            spans = [(p.y - margin(p) - clear, p.y + p.height + margin(p) + clear) for p in others]
            heights = {dummy.y for dummy in run} | {pin.y for pin in (net.source, *net.sinks)}
            for y in sorted(heights | {end for span in spans for end in span}):
                moves = {dummy: y - dummy.y for dummy in run if dummy.y != y}
                if moves and not any(top < y < bottom for top, bottom in spans):
                    self._try(moves, partial(_move, moves, 1), partial(_move, moves, -1))

    def _straighten(self) -> None:
        """Tries to straighten each wire whose two ends are at different heights."""
        for part in self._parts():
            for pin in part.inputs + part.outputs:
                for other in self._facing(pin):
                    if self.effort > 0 and other.y != pin.y:
                        self._try_levelling(pin, other)

    def _try_levelling(self, pin: Pin, other: Pin) -> None:
        """Tries to move `pin` to the height of `other`.

        Its part moves alone, or with the parts that straight wires join it to. For an input, the
        last attempt moves the part's whole layer and all later layers.
        """
        part, rise = pin.part, other.y - pin.y
        groups = [self._push_aside(g, rise) for g in ([part], self._level_with(part, pin))]
        for moves in (moves for moves in groups if other.part not in moves):
            if self._try(moves, partial(_move, moves, 1), partial(_move, moves, -1)):
                return
        if pin in part.inputs:
            moves = {each: rise for each in self._parts() if each.layer >= part.layer}
            change, undo = partial(_move, moves, 1), partial(_move, moves, -1)
            self._try([part], change, undo)

    def _push_aside(self, group: list[Part], rise: int) -> dict[Part, int]:
        """Returns how far each part moves if `group` moves by `rise` and pushes others away."""
        moves, way = dict.fromkeys(group, rise), 1 if rise > 0 else -1
        for layer in {part.layer for part in group}:
            in_line = sorted(self.graph.layers[layer], key=lambda p: way * p.y)
            for pusher, pushed in pairwise(in_line):
                room = _room(pusher, pushed) if way > 0 else _room(pushed, pusher)
                if pushed not in moves and abs(moves.get(pusher, 0)) > max(room, 0):
                    moves[pushed] = moves[pusher] - way * room
        return moves

    def _facing(self, pin: Pin) -> list[Pin]:
        """Returns the pins that are wired to `pin` from the other side of its channel."""
        edge = self.graph.edges.get(pin)
        return [] if edge is None else edge.right if pin in edge.left else edge.left

    def _level_with(self, start: Part, ignored: Pin) -> list[Part]:
        """Returns a part and the nearest parts that straight wires join it to."""
        group = [start]
        for part in group:
            for pin in part.inputs + part.outputs if len(group) < 12 else ():
                level = [other.part for other in self._facing(pin) if other.y == pin.y]
                group += [other for other in level if other not in group and pin is not ignored]
        return group


def _room(upper: Part, lower: Part) -> int:
    return lower.y - margin(lower) - GAP - margin(upper) - upper.height - upper.y


def _swap_offsets(one: Pin, other: Pin) -> None:
    one.offset, other.offset = other.offset, one.offset


def _swap_heights(pairs: list[tuple[Part, Part]]) -> None:
    for one, other in pairs:
        one.y, other.y = other.y, one.y


def _move(moves: dict[Part, int], sense: int) -> None:
    for part, rise in moves.items():
        part.y += sense * rise
