"""Whether a problem's objective can fall without end."""

from dataclasses import replace

import numpy as np

from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.scip.lp import WarmLP
from relumip.solving.improve.incumbent import Incumbent


def has_ray(incumbent: Incumbent, run: Run) -> bool:
    """Whether the objective falls without end in the LP, and so from any feasible point."""
    if np.isfinite(incumbent.bound):
        return False
    model = incumbent.model
    lower, upper = (
        np.where(np.isinf(ends), np.sign(ends), 0.0)
        for ends in (model.columns.lower, model.columns.upper)
    )
    rays = Bounds(lower * incumbent.scaling.units, upper * incumbent.scaling.units)
    sides = Bounds(
        *(np.where(np.isinf(ends), ends, 0.0) for ends in (model.rows.lower, model.rows.upper))
    )
    cone = replace(
        model,
        rows=sides,
        columns=rays,
        integer=np.zeros_like(model.integer),
        units=incumbent.scaling.units,
    )
    ray = WarmLP(cone).minimize(model.cost, run).point
    if ray is None:
        return False
    sums, sizes = model.matrix @ ray, abs(model.matrix) @ np.abs(ray)
    exact = sides.widened(1e-12 * sizes).covers(Bounds.at(sums))
    return exact and bool(model.cost @ ray < -1e-9 * (np.abs(model.cost) @ np.abs(ray)))


def without_objective(problem: Problem) -> Problem:
    return replace(
        problem, linear=replace(problem.linear, cost=0 * problem.linear.cost, offset=0.0)
    )
