"""Channel routing: a net that changes height between two layers gets a vertical track there."""

from __future__ import annotations

from itertools import combinations, pairwise

from flatloop.drawing.layered_graph import Hyperedge

_CROSSING, _OVERLAP, _BEND, _SMALL_JOG = 100.0, 500.0, 30.0, 25.0
_TOUCHING = 6  # Horizontal wires that are closer than this look like one wire.


class _Span:
    """The heights of an edge's pins, at the time when this object is made."""

    def __init__(self, edge: Hyperedge) -> None:
        self.edge = edge
        self.left, self.right = [pin.y for pin in edge.left], [pin.y for pin in edge.right]
        self.top, self.bottom = min(self.left + self.right), max(self.left + self.right)

    def meets(self, other: _Span) -> bool:
        return self.top < other.bottom + _TOUCHING and other.top < self.bottom + _TOUCHING

    def overlaps(self, later: _Span) -> bool:
        """Returns whether two horizontal wires would merge if `later` had a later track."""
        return any(abs(mine - its) < _TOUCHING for mine in self.right for its in later.left)

    def cost_before(self, later: _Span) -> float:
        """Returns the cost of the crossings and overlaps if `later` has a later track."""
        if not self.meets(later):
            return 0
        crossed = [y for y in self.right if later.top < y < later.bottom]
        crossed += [y for y in later.left if self.top < y < self.bottom]
        return _CROSSING * len(crossed) + _OVERLAP * self.overlaps(later)

    def own_cost(self) -> float:
        """Returns the cost of this edge's bends and vertical length."""
        heights = sorted({*self.left, *self.right})
        jogs = sum(b - a < 2 * _TOUCHING for a, b in pairwise(heights))
        onward = {pin.y for pin in self.edge.right if pin.part.kind != "terminal"}
        is_deflected = self.left and onward and onward.isdisjoint(self.left)
        bends = len(heights) - 1 + bool(is_deflected) / 2
        return _BEND * bends + _SMALL_JOG * jogs + (self.bottom - self.top) / 10


def _ordered(edges: list[Hyperedge]) -> list[_Span]:
    """Orders the edges from left to right. Each edge is inserted where it adds the least cost."""
    order: list[_Span] = []
    for span in sorted(map(_Span, edges), key=lambda span: (span.top, span.bottom)):
        costs = [0.0]
        for other in order:
            change = other.cost_before(span) - span.cost_before(other) if span.meets(other) else 0
            costs.append(costs[-1] + change)
        order.insert(costs.index(min(costs)), span)
    return order


def channel_cost(edges: list[Hyperedge]) -> float:
    """Returns how hard a channel is to read, from its crossings, overlaps, bends and length."""
    order = _ordered(edges)
    crossings = sum(first.cost_before(later) for first, later in combinations(order, 2))
    return crossings + sum(span.own_cost() for span in order)


def assign_tracks(edges: list[Hyperedge]) -> int:
    """Gives each edge its tracks, and returns the number of tracks.

    An edge that would run along another net gets a dogleg: two tracks with a step between them.
    """
    order = _ordered(edges)
    doglegs = [b for n, b in enumerate(order) if any(a.overlaps(b) for a in order[:n])]
    placed: list[_Span] = []
    for span in (span for span in order if span not in doglegs):
        upright = [o.edge.tracks[0] for o in placed if o.meets(span) and o.top < o.bottom]
        track = max(upright, default=len(doglegs) - 1) + 1 if span.top < span.bottom else 0
        span.edge.tracks = track, track
        placed.append(span)
    count = max([len(doglegs), *(s.edge.tracks[0] + 1 for s in placed if s.top < s.bottom)])
    taken = [y for span in order for y in span.left + span.right]
    for number, span in enumerate(doglegs):
        y = (span.top + span.bottom) // 2
        while any(abs(y - other) < _TOUCHING for other in taken):
            y += 1
        taken.append(y)
        span.edge.tracks, span.edge.dogleg_y = (number, count + number), y
    return count + len(doglegs)
