"""Adds outputs to a program, so that a run shows the conditions and signals of a check."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flatloop.model.errors import Position
from flatloop.model.ir.expr import ZERO, Expr
from flatloop.model.ir.model import Clock, ModelOutput
from flatloop.model.ir.program import Program
from flatloop.verify.checker.program_transforms import check_statement


def with_watches(program: Program, watches: Sequence[tuple[Expr, Clock]], at: Position) -> Program:
    """Makes `watches` the program's only outputs. Each is 0 while its clock is not due."""
    added = [
        check_statement(f"check@{i}", expr, clock, at) for i, (expr, clock) in enumerate(watches)
    ]
    outputs = (ModelOutput(f"watch{i}", item.target, ZERO, at) for i, item in enumerate(added))
    return replace(program, statements=(*program.statements, *added), outputs=tuple(outputs))
