"""Collects columns and rows in blocks, in time that grows in step with their number."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask
from relumip.milp.model import Model
from relumip.network.bounds import Bounds


class Builder:
    """A model in the making. It starts empty, or as a copy of `start`."""

    def __init__(self, start: Model | None = None) -> None:
        self.n_columns = self.n_rows = 0
        self._start = start
        self._columns: list[Bounds] = []
        self._integer: list[Mask] = [np.empty(0, dtype=bool)]
        self._units: list[Floats] = [np.empty(0)]
        self._rows: list[Bounds] = []
        self._entries = [(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))]
        if start is not None:
            self.add_columns(start.columns, start.units, integer=start.integer)
            rows = np.repeat(self.add_rows(start.rows), np.diff(start.matrix.indptr))
            self.add_entries(rows, start.matrix.indices, start.matrix.data)

    def add_columns(
        self, bounds: Bounds, units: ArrayLike, integer: bool | Mask = False
    ) -> Indices:
        count = len(bounds)
        self._columns.append(bounds)
        self._units.append(_spread(units, count, float))
        self._integer.append(_spread(integer, count, bool))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_shares(self, count: int, integer: bool | Mask) -> Indices:
        """Columns between 0 and 1."""
        return self.add_columns(Bounds(np.zeros(count), np.ones(count)), 1.0, integer)

    def add_rows(self, bounds: Bounds) -> Indices:
        self._rows.append(bounds)
        self.n_rows += len(bounds)
        return np.arange(self.n_rows - len(bounds), self.n_rows)

    def add_limits(self, upper: Floats) -> Indices:
        """Rows with an upper bound alone."""
        return self.add_rows(Bounds(np.full(len(upper), -np.inf), upper))

    def add_entries(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add to the matrix; the three broadcast. Entries in row or column -1 are left out."""
        shape = np.broadcast(rows, columns, values).shape
        row, column = _spread(rows, shape, np.int64), _spread(columns, shape, np.int64)
        self._entries.append((row, column, _spread(values, shape, float)))

    def add_block(self, rows: Indices, columns: Indices, block: sparse.sparray) -> None:
        entries = block.tocoo()
        self.add_entries(rows[entries.row], columns[entries.col], entries.data)

    def model(self) -> Model:
        matrix = self._matrix()
        cost = np.zeros(self.n_columns)
        offset = 0.0
        if self._start is not None:
            cost[: self._start.n_columns], offset = self._start.cost, self._start.offset
        rows, columns = Bounds.join(self._rows), Bounds.join(self._columns)
        integer, units = np.concatenate(self._integer), np.concatenate(self._units)
        return Model(matrix, rows, columns, integer, cost, units, offset)

    def _matrix(self) -> sparse.csr_array:
        """Entries in the same place add up, and no zero is stored."""
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        kept = np.flatnonzero((row >= 0) & (column >= 0) & (value != 0))
        kept = kept[np.argsort(row[kept], kind="stable")]
        starts = np.searchsorted(row[kept], np.arange(self.n_rows + 1))
        shape = (self.n_rows, self.n_columns)
        matrix = sparse.csr_array((value[kept], column[kept], starts), shape=shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def _spread(values: ArrayLike, shape: int | tuple[int, ...], kind: type) -> NDArray[Any]:
    """A flat copy of the values, broadcast to the shape. NumPy's own takes several times longer."""
    spread: NDArray[Any] = np.empty(shape, dtype=kind)
    spread[...] = values
    return spread.ravel()
