"""Rows' sides that keep a small limit beside a big-M.

`implies(on, x <= 0.0005)` is the row `x + M * on <= 0.0005 + M`, and with M = 1e12 no float holds
that side. So a side is rounded outward, which loses no solution, and has a *remainder*: the exact
side less the rounded one. Once `M * on` is subtracted again, the remainder gives the limit back.
"""

import math
from dataclasses import replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem


def no_remainders(n_rows: int) -> Bounds:
    return Bounds(np.zeros(n_rows), np.zeros(n_rows))


def subtracted(
    sides: Bounds, remainders: Bounds, rows: Indices, terms: Floats
) -> tuple[Bounds, Bounds]:
    """The sides and their remainders, with each of the `terms` taken from its one of the `rows`.

    An equality stays one, so its side is rounded to the nearest.
    """
    addends: dict[int, list[float]] = {}
    for row, term in zip(rows[terms != 0].tolist(), terms[terms != 0].tolist(), strict=True):
        addends.setdefault(row, []).append(-term)
    if not addends:
        return sides, remainders
    sides, remainders = Bounds.join([sides]), Bounds.join([remainders])
    ends = (sides.lower, remainders.lower, -math.inf), (sides.upper, remainders.upper, math.inf)
    for row, own in addends.items():
        is_equality = sides.lower[row] == sides.upper[row]
        for side, remainder, outward in ends:
            if math.isinf(side[row]):
                continue
            parts = [side[row], remainder[row], *own]
            rounded = math.fsum(parts)
            if not is_equality and math.fsum([*parts, -rounded]) * outward > 0:
                rounded = math.nextafter(rounded, outward)
            side[row] = rounded
            remainder[row] = math.fsum([*parts, -rounded])
    return sides, remainders


def with_exact_conditions(problem: Problem, model: Model) -> tuple[Model, Bounds]:
    """`model` is the problem's `linear_part`. Gives it with sides that lose nothing to a big-M.

    Where a row applies at b = 1, its side is the problem's plus what was added to the weight of b.
    The rows at the end are the lower sides of those with a condition and two sides.
    """
    linear = problem.linear
    has_two = (problem.conditions >= 0) & np.isfinite(linear.rows.width)
    origins = np.concatenate([np.arange(linear.n_rows), np.flatnonzero(has_two)])
    rows = np.flatnonzero(((problem.conditions >= 0) & (problem.condition_values == 1))[origins])
    remainders = no_remainders(model.n_rows)
    if not len(rows):
        return model, remainders
    origins = origins[rows]
    binaries = problem.conditions[origins]
    sides = Bounds.join([model.rows])
    for own, written in ((sides.lower, linear.rows.lower), (sides.upper, linear.rows.upper)):
        own[rows] = np.where(np.isfinite(own[rows]), written[origins], own[rows])
    terms = np.concatenate([linear.matrix[origins, binaries], -model.matrix[rows, binaries]])
    sides, remainders = subtracted(sides, remainders, np.tile(rows, 2), terms)
    return replace(model, rows=sides), remainders
