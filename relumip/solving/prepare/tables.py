"""The steps that follow from a few integers, and their values at each combination of those.

A *root* is a free integer column, or a variable with listed values, whose binaries count as one.
Calls, terms, maxima and products with binaries all pass their roots on to what they define.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Maximum, Problem
from relumip.solving import thresholds
from relumip.solving.prepare.definitions import defined, reads_with_switch, slopes

Roots = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Root:
    """The integer `columns` take one of the rows of `points`, and the root that of `values`."""

    columns: Indices
    points: Floats
    values: Floats


class Tables:
    """`roots` has the steps whose roots have few combinations within the `columns`, in order."""

    def __init__(self, problem: Problem, columns: Bounds) -> None:
        self.roots: dict[Call | Maximum, Roots] = {}
        self._columns = columns
        self._is_fixed = (columns.width == 0).tolist()
        self._is_small = (problem.linear.integer & (columns.width < thresholds.TABLE_ROWS)).tolist()
        self._found: dict[int, _Root] = {}
        self._of_column: dict[int, Roots] = {}
        for step in problem.definitions:
            is_variable = isinstance(step, Maximum) and step.column < problem.n_declared
            if isinstance(step, Maximum) and is_variable and step.matrix.nnz > 1:
                self._found[step.column] = _listed(step, columns)
                self._of_column[step.column] = (step.column,)
            elif (roots := self._roots_of(step)) is not None:
                self.roots[step] = roots
                self._of_column.update(dict.fromkeys(defined(step).tolist(), roots))

    def points(self, roots: Roots) -> tuple[Indices, Floats]:
        """The roots' integer columns, and a row of their values for each combination."""
        found = [self._found[root] for root in roots]
        picks = np.indices(self._shape(roots)).reshape(len(roots), self._count(roots))
        parts = [own.points[pick] for own, pick in zip(found, picks, strict=True)]
        columns = np.concatenate([np.empty(0, dtype=np.int64), *(own.columns for own in found)])
        return columns, np.hstack([np.empty((self._count(roots), 0)), *parts])

    def results(self, step: Call | Maximum) -> Floats:
        """What the step defines, with a row for each of the `points` of its roots."""
        return np.column_stack([self._values[column] for column in defined(step).tolist()])

    def _roots_of(self, step: Call | Maximum) -> Roots | None:
        roots: set[int] = set()
        for column in reads_with_switch(step).tolist():
            if self._is_fixed[column]:
                continue
            if column not in self._of_column:
                if not self._is_small[column]:
                    return None
                values = np.arange(self._columns.lower[column], self._columns.upper[column] + 1)
                self._found[column] = _Root(np.array([column]), values[:, None], values)
                self._of_column[column] = (column,)
            roots.update(self._of_column[column])
        found = tuple(sorted(roots))
        return found if self._count(found) <= thresholds.TABLE_ROWS else None

    def _shape(self, roots: Roots) -> list[int]:
        return [len(self._found[root].values) for root in roots]

    def _count(self, roots: Roots) -> int:
        return math.prod(self._shape(roots))

    @cached_property
    def _values(self) -> dict[int, Floats]:
        """Each column at the combinations of its own roots.

        A combination that takes a column out of its bounds is no solution, and the problem's rows
        exclude it. What is read is clipped, so that every term has a value even there.
        """
        values = {root: own.values for root, own in self._found.items()}
        for step, roots in self.roots.items():
            columns = reads_with_switch(step)
            given = np.empty((self._count(roots), len(columns)))
            for place, column in enumerate(columns.tolist()):
                is_fixed = self._is_fixed[column]
                given[:, place] = 0.0 if is_fixed else self._spread(values[column], column, roots)
            given = np.clip(given, self._columns.lower[columns], self._columns.upper[columns])
            values.update(zip(defined(step).tolist(), _evaluated(step, given).T, strict=True))
        return values

    def _spread(self, values: Floats, column: int, roots: Roots) -> Floats:
        """A column's values, repeated over the roots that it does not follow from."""
        shape, own = self._shape(roots), self._of_column[column]
        axes = [size if root in own else 1 for root, size in zip(roots, shape, strict=True)]
        return np.broadcast_to(values.reshape(axes), shape).ravel()


def _evaluated(step: Call | Maximum, given: Floats) -> Floats:
    if isinstance(step, Call):
        return step.network.evaluate(given)
    largest = (given @ slopes(step).T + step.constants).max(axis=1, keepdims=True)
    return largest * (given[:, -1:] == step.switch.value) if step.switch else largest


def _listed(step: Maximum, columns: Bounds) -> _Root:
    """At most one binary is 1. With none, the variable is 0."""
    binaries = step.matrix.indices
    box, own = columns[binaries], columns[np.array([step.column])]
    is_set = box.lower > 0
    is_open = is_set if is_set.any() else box.upper > 0
    points = np.eye(int(is_open.sum()))
    may_be_zero = own.lower[0] <= 0 <= own.upper[0] and not is_set.any()
    if may_be_zero or not len(points):
        points = np.vstack([np.zeros(len(points)), points])
    return _Root(binaries[is_open], points, points @ step.matrix.data[is_open])
