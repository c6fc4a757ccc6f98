"""Shifts and scales a model, so that a solver's absolute tolerances mean the same in any units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, power_of_two
from relumip.matrices import absolute, row_maxima, with_entries
from relumip.milp.model import Model
from relumip.network.bounds import Bounds

#: No unit is smaller than this share of the values around it: their rounding errors would show.
_FINEST = 1e-6
#: A row whose terms can vary by less than this share of their size has only rounding left in it.
_PINNED = 1e-12
#: A column whose unit is under this share of its value is all but fixed.
_STILL = 1e-8
#: Integer terms in a row, and the terms of the cost, may be this many units large.
_SPREAD = 1e6
#: An integer whose meaningful change is over this many steps would be lost in its rows.
_MOST_STEPS = 1e7
_MAX_STEPS = 100
_CORRECTIONS = 4


@dataclass(frozen=True, eq=False)
class Scaling:
    """A column's value is `shift + unit * scaled`. Rows are divided by their units."""

    shift: Floats
    units: Floats
    row_units: Floats

    def scaled(self, values: Floats) -> Floats:
        return (values - self.shift) / self.units

    def unscaled(self, values: Floats) -> Floats:
        return self.shift + self.units * values

    def columns(self, model: Model) -> Bounds:
        return Bounds(self.scaled(model.columns.lower), self.scaled(model.columns.upper))

    def rows(self, model: Model) -> Bounds:
        moved = model.matrix @ self.shift
        lower, upper = model.rows.lower - moved, model.rows.upper - moved
        return Bounds(lower / self.row_units, upper / self.row_units)

    def matrix(self, model: Model) -> sparse.csr_array:
        matrix = model.matrix
        row_units = np.repeat(self.row_units, np.diff(matrix.indptr))
        matrix = with_entries(matrix, matrix.data * (self.units[matrix.indices] / row_units))
        fixed = (model.columns.lower == self.shift) & (model.columns.upper == self.shift)
        matrix.data[fixed[matrix.indices]] = 0.0
        matrix.eliminate_zeros()
        return matrix

    def cost_unit(self, cost: Floats, columns: Bounds) -> float:
        """The smallest term of the cost, unless the largest would then be too large."""
        terms = np.abs(cost * self.units)[(cost != 0) & (columns.width > 0)]
        if not len(terms):
            return 1.0
        return float(power_of_two(np.maximum(terms.min(), terms.max() / _SPREAD)))


def without_fine_integers(model: Model) -> Model:
    """The relaxation in which integers that are too fine for a solver to count are continuous."""
    wide = model.integer & (model.columns.width > _MOST_STEPS)
    if not wide.any():
        return model
    units = choose_scaling(replace(model, integer=model.integer & ~wide)).units
    return replace(model, integer=model.integer & ~(wide & (units > _MOST_STEPS)))


def choose_scaling(model: Model) -> Scaling:
    columns = model.columns
    sizes = absolute(model.matrix)
    shift = columns.nearest_zero
    units = np.where(model.integer, 1.0, power_of_two(_column_units(model, sizes, shift)))
    moving = np.where(columns.width > 0, units, 0.0)
    continuous = row_maxima(sizes, np.where(model.integer, 0.0, moving))
    integer = row_maxima(sizes, np.where(model.integer, moving, 0.0))
    row_units = np.maximum(continuous, integer / _SPREAD)
    row_units = np.where(continuous > 0, row_units, np.minimum(integer, 1.0))
    # Two rows that pin one column agree only to their rounding, which may have been magnified.
    terms = sizes @ np.abs(shift)
    is_pinned = row_maxima(sizes, columns.width) < _PINNED * terms
    row_units = np.maximum(row_units, np.where(is_pinned, 1.0, _FINEST) * terms)
    return Scaling(shift, units, power_of_two(np.where(row_units > 0, row_units, 1.0)))


def _column_units(model: Model, sizes: sparse.csr_array, shift: Floats) -> Floats:
    """Spread the known units along the rows.

    A column's width alone is no guide, as users write 1e9 for "no bound". So a column takes the
    change that makes up for a unit of its neighbours. Without any, it is only ever scaled up.
    """
    width = model.columns.width
    open_ = ~model.integer & (width > 0)
    known = np.where(open_, np.nan_to_num(model.units), 0.0)
    # A column that is all but fixed says nothing of how far its neighbours move.
    is_still = (known > 0) & (known < _STILL * np.abs(shift))
    open_ &= ~is_still
    units = np.where(is_still, 0.0, known)
    is_spread = open_ & (units == 0)
    for seeds in (0.0, np.where(np.isfinite(width), np.minimum(width, 1.0), 0.0)):
        units = np.where(open_ & (units == 0), seeds, units)
        for _ in range(_MAX_STEPS):
            unknown = open_ & (units == 0)
            if not unknown.any():
                break
            implied = np.minimum(_matching_changes(sizes, units), width)
            reached = unknown & (implied > 0)
            if not reached.any():
                break
            units[reached] = implied[reached]
    units[open_ & (units == 0)] = 1.0
    # A unit that suits one of a column's rows, or none, may be far too small for the others.
    # A solver would drop the column from those, however far it can move.
    for _ in range(_CORRECTIONS):
        implied = np.minimum(_matching_changes(sizes, units), width)
        is_lost = is_spread & (units < _FINEST * implied)
        if not is_lost.any():
            break
        units[is_lost] = implied[is_lost]
    units[is_still] = known[is_still]
    return np.maximum(np.where(units > 0, units, 1.0), _FINEST * np.abs(shift))


def _matching_changes(sizes: sparse.csr_array, units: Floats) -> Floats:
    """For each column, the largest change that makes up for a unit of a neighbour in some row."""
    with np.errstate(over="ignore"):
        changes = np.repeat(row_maxima(sizes, units), np.diff(sizes.indptr)) / sizes.data
    largest = np.zeros(len(units))
    np.maximum.at(largest, sizes.indices, changes)
    return largest
