"""Draws a state machine: a row of states, numbered arrows, and the guards in their order."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

from flatloop.drawing import captions
from flatloop.drawing.colours import PAPER, SOFT_COLOUR, TEXT_COLOUR, Colours
from flatloop.drawing.scene import Box, Group, Label, Shape, Stroke
from flatloop.drawing.sheet import Point, Sheet
from flatloop.drawing.sizes import INSET, LINE, SMALL, TEXT, TITLE, text_width
from flatloop.drawing.view import View
from flatloop.model.state_chart import ChartTransition, StateChart, chart_of
from flatloop.report.text import shortened

_LEFT, _TOP, _GAP, _PITCH, _LANE = 16, 44, 56, 22, 20


def charts_on(sheet: Sheet, view: View) -> Iterator[tuple[str, StateChart]]:
    """Yields each machine that the sheet shows, also inside its open sub-diagrams."""
    for part in sheet.parts:
        if part.inner:
            yield from charts_on(part.inner, view)
        elif part.kind == "block" and (chart := chart_of(view.model.instances[part.name])):
            yield part.name, chart


class ChartPicture:
    """A transition to the next state is a straight arrow. Each other has its own lane below."""

    def __init__(self, name: str, chart: StateChart, colours: Colours) -> None:
        self.title, self.chart, self.colours = (
            f"The states of {shortened(name, 60)}",
            chart,
            colours,
        )
        self.straight: dict[int, int] = {}  # the number of the transition, by its source
        self.laned: dict[int, ChartTransition] = {}
        for number, transition in enumerate(chart.transitions, 1):
            source = transition.target - 1
            if transition.sources == (source,) and source not in self.straight:
                self.straight[source] = number
            else:
                self.laned[number] = transition
        self.ends = [0] * len(chart.states)  # how many lanes meet each state
        for transition in self.laned.values():
            for index in (*transition.sources, transition.target):
                self.ends[index] += 1
        self.lines = [captions.state_lines(chart, index) for index in range(len(chart.states))]
        self.widths = [self._width(index) for index in range(len(chart.states))]
        self.lefts = list(accumulate((x + _GAP for x in self.widths), initial=float(_LEFT)))
        self.bottom = _TOP + 12 + LINE * max(map(len, self.lines))
        self.guards = [captions.transition_text(chart, x) for x in chart.transitions]
        self.guards_top = self.bottom + _LANE * len(self.laned) + 24
        texts = [text_width(self.title, TITLE, is_bold=True)]
        texts += [text_width(text, TEXT) + 24 for text in self.guards]
        self.width = max(self.lefts[-1] - _GAP, _LEFT + max(texts)) + _LEFT
        self.height = self.guards_top + _LANE * len(self.guards)

    def _width(self, index: int) -> float:
        name, *outputs = self.lines[index]
        texts = [text_width(name, TITLE, is_bold=True), *(text_width(x, TEXT) for x in outputs)]
        return round(max(60, max(texts) + 3 * INSET, _PITCH * (self.ends[index] + 1)))

    def shapes(self) -> Iterator[Shape]:
        yield Label(_LEFT, 16, self.title, TITLE, TEXT_COLOUR, is_bold=True)
        for index, state in enumerate(self.chart.states):
            yield Group("state", state.description, list(self._state(index)))
        arrows = dict(self._arrows())
        for number, text in enumerate(self.guards, 1):
            y = self.guards_top + _LANE * (number - 0.5)
            listed = [*self._badge(number, (_LEFT + 9, y))]
            listed.append(Label(_LEFT + 24, y + 4, text, TEXT, TEXT_COLOUR))
            yield Group("transition", text, [*arrows[number], *listed])

    def _state(self, index: int) -> Iterator[Shape]:
        left, width, (name, *outputs) = self.lefts[index], self.widths[index], self.lines[index]
        middle, (line, fill) = left + width / 2, self.colours
        yield Box(left, _TOP, width, self.bottom - _TOP, fill, line, 10, 1.4)
        yield Label(middle, _TOP + 18, name, TITLE, TEXT_COLOUR, "middle", is_bold=True)
        for row, text in enumerate(outputs, 1):
            yield Label(middle, _TOP + 18 + LINE * row, text, TEXT, SOFT_COLOUR, "middle")
        if index == self.chart.initial:
            yield Box(middle - 4, _TOP - 22, 8, 8, line, radius=4)
            yield from self._arrow([(middle, _TOP - 18), (middle, _TOP)])

    def _arrows(self) -> Iterator[tuple[int, list[Shape]]]:
        for source, number in self.straight.items():
            end, y = self.lefts[source + 1], (_TOP + self.bottom) / 2
            arrow = self._arrow([(end - _GAP, y), (end, y)])
            yield number, [*arrow, *self._badge(number, (end - _GAP / 2 - 4, y))]
        used = [0] * len(self.ends)

        def next_end(index: int) -> float:
            used[index] += 1
            return self.lefts[index] + self.widths[index] * used[index] / (self.ends[index] + 1)

        for lane, (number, transition) in enumerate(self.laned.items(), 1):
            starts, y = list(map(next_end, transition.sources)), self.bottom + _LANE * lane + 4
            yield number, list(self._lane(number, starts, next_end(transition.target), y))

    def _lane(self, number: int, starts: list[float], end: float, y: float) -> Iterator[Shape]:
        xs, line = [*starts, end], self.colours.line
        yield Stroke([(min(xs), y), (max(xs), y)], line)
        for x in starts:
            yield Stroke([(x, self.bottom), (x, y)], line)
            if min(xs) < x < max(xs):  # a dot tells a junction from a crossing
                yield Box(x - 3, y - 3, 6, 6, line, radius=3)
        yield from self._arrow([(end, y), (end, self.bottom)])
        yield from self._badge(number, (end, y))

    def _arrow(self, points: list[Point]) -> Iterator[Shape]:
        (x0, y0), (x, y) = points
        dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
        back = x - 8 * dx, y - 8 * dy
        wings = [(back[0] + side * dy, back[1] + side * dx) for side in (-3.6, 3.6)]
        yield Stroke([(x0, y0), back], self.colours.line)
        yield Stroke([(x, y), *wings], self.colours.line, is_filled=True)

    def _badge(self, number: int, at: Point) -> Iterator[Shape]:
        yield Box(at[0] - 9, at[1] - 7.5, 18, 15, PAPER, self.colours.line, 7.5, 1)
        yield Label(at[0], at[1] + 3.5, str(number), SMALL, TEXT_COLOUR, "middle")
