"""Finds how one factor of a product limits the other, as in `sold <= demand(price)`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.milp.breakpoints import breakpoints
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Maximum, Problem
from relumip.solving.prepare.definitions import defined
from relumip.solving.search.shapes import Limit

#: An affine function is inverted only if it moves by this share of its size, as digits go.
_INVERTIBLE = 1e-3
#: Columns are followed back through so many definitions.
_DEPTH = 4


@dataclass(frozen=True, eq=False)
class _Function:
    """Of the column `root`: linear between the `knots`, at which it has the `values`."""

    root: int
    knots: Floats
    values: Floats

    @property
    def is_invertible(self) -> bool:
        ends = np.array([self.knots, self.values])
        is_moving = np.isfinite(ends).all() and all(
            np.ptp(own) > _INVERTIBLE * np.abs(own).max() for own in ends
        )
        return len(self.knots) == 2 and bool(is_moving)

    def after(self, inner: "_Function") -> "_Function":
        """With the affine `inner` in place of the root."""
        return _Function(inner.root, _mapped(self.knots, inner.values, inner.knots), self.values)


class Factors:
    def __init__(self, problem: Problem, columns: Bounds) -> None:
        self._problem, self._columns = problem, columns
        self._functions: dict[int, _Function] = {}

    def limits(self, first: int, second: int) -> list[Limit]:
        if max(first, second) >= len(self._columns):  # the neurons of a network
            return []
        limits = []
        for along, (x, y) in enumerate([(first, second), (second, first)]):
            own = self._function(x)
            for side, bound in self._bounds(y) if own.is_invertible else ():
                if bound.root == own.root:
                    knots = _mapped(bound.knots, own.knots, own.values)
                    order = np.argsort(knots)
                    limits.append(Limit(along, side, knots[order], bound.values[order]))
        return limits

    def _bounds(self, column: int) -> list[tuple[int, _Function]]:
        """Functions that the column stays under, with the side 1, or over, with -1."""
        found = [(side, self._function(column)) for side in (1, -1)]
        linear, uses = self._problem.linear, self._pairs_by_column
        for row in uses.indices[uses.indptr[column] : uses.indptr[column + 1]].tolist():
            entries = slice(*linear.matrix.indptr[row : row + 2])
            weights = dict(
                zip(linear.matrix.indices[entries], linear.matrix.data[entries], strict=True)
            )
            weight = weights.pop(column)
            [(other, other_weight)] = weights.items()
            function = self._function(int(other))
            for side, end in ((1, linear.rows.upper[row]), (-1, linear.rows.lower[row])):
                if np.isfinite(end):
                    values = (end - other_weight * function.values) / weight
                    bound = _Function(function.root, function.knots, values)
                    found.append((side if weight > 0 else -side, bound))
        return [(side, bound) for side, bound in found if np.isfinite(bound.values).all()]

    @cached_property
    def _pairs_by_column(self) -> sparse.csr_array:
        """For each column, the constraints that always tie it to just one other."""
        problem, matrix = self._problem, self._problem.linear.matrix
        is_pair = (np.diff(matrix.indptr) == 2) & (problem.conditions < 0)
        is_pair[problem.n_constraints :] = False
        uses = sparse.csr_array((sparse.diags_array(1.0 * is_pair) @ matrix).T)
        uses.eliminate_zeros()
        return uses

    @cached_property
    def _definitions(self) -> dict[int, Call | Maximum]:
        steps = self._problem.definitions
        return {column: step for step in steps for column in defined(step).tolist()}

    def _function(self, column: int, depth: int = _DEPTH) -> _Function:
        """The column as a function of one other, or else of itself."""
        if column not in self._functions:
            ends = np.array([self._columns.lower[column], self._columns.upper[column]])
            found = self._defined(column, depth) if depth else None
            self._functions[column] = found or _Function(column, ends, ends)
        return self._functions[column]

    def _defined(self, column: int, depth: int) -> _Function | None:
        step = self._definitions.get(column)
        if isinstance(step, Maximum):
            if step.switch or len(step.constants) > 1 or step.matrix.nnz != 1:
                return None
            inner = self._function(int(step.matrix.indices[0]), depth - 1)
            values = step.matrix.data[0] * inner.values + step.constants[0]
            return _Function(inner.root, inner.knots, values)
        if step is None or step.network.is_smooth:
            return None
        box = self._columns[step.inputs]
        if np.count_nonzero(box.width) != 1:
            return None
        along = int(box.width.argmax())
        inner = self._function(int(step.inputs[along]), depth - 1)
        points = breakpoints(step.network, box) if inner.is_invertible else None
        if points is None:
            return None
        values = points[:, step.ends.tolist().index(column)]
        return _Function(int(step.inputs[along]), points[:, along], values).after(inner)


def _mapped(values: Floats, old: Floats, new: Floats) -> Floats:
    """By the affine function that takes the pair `old` to the pair `new`."""
    return new[0] + (values - old[0]) * ((new[1] - new[0]) / (old[1] - old[0]))
