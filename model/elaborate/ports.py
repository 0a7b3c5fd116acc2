"""Elaborates what every kind of block has: its timing, and the wires into its ports."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from flatloop.model import limits
from flatloop.model.elaborate.scope import ModelDraft, Scope, VisibleNames
from flatloop.model.elaborate.timing import Timing, whole_ticks
from flatloop.model.elaborate.values import Shape, evaluate, fitted
from flatloop.model.errors import InputError, suggest
from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import CONTINUOUS, Clock, Instance, Signal, Solver
from flatloop.model.parse.diagram import BlockSpec
from flatloop.model.parse.syntax import Syntax, parse
from flatloop.model.units import Unit


@dataclass
class BlockSite:
    """One block in one instance of a diagram."""

    scope: Scope
    spec: BlockSpec
    method: str  # its solver's, if it has a period
    reader: Literal["wire", "output"] = "wire"  # an output may also read inside other blocks
    is_unwired: bool = False

    @property
    def draft(self) -> ModelDraft:
        return self.scope.draft

    @cached_property
    def name(self) -> str:
        return self.scope.prefix + self.spec.name

    @cached_property
    def timing(self) -> Timing:
        outer = self.scope.timing
        with self.draft.problems.gather():
            if self.spec.period:
                clock = Clock(self._ticks("period"), outer.clock.offset + self._ticks("offset"))
                self.draft.solvers[self.name] = Solver(self.method, clock)
                return Timing(clock, self.name, holds_inputs=True)
            if self.spec.offset:
                raise InputError("an offset needs a period", self.spec.offset.position, "Add one.")
        return Timing(outer.clock, outer.solver)

    def _ticks(self, key: str) -> int:
        node = self.spec.period if key == "period" else self.spec.offset
        if node is None:
            return 0
        outer = self.scope.timing.clock.period
        seconds = self.scope.seconds(node, f"the {key}")
        if key == "period" and seconds == 0:
            raise InputError("the period is zero", node.position, "Remove it, or lengthen it.")
        try:
            step = self.draft.step * outer
            return outer * whole_ticks(seconds, step, f"the {key}", limits.PERIOD_TICKS // outer)
        except InputError as error:
            raise error.at(node.position) from None

    @cached_property
    def wires(self) -> dict[str, Syntax]:
        """Returns the syntax tree of each wire, except for wires that have a syntax error."""
        trees = {}
        for port, node in self.spec.wires.entries.items():
            with self.draft.problems.gather():
                trees[port] = parse(node)
        return trees

    def wire_shape(self, port: str) -> Shape:
        return self._visible.shape(self.wires[port]) if port in self.wires else ()

    @property
    def _visible(self) -> VisibleNames:
        return VisibleNames(self.scope, self.reader)

    def drop_stale_wires(self) -> None:
        """Unwires a trip, with a warning, if a variant removed what an inherited wire reads."""
        for port, tree in self.wires.items():
            position = self.spec.wires.entries[port].position
            try:
                evaluate(tree, self._visible)
            except InputError as error:
                if error.problems and position.file != str(self.scope.diagram.path):
                    cause = f"the trip '{self.name}' is off: {error.problems[0].cause}"
                    hint = f"Wire it again, or remove it with `blocks: {{{self.spec.name}: null}}`."
                    self.draft.problems.warn(cause, position, hint)
                    self.is_unwired = True
                    return

    def require_ports(self, ports: Iterable[str]) -> None:
        known = list(ports)
        for port, position in self.spec.wires.key_positions.items():
            if port not in known:
                cause = f"block '{self.spec.name}' has no input '{port}'"
                self.draft.problems.add(cause, position, suggest(port, known))

    def wired(self, port: str, signal: str) -> dict[str, Expr]:
        """Returns what the port's wire gives to each element of the declared `signal`."""
        value = evaluate(self.wires[port], self._visible)
        exprs = fitted(value, self.draft.shapes[signal], f"'{self.spec.name}.{port}'")
        return dict(zip(self.draft.elements(signal), exprs, strict=True))

    def connect(
        self,
        port: str,
        signal: str,
        unit: Unit | None = None,
        default: Callable[[], list[Expr]] | None = None,
        solver: str | None = None,
    ) -> None:
        """Gives the declared `signal` the port's wire, or else its default."""
        node = self.spec.wires.entries.get(port)
        position = node.position if node else self.spec.position
        with self.draft.problems.gather(position):
            if self.is_unwired:
                exprs = [ZERO] * len(self.draft.elements(signal))
            elif port in self.wires:
                exprs = list(self.wired(port, signal).values())
            elif node:
                return
            elif default:
                exprs = default()
            else:
                cause = f"input '{port}' of block '{self.spec.name}' is not wired"
                raise InputError(cause, hint=f"Add `{port}: ...` under its `in`.")
            for name, expr in zip(self.draft.elements(signal), exprs, strict=True):
                clock = self.timing.clock
                self.draft.add(Signal(name, expr, self.name, "port", clock, solver, position, unit))

    def record(self, kind: str, ports: dict[str, str], shown: Iterable[str], **more: Any) -> None:
        self.draft.instances[self.name] = Instance(
            self.name,
            kind,
            self.scope.path,
            self.spec.position,
            self.timing.clock,
            self.timing.solver != CONTINUOUS,
            {port: self.draft.elements(signal) for port, signal in ports.items()},
            {name: self.draft.elements(f"{self.name}.{name}") for name in shown},
            self.spec.description,
            wires=self.spec.wires.entries,
            **more,
        )

    def solvers(self, has_der: bool, has_next: bool) -> tuple[str | None, str | None]:
        """Returns the solver of the block's ports, and the solver of its outputs.

        A block that has `next` but no `der` is sampled, and has neither.
        """
        if has_next and not has_der:
            return None, None
        return self.timing.port_solver, self.timing.solver
