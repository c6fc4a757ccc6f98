"""One LP, solved again and again from its last basis, with bounds that can be relied on.

For any prices y on the rows, `cost @ x = y @ (A x) + (cost - y A) @ x`, and each term on the right
is bounded by the rows' and the columns' own bounds. So the solver's duals give a valid bound
however wrong they are. It is computed from the unscaled model, less a bound on its rounding errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pyscipopt import LP, SCIP_LPPARAM
from scipy import sparse

from relumip.arrays import Floats, Indices, power_of_two, roundoff
from relumip.matrices import with_entries
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.network.bounds import Bounds
from relumip.run import Run

#: The solver holds Python's lock, so it is stopped after this many iterations times matrix entries.
_SLICE = 2e7
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Minimum:
    """`bound` is at most the true minimum. `infeasible` is proven; `failed` says nothing."""

    status: Literal["optimal", "infeasible", "unbounded", "failed"]
    bound: float
    point: Floats | None = None
    prices: Floats | None = None


def proven_bound(
    model: Model, cost: Floats, prices: Floats, transposes: tuple[Any, Any] | None = None
) -> float:
    """The bound that these prices give. `transposes` are those of the matrix and of its sizes."""
    rows, columns = model.rows, model.columns
    transposed, sizes = transposes or (model.matrix.T, abs(model.matrix).T)
    sides = np.where(prices > 0, rows.lower, rows.upper)
    usable = np.isfinite(sides) & np.isfinite(prices)
    prices, sides = np.where(usable, prices, 0.0), np.where(usable, sides, 0.0)
    error = roundoff(len(rows) + len(columns))
    reduced = cost - transposed @ prices
    doubt = error * (np.abs(cost) + sizes @ np.abs(prices))
    with np.errstate(invalid="ignore"):  # 0 * inf, which is 0 here
        corners = [
            w * x
            for w in (reduced - doubt, reduced + doubt)
            for x in (columns.lower, columns.upper)
        ]
        terms = np.concatenate(
            [prices * sides, np.where(np.isnan(corners), 0.0, corners).min(axis=0)]
        )
        bound = terms.sum() - error * np.abs(terms).sum()
    return float(bound) if np.isfinite(bound) else -np.inf


class WarmLP:
    """The LP relaxation of a model, which can be changed in place."""

    def __init__(self, model: Model) -> None:
        rows, columns = Bounds.join([model.rows]), Bounds.join([model.columns])
        matrix = with_entries(model.matrix, model.matrix.data.copy())
        self.model = replace(model, matrix=matrix, rows=rows, columns=columns)
        self.scaling = choose_scaling(replace(model, integer=model.integer & (columns.width <= 1)))
        self._index()
        self._lp = LP()
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, _TOLERANCE)
        self._lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, _TOLERANCE)
        self._lp.setIntParam(SCIP_LPPARAM.PRESOLVING, 0)
        self._lp.setIntParam(SCIP_LPPARAM.SCALING, 0)
        self._cost = np.zeros(model.n_columns)
        lower, upper = self._finite(self.scaling.columns(model))
        self._lp.addCols([[]] * model.n_columns, lbs=lower, ubs=upper)
        self._load_rows(self.scaling.matrix(model), self.scaling.rows(model))

    def set_bounds(self, column: int, lower: float, upper: float) -> None:
        """A column that was fixed when the LP was made stays so."""
        self.model.columns.lower[column], self.model.columns.upper[column] = lower, upper
        ends = (np.array([lower, upper]) - self.scaling.shift[column]) / self.scaling.units[column]
        self._lp.chgBound(column, *np.clip(ends, -self._lp.infinity(), self._lp.infinity()))

    def set_row(self, row: int, weights: Floats, upper: float) -> None:
        """Give new weights to the columns that a row without a lower bound has, in their order."""
        matrix = self.model.matrix
        scaling = self.scaling
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        columns = matrix.indices[entries]
        matrix.data[entries], self._sizes.data[entries] = weights, np.abs(weights)
        self.model.rows.upper[row] = upper
        weights_scaled = weights * scaling.units[columns]
        unit = scaling.row_units[row] = power_of_two(np.abs(weights_scaled).max())
        for column, weight in zip(columns.tolist(), (weights_scaled / unit).tolist(), strict=True):
            self._lp.chgCoef(row, column, weight)
        limit = (upper - weights @ scaling.shift[columns]) / unit
        self._lp.chgSide(row, -self._lp.infinity(), limit)

    def add_cuts(self, columns: Indices, weights: Floats, limits: Floats) -> None:
        """Add the rows `weights @ x[columns] <= limits`."""
        model = self.model
        count = len(limits)
        starts = len(columns) * np.arange(count + 1)
        layout = (weights.ravel(), np.tile(columns, count), starts)
        matrix = sparse.csr_array(layout, shape=(count, model.n_columns))
        added = replace(model, matrix=matrix, rows=Bounds(np.full(count, -np.inf), limits))
        units = power_of_two(np.abs(weights * self.scaling.units[columns]).max(axis=1))
        scaling = replace(self.scaling, row_units=units)
        self._load_rows(scaling.matrix(added), scaling.rows(added))
        whole = sparse.vstack([model.matrix, matrix], format="csr")
        self.model = replace(model, matrix=whole, rows=Bounds.join([model.rows, added.rows]))
        self.scaling = replace(scaling, row_units=np.concatenate([self.scaling.row_units, units]))
        self._index()

    def add_shares(self, rows: Sequence[Indices], weights: Sequence[Floats]) -> None:
        """Add columns within [0, 1], each with these weights in these rows."""
        model = self.model
        scaling = self.scaling
        count = len(rows)
        zeros, ones = np.zeros(count), np.ones(count)
        entries = [
            list(zip(places.tolist(), (values / scaling.row_units[places]).tolist(), strict=True))
            for places, values in zip(rows, weights, strict=True)
        ]
        self._lp.addCols(entries, lbs=zeros.tolist(), ubs=ones.tolist())
        layout = np.concatenate(weights), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        added = sparse.csc_array(layout, shape=(model.n_rows, count)).tocsr()
        self.model = replace(
            model,
            matrix=sparse.hstack([model.matrix, added], format="csr"),
            columns=Bounds.join([model.columns, Bounds(zeros, ones)]),
            integer=np.concatenate([model.integer, zeros > 0]),
            cost=np.concatenate([model.cost, zeros]),
            units=np.concatenate([model.units, ones]),
        )
        shift, units = np.concatenate([scaling.shift, zeros]), np.concatenate([scaling.units, ones])
        self.scaling = replace(scaling, shift=shift, units=units)
        self._cost = np.concatenate([self._cost, zeros])
        self._index()

    def minimize(self, cost: Floats, run: Run, *, dual: bool = False) -> Minimum:
        """Use the `dual` simplex when rows have changed since the last solve, and not the cost."""
        unit = self.scaling.cost_unit(cost, self.model.columns)
        scaled = np.where(self.model.columns.width > 0, cost * self.scaling.units / unit, 0.0)
        for column in np.flatnonzero(scaled != self._cost).tolist():
            self._lp.chgObj(column, scaled[column])
        self._cost = scaled
        try:
            self._solve(run, dual)
            if self._lp.isOptimal():
                prices = np.array(self._lp.getDual()) * unit / self.scaling.row_units
                point = self.scaling.unscaled(np.array(self._lp.getPrimal()))
                return Minimum("optimal", self._proven(cost, prices), point, prices)
            if self._lp.getPrimalRay() is not None:
                return Minimum("unbounded", -np.inf)
            ray = self._lp.getDualRay()
        except Exception:  # PySCIPOpt raises no narrower kind when the LP solver gives up
            return Minimum("failed", -np.inf)
        if ray is not None and self._proven(0 * cost, np.array(ray) / self.scaling.row_units) > 0:
            return Minimum("infeasible", np.inf)
        return Minimum("failed", -np.inf)

    def _solve(self, run: Run, dual: bool) -> None:
        limit = int(np.clip(_SLICE / (1 + self.model.matrix.nnz), 20, 10_000))
        self._lp.setIntParam(SCIP_LPPARAM.LPITLIM, limit)
        for _ in range(2 + 50 * (self.model.n_rows + self.model.n_columns) // limit):
            self._lp.solve(dual)
            if self._lp.getNIterations() < limit or run.over:
                return

    def _proven(self, cost: Floats, prices: Floats) -> float:
        return proven_bound(self.model, cost, prices, (self._transposed, self._sizes))

    def _index(self) -> None:
        """Keep the transposes, whose entries are in the matrix's own order."""
        self._transposed = self.model.matrix.T
        self._transposed.data = self.model.matrix.data
        self._sizes = with_entries(self._transposed, np.abs(self._transposed.data))

    def _finite(self, bounds: Bounds) -> tuple[list[float], list[float]]:
        infinity = self._lp.infinity()
        lower, upper = np.clip([bounds.lower, bounds.upper], -infinity, infinity).tolist()
        return lower, upper

    def _load_rows(self, matrix: sparse.csr_array, sides: Bounds) -> None:
        entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
        starts = matrix.indptr.tolist()
        rows = [entries[start:stop] for start, stop in pairwise(starts)]
        if rows:
            self._lp.addRows(rows, *self._finite(sides))
