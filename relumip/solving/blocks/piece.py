"""A small part of a problem, as dense arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.network.bounds import Bounds
from relumip.problem.model import Call


@dataclass(frozen=True, eq=False)
class Formula:
    """`column` is the largest entry of `slopes @ x[reads] + constants`.

    With a `switch`, it is 0 unless the last of the `reads` has that value.
    """

    column: int
    reads: Indices
    slopes: Floats
    constants: Floats
    switch: int | None

    @property
    def key(self) -> tuple[object, ...]:
        arrays = (self.reads, self.slopes, self.constants)
        return (self.column, self.switch, *(array.tobytes() for array in arrays))


@dataclass(frozen=True, eq=False)
class Piece:
    """Dense rows over a few columns, with calls among them.

    `dislikes` is 1 for a column that nothing outside the piece gains from raising, -1 for one that
    nothing gains from lowering, and else 0. The `formulas` give columns that the rows may hold
    from one side only. The `remainders` are what the sides of the `rows` lack of being exact.
    """

    matrix: Floats
    rows: Bounds
    remainders: Bounds
    columns: Bounds
    integer: Mask
    dislikes: Floats
    calls: tuple[Call, ...]
    formulas: tuple[Formula, ...] = ()

    @cached_property
    def is_output(self) -> Mask:
        mask = np.zeros(len(self.columns), dtype=bool)
        for call in self.calls:
            mask[call.outputs] = True
        return mask

    @cached_property
    def is_input(self) -> Mask:
        mask = np.zeros(len(self.columns), dtype=bool)
        for call in self.calls:
            mask[call.inputs] = True
        return mask


def joined(pieces: list[Piece]) -> Piece:
    """The pieces side by side."""
    columns = Bounds.join([piece.columns for piece in pieces])
    rows = Bounds.join([piece.rows for piece in pieces])
    remainders = Bounds.join([piece.remainders for piece in pieces])
    matrix = np.zeros((len(rows), len(columns)))
    calls: list[Call] = []
    formulas: list[Formula] = []
    row = column = 0
    for piece in pieces:
        height, width = piece.matrix.shape
        matrix[row : row + height, column : column + width] = piece.matrix
        for call in piece.calls:
            calls.append(replace(call, inputs=call.inputs + column, outputs=call.outputs + column))
        for own in piece.formulas:
            formulas.append(replace(own, column=own.column + column, reads=own.reads + column))
        row += height
        column += width
    integer = np.concatenate([piece.integer for piece in pieces])
    dislikes = np.concatenate([piece.dislikes for piece in pieces])
    return Piece(
        matrix, rows, remainders, columns, integer, dislikes, tuple(calls), tuple(formulas)
    )
