"""Columns that only one row has. Left as they are, they can hide that the blocks form a chain.

Both steps here keep an optimum of the model, though not every solution.
"""

from dataclasses import dataclass, replace

import numpy as np

from relumip.arrays import Floats, Indices, Mask, power_of_two
from relumip.matrices import with_entries
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.solving import thresholds
from relumip.solving.prepare.propagate import activities

#: A slack's own bound is left alone unless it is this many times what is needed.
_EXCESS = 4


@dataclass(frozen=True, eq=False)
class Total:
    """The value of `column` is `constant + weights @ values[others]`."""

    column: int
    constant: float
    others: Indices
    weights: Floats


def without_totals(
    model: Model, is_free: Mask, declared: Bounds, derived: Bounds
) -> tuple[Model, list[Total]]:
    """Put each total's sum in its place, as for `fuel == sum(...)`. Its row and column go empty.

    Only `is_free` columns count, and only if the `derived` bounds of the sum's terms keep it within
    the total's `declared` ones. A total of totals comes before them in the list.
    """
    totals: list[Total] = []
    while found := _lone_entries(model, is_free):
        count = len(totals)
        is_long = np.diff(model.matrix.indptr) > thresholds.SHORT_ROW
        matrix, cost, offset = model.matrix, model.cost.copy(), model.offset
        is_dropped = np.zeros(model.n_rows, dtype=bool)
        for row, column, weight in zip(*found, strict=True):
            if not is_long[row] or is_dropped[row]:
                continue
            total = _total(model, row, column, weight)
            if total is not None and _stays_within(total, declared, derived):
                totals.append(total)
                is_dropped[row] = True
                cost[total.others] += cost[column] * total.weights
                offset += cost[column] * total.constant
                cost[column] = 0.0
        if len(totals) == count:
            break
        matrix = with_entries(matrix, matrix.data * np.repeat(~is_dropped, np.diff(matrix.indptr)))
        matrix.eliminate_zeros()
        model = replace(model, matrix=matrix, cost=cost, offset=offset)
    return model, totals


def with_bounded_slacks(model: Model, is_free: Mask) -> Model:
    """Bound each slack, such as a penalised shortfall, by the most that its row can need of it.

    A slack *rests* at the bound that its cost favours. Some optimum moves no slack further than its
    row needs, and so no two of a row against each other.
    """
    if not (found := _lone_entries(model, is_free)):
        return model
    rows, columns, weights = found
    box = model.columns[columns]
    rests_low = (model.cost[columns] >= 0) & np.isfinite(box.lower)
    rests_high = (model.cost[columns] <= 0) & np.isfinite(box.upper) & ~rests_low
    rests = np.where(rests_low, box.lower, box.upper)
    is_slack = rests_low | rests_high
    resting = Bounds.join([model.columns])
    resting.lower[columns[is_slack]] = resting.upper[columns[is_slack]] = rests[is_slack]
    sums, sides = activities(model.matrix, resting)[rows], model.rows[rows]
    raises_sum = rests_low == (weights > 0)
    with np.errstate(invalid="ignore"):
        need = np.where(raises_sum, sides.lower - sums.lower, sums.upper - sides.upper)
    has_side = np.isfinite(np.where(raises_sum, sides.lower, sides.upper))
    need = np.where(has_side, np.maximum(need, 0.0), 0.0)
    # A round number, with room to spare, keeps equal blocks equal.
    is_open = ~np.isfinite(need)
    moves = np.where(need > 0, 2 * power_of_two(np.where(is_open, 1.0, need / np.abs(weights))), 0)
    is_cut = is_slack & ~is_open & (_EXCESS * moves < box.width)
    bounded = Bounds.join([model.columns])
    bounded.upper[columns[is_cut & rests_low]] = (rests + moves)[is_cut & rests_low]
    bounded.lower[columns[is_cut & rests_high]] = (rests - moves)[is_cut & rests_high]
    return replace(model, columns=bounded)


def _lone_entries(model: Model, is_free: Mask) -> tuple[Indices, Indices, Floats] | None:
    """The row, the column and the weight of each free continuous column with just one entry."""
    entries = model.matrix.tocoo()
    counts = np.bincount(entries.col, minlength=model.n_columns)
    is_lone = (is_free & ~model.integer & (counts == 1))[entries.col]
    if not is_lone.any():
        return None
    return entries.row[is_lone], entries.col[is_lone], entries.data[is_lone]


def _total(model: Model, row: int, column: int, weight: float) -> Total | None:
    """None unless the row is an equality, or the column's cost presses it against a side."""
    lower, upper = model.rows.lower[row], model.rows.upper[row]
    pressure = model.cost[column] * weight
    side = lower if pressure > 0 else upper
    if not np.isfinite(side) or (pressure == 0 and lower < upper):
        return None
    entries = slice(*model.matrix.indptr[row : row + 2])
    columns, weights = model.matrix.indices[entries], model.matrix.data[entries]
    is_other = columns != column
    return Total(int(column), side / weight, columns[is_other], -weights[is_other] / weight)


def _stays_within(total: Total, declared: Bounds, derived: Bounds) -> bool:
    box = derived[total.others]
    ends = total.weights * np.stack([box.lower, box.upper])
    least = total.constant + ends.min(axis=0).sum()
    most = total.constant + ends.max(axis=0).sum()
    return bool(declared.lower[total.column] <= least and most <= declared.upper[total.column])
