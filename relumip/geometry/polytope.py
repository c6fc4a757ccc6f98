"""A kernel for the most that a linear function reaches on a box that is cut by a few half-spaces.

A half-space is a row (c, a), for c + a @ z <= 0. For any prices p >= 0 on the rows,

    direction @ z  <=  the most of (direction @ z - p @ (c + a @ z)) over the box alone.

The dual simplex method only proposes the prices. The bound is computed from that formula, rounded
outward, so it holds however the method fares. It works on the box scaled to [0, 1].
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import UNIT_ROUNDOFF, Floats, Indices
from relumip.geometry.compiler import helper, whole
from relumip.geometry.vectors import add_multiple, copy, fill

#: Scaled rows may be broken by this much, and smaller pivots count as zero.
_MET, _PIVOT = 1e-10, 1e-11


class Simplex(NamedTuple):
    """A vertex, where as many constraints are active as there are coordinates."""

    point: Floats
    #: For each active constraint: its row, or -1 for a side of the box; its price; and the step
    #: that gives it a slack of 1 and keeps the others active.
    active: Indices
    prices: Floats
    edges: Floats
    #: The half-spaces that cut the box, scaled.
    rows: Floats
    #: The direction, scaled; the constraint that enters; and how each edge relieves that.
    gains: Floats
    entering: Floats
    relief: Floats


def new_simplex(dimension: int, n_rows: int) -> Simplex:
    return Simplex(
        point=np.zeros(dimension),
        active=np.zeros(dimension, dtype=np.int64),
        prices=np.zeros(dimension),
        edges=np.zeros((dimension, dimension)),
        rows=np.zeros((n_rows, 1 + dimension)),
        gains=np.zeros(dimension),
        entering=np.zeros(1 + dimension),
        relief=np.zeros(dimension),
    )


@helper
def cut_box(simplex: Simplex, box: Floats, rows: Floats, n_kept: int) -> int:
    """Add the rows that cut the `box` (lower, upper) to the first `n_kept` of the simplex.

    Returns how many there then are, or -1 if one of them leaves nothing.
    """
    dimension = len(simplex.point)
    for r in range(len(rows)):
        scaled = simplex.rows[n_kept]
        corner = rows[r, 0]
        size = abs(rows[r, 0])
        rise = 0.0
        fall = 0.0
        for j in range(dimension):
            weight = rows[r, 1 + j]
            corner += weight * box[0, j]
            size += abs(weight) * max(abs(box[0, j]), abs(box[1, j]))
            scaled[1 + j] = weight * (box[1, j] - box[0, j])
            rise += max(scaled[1 + j], 0.0)
            fall += max(-scaled[1 + j], 0.0)
        scaled[0] = corner - 8 * (dimension + 2) * UNIT_ROUNDOFF * size
        if scaled[0] > fall:
            return -1
        if scaled[0] + rise > 0:
            factor = 1 / (rise + fall)
            for j in range(1 + dimension):
                scaled[j] *= factor
            n_kept += 1
    return n_kept


@helper
def highest(simplex: Simplex, box: Floats, n_rows: int, direction: Floats) -> float:
    """A bound on `direction @ z` under the first `n_rows` of `cut_box`; -inf if there is no z.

    The simplex is left with the point at which the bound is about reached.
    """
    point = simplex.point
    dimension = len(simplex.point)
    corner = size = 0.0
    for j in range(dimension):
        simplex.gains[j] = direction[j] * (box[1, j] - box[0, j])
        corner += direction[j] * box[0, j]
        size += abs(direction[j]) * max(abs(box[0, j]), abs(box[1, j]))
        point[j] = 1.0 if simplex.gains[j] > 0 else 0.0
        simplex.active[j] = -1
        simplex.prices[j] = abs(simplex.gains[j])
        fill(simplex.edges[j], 0.0)
        simplex.edges[j, j] = 1 - 2 * point[j]
    for _ in range(3 * dimension + 6 if n_rows else 0):
        row, excess = _most_broken(simplex, n_rows)
        if excess <= _MET:
            break
        leaving = _ratio_test(simplex)
        if leaving < 0:
            if _is_empty(simplex, row):
                return -np.inf
            break
        _pivot(simplex, leaving, row, excess)
    for j in range(dimension):
        point[j] = box[0, j] + min(max(point[j], 0.0), 1.0) * (box[1, j] - box[0, j])
    simplex.entering[0] = 0.0
    copy(simplex.entering[1:], simplex.gains)
    rounding = 8 * (dimension + 2) * UNIT_ROUNDOFF * size
    return corner + _priced(simplex, simplex.prices) + rounding


@helper
def _most_broken(simplex: Simplex, n_rows: int) -> tuple[int, float]:
    """Put that constraint in `entering`. Returns its row, or -1 for a side, and its excess."""
    point, entering = simplex.point, simplex.entering
    row = whole(-1)
    side = whole(0)
    most = -np.inf
    for j in range(len(point)):
        if max(-point[j], point[j] - 1) > most:
            side = j
            most = max(-point[j], point[j] - 1)
    for r in range(n_rows):
        excess = simplex.rows[r, 0]
        for j in range(len(point)):
            excess += simplex.rows[r, 1 + j] * point[j]
        if excess > most:
            row, most = r, excess
    if row >= 0:
        copy(entering, simplex.rows[row])
    else:
        fill(entering, 0.0)
        entering[1 + side] = 1.0 if point[side] > 0 else -1.0
    return row, most


@helper
def _ratio_test(simplex: Simplex) -> int:
    """The active constraint whose edge relieves the entering one most cheaply; -1 if none does."""
    relief = simplex.relief
    prices = simplex.prices
    leaving = whole(-1)
    for k in range(len(relief)):
        total = 0.0
        for j in range(len(relief)):
            total -= simplex.entering[1 + j] * simplex.edges[k, j]
        relief[k] = total
        if total > _PIVOT:
            if leaving < 0:
                leaving = k
            ratio = prices[k] * relief[leaving]
            best = prices[leaving] * total
            if ratio < best or (ratio == best and total > relief[leaving]):
                leaving = k
    return leaving


@helper
def _pivot(simplex: Simplex, leaving: int, row: int, excess: float) -> None:
    edge = simplex.edges[leaving]
    relief = simplex.relief
    for j in range(len(edge)):
        edge[j] /= relief[leaving]
    add_multiple(simplex.point, excess, edge)
    price = simplex.prices[leaving] / relief[leaving]
    for k in range(len(edge)):
        if k != leaving:
            simplex.prices[k] = max(0.0, simplex.prices[k] - price * relief[k])
            add_multiple(simplex.edges[k], -relief[k], edge)
    simplex.active[leaving], simplex.prices[leaving] = row, price


@helper
def _is_empty(simplex: Simplex, row: int) -> bool:
    """Whether the entering row and the active ones add up to one that the whole box breaks."""
    for k in range(len(simplex.relief)):
        simplex.relief[k] = max(0.0, -simplex.relief[k])
    for j in range(len(simplex.entering)):
        simplex.entering[j] = -simplex.rows[row, j] if row >= 0 else 0.0
    return _priced(simplex, simplex.relief) < 0


@helper
def _priced(simplex: Simplex, prices: Floats) -> float:
    """The most on the scaled box of the function in `entering`, less the priced active rows."""
    function = simplex.entering
    size = 0.0
    for j in range(len(function)):
        size += abs(function[j])
    for k in range(len(prices)):
        if simplex.active[k] >= 0:
            add_multiple(function, -prices[k], simplex.rows[simplex.active[k]])
            size += 2 * prices[k]
    most = function[0]
    for j in range(1, len(function)):
        most += max(function[j], 0.0)
    return most + 8 * len(function) * UNIT_ROUNDOFF * size
