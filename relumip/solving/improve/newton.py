"""Newton's step, on the constraints that an LP's solution shows to be active."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.milp.model import Model
from relumip.network.bounds import Bounds

#: Up to this many unknowns, a dense solve is faster than importing the sparse one.
_DENSE = 250
#: Within this many units of a bound, a value is on it.
_ACTIVE = 1e-9
#: Active rows may depend on each other, and columns may be in none. This keeps the system regular.
_REGULAR = 1e-12
#: So many times, the bounds that a step breaks become active and it is taken again.
_BLOCKINGS = 5
_CORRECTIONS = 3


class Newton:
    """Minimises cost @ d + d @ H @ d / 2 over the steps d from `point` that keep bounds active.

    Those are the bounds of `model` that `vertex` lies on. `sums` gives the rows' true values, of
    which the model's matrix has the slopes at `point`. Inside, all is in the model's units.
    """

    def __init__(
        self,
        model: Model,
        row_units: Floats,
        hessian: sparse.csr_array,
        point: Floats,
        vertex: Floats,
        sums: Callable[[Floats], Floats],
    ) -> None:
        self._model = model
        self._row_units = row_units
        self._point = point
        self._sums = sums
        self._columns = _ends_reached(vertex, model.columns, _ACTIVE * model.units)
        self._rows = _ends_reached(model.matrix @ vertex, model.rows, _ACTIVE * row_units)
        #: The size of the cost's terms. Slack is left out, as it is dear by design.
        sizes = np.abs(model.cost * model.units)[np.isnan(self._columns)]
        self._cost_unit = float(sizes.max(initial=0.0)) or 1.0
        self._matrix = _scaled(model.matrix, 1 / row_units, model.units)
        self._hessian = _scaled(hessian, model.units / self._cost_unit, model.units)

    def release(self, columns: Indices) -> None:
        """Let these columns start off their bounds, wherever the vertex has them."""
        self._columns[columns] = np.nan

    def step(self, damping: Floats) -> Floats | None:
        """Where the step leads, with `damping` added to the diagonal of H. None if it fails."""
        model = self._model
        columns, rows = self._columns, self._rows
        for _ in range(_BLOCKINGS):
            moved = self._on(columns, rows, damping * model.units**2 / self._cost_unit)
            if moved is None:
                return None
            n_open = np.isnan(columns).sum() + np.isnan(rows).sum()
            broken = _ends_reached(moved, model.columns, 0.0)
            columns = np.where(np.isnan(columns), broken, columns)
            broken = _ends_reached(model.matrix @ moved, model.rows, 0.0)
            rows = np.where(np.isnan(rows), broken, rows)
            if np.isnan(columns).sum() + np.isnan(rows).sum() == n_open:
                break
        assert moved is not None
        return np.clip(moved, model.columns.lower, model.columns.upper)

    def _on(self, columns: Floats, rows: Floats, damping: Floats) -> Floats | None:
        """The step to these values of the columns and rows, where they are not NaN.

        It solves [H A'; A 0] (d, prices) = (-cost, what the rows lack). The rows are curved, so
        the same system then corrects for what they still lack.
        """
        model, units = self._model, self._model.units
        free, held = np.flatnonzero(np.isnan(columns)), np.flatnonzero(~np.isnan(rows))
        moved = np.where(np.isnan(columns), self._point, columns)
        pull = model.cost * units / self._cost_unit
        pull += self._hessian @ ((moved - self._point) / units)
        diagonal = np.concatenate([damping[free] + _REGULAR, np.full(len(held), -_REGULAR)])
        lack = ((rows - model.matrix @ moved) / self._row_units)[held]
        right = np.concatenate([-pull[free], lack])
        try:
            solve = _solver(self._hessian[free][:, free], self._matrix[held][:, free], diagonal)
            moved[free] += units[free] * solve(right)[: len(free)]
            right[: len(free)] = 0.0
            last = np.inf
            for _ in range(_CORRECTIONS):
                right[len(free) :] = ((rows - self._sums(moved)) / self._row_units)[held]
                size = float(np.abs(right).max(initial=0.0))
                if not 0 < size < last:
                    break
                last = size
                moved[free] += units[free] * solve(right)[: len(free)]
        except (np.linalg.LinAlgError, RuntimeError):  # which is how SuperLU says "singular"
            return None
        return moved if np.isfinite(moved).all() else None


def _ends_reached(values: Floats, bounds: Bounds, room: Floats | float) -> Floats:
    """For each value, the bound that it is on or beyond; else NaN."""
    upper = np.where((values >= bounds.upper - room) | (bounds.width == 0), bounds.upper, np.nan)
    return np.where(values <= bounds.lower + room, bounds.lower, upper)


def _scaled(matrix: sparse.csr_array, by_row: Floats, by_column: Floats) -> sparse.csr_array:
    scaled = matrix.copy()
    scaled.data *= np.repeat(by_row, np.diff(matrix.indptr)) * by_column[matrix.indices]
    return scaled


def _solver(
    hessian: sparse.csr_array, matrix: sparse.csr_array, diagonal: Floats
) -> Callable[[Floats], Floats]:
    """Solves with [hessian matrix'; matrix 0] + diagonal."""
    if len(diagonal) <= _DENSE:
        n_free = hessian.shape[0]
        dense = np.zeros((len(diagonal), len(diagonal)))
        dense[:n_free, :n_free] = hessian.toarray()
        dense[n_free:, :n_free] = matrix.toarray()
        dense[:n_free, n_free:] = dense[n_free:, :n_free].T
        return partial(np.linalg.solve, dense + np.diag(diagonal))
    from scipy.sparse.linalg import splu

    system = sparse.block_array([[hessian, matrix.T], [matrix, None]])
    solve: Callable[[Floats], Floats] = splu((system + sparse.diags_array(diagonal)).tocsc()).solve
    return solve
