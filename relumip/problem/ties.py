"""Ties each maximum of a draft to its pieces: by rows where that is enough, else by a network."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from relumip.network.ir import Network
from relumip.problem.entries import Largest, Row, matrix_of
from relumip.problem.maximum import maximum_network
from relumip.problem.model import Call
from relumip.problem.values import Linear
from relumip.run import Run

if TYPE_CHECKING:
    from relumip.problem.draft import Draft

#: A constant piece stays within so many times the size of what the maximum must reach.
_FAR = 1e3


class Ties:
    """`rows` has all the draft's rows, and gains those that tie the maxima."""

    def __init__(self, draft: "Draft", rows: list[Row], run: Run) -> None:
        self._draft = draft
        self._rows = rows
        self._run = run
        self._tournaments: dict[object, Network] = {}

    def tied(self, steps: Sequence[Call | Largest], cost: Linear) -> list[Call | Largest]:
        """A maximum that nothing gains from raising needs only rows.

        Any other becomes a network. Within a term's argument it keeps those rows as well, as they
        show what the network's bounds may not: that `abs(x)` or `max(x, 1)` is in the domain.
        """
        gains = {(column, weight < 0) for column, weight in cost.weights.items()}
        maxima = {step.column for step in steps if isinstance(step, Largest)}
        for row in self._rows:
            if maxima.isdisjoint(row.weights):
                continue
            for column, weight in row.weights.items():
                gains.update(
                    (column, (weight > 0) == up)
                    for up, end in ((True, row.lower), (False, row.upper))
                    if math.isfinite(end)
                )
        backwards: list[Call | Largest] = []
        in_terms: set[int] = set()
        for step in reversed(steps):
            if isinstance(step, Call):
                for column in maxima.intersection(step.inputs.tolist()):
                    gains.update([(column, False), (column, True)])
                if step.term is not None:
                    in_terms.update(step.inputs.tolist())
                backwards.append(step)
                continue
            self._run.check()
            label = self._draft.label = self._draft.label_of(step.column)
            exact = (step.column, True) in gains
            for column, weight in (
                entry for piece in step.pieces for entry in piece.weights.items()
            ):
                gains.update((column, up) for up in ((False, True) if exact else (weight < 0,)))
            if step.column in in_terms:
                in_terms.update(column for piece in step.pieces for column in piece.weights)
            is_network = len(step.pieces) > 1 and exact
            backwards += reversed(self._as_network(step)) if is_network else [step]
            if is_network and step.column not in in_terms:
                continue
            for piece in step.pieces:
                weights = {**piece.times(-1.0).weights, step.column: 1.0}
                upper = piece.constant if len(step.pieces) == 1 else math.inf
                condition = step.switch or (-1, 0)
                self._rows.append(Row(label, weights, piece.constant, upper, condition))
            if step.switch is not None:
                step.tie = len(self._rows) - 1
                off = step.switch.binary, 1 - step.switch.value
                self._rows.append(Row(label, {step.column: 1.0}, 0.0, 0.0, off))
        return backwards[::-1]

    def _as_network(self, step: Largest) -> list[Call | Largest]:
        """Pieces that differ only in sign, scale or constant share an input.

        Small pieces come first, as a large a would cancel in max(a, b) = a + relu(b - a).
        """
        pieces = sorted(self._raised(step.pieces), key=self._size)
        steps: list[Call | Largest] = []
        label = self._draft.label
        positions: dict[object, int] = {}
        inputs: list[int] = []
        slopes: list[dict[int, float]] = []
        for piece in pieces:
            slopes.append({})
            if piece.weights:
                scale = piece.weights[min(piece.weights)]
                direction = Linear(
                    {column: weight / scale for column, weight in piece.weights.items()}
                )
                if direction.key not in positions:
                    positions[direction.key] = len(inputs)
                    inputs.append(
                        self._draft.defined(direction, steps)
                        if direction.column is None
                        else direction.column
                    )
                slopes[-1][positions[direction.key]] = scale
        for helper in steps:
            assert isinstance(helper, Largest)
            weights = {**helper.pieces[0].times(-1.0).weights, helper.column: 1.0}
            self._rows.append(Row(self._draft.label_of(helper.column), weights, 0.0, 0.0))
        constants = [piece.constant for piece in pieces]
        key = (label.name, *constants, *(tuple(slope.items()) for slope in slopes))
        if key not in self._tournaments:
            matrix = matrix_of(slopes, len(inputs))
            self._tournaments[key] = maximum_network(label.name, matrix, np.array(constants))
        network = self._tournaments[key]
        return [*steps, Call(label, network, np.array(inputs), np.array([step.column]))]

    def _raised(self, pieces: Sequence[Linear]) -> list[Linear]:
        """A constant far below what another piece must reach moves up, but stays below it."""
        floor = max(map(self._lowest, pieces))
        least = floor - _FAR * (abs(floor) or 1.0)
        return [own if own.weights else Linear({}, max(own.constant, least)) for own in pieces]

    def _lowest(self, piece: Linear) -> float:
        lowest = piece.constant
        for column, weight in piece.weights.items():
            own = self._draft.columns[column]
            lowest += weight * (own.lower if weight > 0 else own.upper)
        return lowest

    def _size(self, piece: Linear) -> float:
        """That of its terms, with each column as near to a size of 1 as its bounds allow.

        A wide bound says nothing about a value, as people write 1e9 for "no limit".
        """
        size = abs(piece.constant)
        for column, weight in piece.weights.items():
            own = self._draft.columns[column]
            least = max(own.lower, -own.upper, 0.0)
            most = max(-own.lower, own.upper)
            size += abs(weight) * min(max(least, 1.0), most)
        return size
