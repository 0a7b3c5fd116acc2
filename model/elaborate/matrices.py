"""Linear algebra on matrices of scalar expressions. `values.py` has checked their sizes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from flatloop.model.ir.expr import ONE, Expr, combine

Matrix = Sequence[Sequence[Expr]]
Rows = tuple[tuple[Expr, ...], ...]


def transposed(matrix: Matrix) -> Rows:
    return tuple(zip(*matrix, strict=True))


def product(left: Matrix, right: Matrix) -> Rows:
    columns = transposed(right)
    return tuple(tuple(_inner(row, column) for column in columns) for row in left)


def inverse(matrix: Matrix) -> Rows:
    adjugate, determinant = _adjugate(matrix)
    return _divided(adjugate, determinant)


def solution(matrix: Matrix, right: Matrix) -> Rows:
    """Returns the X for which matrix·X = right, by Cramer's rule."""
    adjugate, determinant = _adjugate(matrix)
    return _divided(product(adjugate, right), determinant)


def _inner(left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    return combine("add", [a * b for a, b in zip(left, right, strict=True)])


def _divided(matrix: Matrix, divisor: Expr) -> Rows:
    return tuple(tuple(item / divisor for item in row) for row in matrix)


def _adjugate(matrix: Matrix) -> tuple[Rows, Expr]:
    """Returns the adjugate and the determinant, by Laplace expansion.

    There is no pivot to choose, so the only divisor is the determinant. Its domain check then says
    exactly that the matrix is not singular.
    """

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Expr:
        if not rows:
            return ONE
        terms = [
            matrix[rows[0]][column] * minor(rows[1:], _without(columns, place))
            for place, column in enumerate(columns)
        ]
        return combine("add", [_signed(term, place) for place, term in enumerate(terms)])

    every = tuple(range(len(matrix)))
    adjugate = tuple(
        tuple(_signed(minor(_without(every, j), _without(every, i)), i + j) for j in every)
        for i in every
    )
    return adjugate, minor(every, every)


def _without(items: tuple[int, ...], place: int) -> tuple[int, ...]:
    return items[:place] + items[place + 1 :]


def _signed(term: Expr, place: int) -> Expr:
    return -term if place % 2 else term
