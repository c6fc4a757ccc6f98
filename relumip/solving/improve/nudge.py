"""Mends misses that are too small for a solver to see, such as a demand of sin(pi) = 1e-16.

A solver takes `x + y >= 1e-16` for met at 0. But a row must hold to a share of its terms, and there
it has none. The same goes for y = 0 in `y == x ** 2`, where x is all but 0. So the least step d
that mends it comes from an LP in units as small as the miss:

    least sum |d|   with   the rows and bounds at point + d,   d = 0 on integers and calls' outputs
"""

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask
from relumip.milp.model import Model
from relumip.milp.scaling import Scaling
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.scip.cold import minimize_once
from relumip.solving.prepare.sizes import FEASIBLE, broken_shares, violations

#: A column may move by so many times the miss, with both in their units.
_REACH = 1e4


def faint_rows(problem: Problem, scaling: Scaling) -> Mask:
    """The rows with a side that is not 0, but within the tolerance of it."""
    rows = problem.linear.rows
    sides = np.abs([rows.lower, rows.upper])
    is_faint = (sides > 0) & (sides < FEASIBLE * scaling.row_units[: len(rows)])
    return np.logical_or(*is_faint)


def nudged(
    problem: Problem, held: Bounds, scaling: Scaling, point: Floats, run: Run
) -> Floats | None:
    """None unless a row is broken, and a small step within the bounds `held` mends it."""
    linear = problem.linear
    is_broken = broken_shares(problem, held, point)[0] > FEASIBLE
    if not is_broken.any():
        return None
    misses = violations(problem, point) / scaling.row_units[: linear.n_rows]
    units = misses[is_broken].max() * scaling.units
    reach = _REACH * units * ~linear.integer
    for batch in problem.batches:
        reach[batch.outputs] = 0.0
    rises = np.clip(held.upper - point, 0.0, reach)
    falls = np.clip(point - held.lower, 0.0, reach)

    # A row that holds well enough need only get no worse. A side out of reach is left out.
    sums, most = linear.matrix @ point, abs(linear.matrix) @ reach
    lower, upper = linear.rows.lower - sums, linear.rows.upper - sums
    lower = np.where(is_broken, lower, np.minimum(lower, 0.0))
    upper = np.where(is_broken, upper, np.maximum(upper, 0.0))
    applies = problem.applies(point)
    lower[~applies | (lower < -most)] = -np.inf
    upper[~applies | (upper > most)] = np.inf

    model = Model(
        matrix=sparse.hstack([linear.matrix, -linear.matrix], format="csr"),
        rows=Bounds(lower, upper),
        columns=Bounds(np.zeros(2 * len(point)), np.concatenate([rises, falls])),
        integer=np.zeros(2 * len(point), dtype=bool),
        cost=np.tile(1 / units, 2),
        units=np.tile(units, 2),
    )
    step = minimize_once(model, run).point
    return None if step is None else point + step[: len(point)] - step[len(point) :]
