"""The slack and the price of each named constraint at a solution."""

from typing import Any

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.problem.model import Problem
from relumip.run import Run, Stopped
from relumip.solving.answer.cone import Point, cone_at
from relumip.solving.answer.effort import Effort, Exhausted
from relumip.solving.answer.multipliers import Rates, rates_of
from relumip.solving.answer.named_rows import NamedRows
from relumip.solving.prepare.sizes import FEASIBLE
from relumip.solving.thresholds import PRICE_WORK, PRICE_WORK_PER_COLUMN
from relumip.text.json import finite

#: A polished solution is on its bounds and kinks to within rounding. One straight from a search is
#: on them to within its tolerance, which is tried if the first leaves the point no optimum.
_TOLERANCES = (1e-9, 2 * FEASIBLE)
#: A coefficient this small beside its row is 0. Slopes at a smooth optimum are less exact.
_NOISE, _SMOOTH_NOISE = 1e-10, 1e-7


def constraint_entries(problem: Problem, values: Floats, run: Run) -> dict[str, dict[str, Any]]:
    """The result's `constraints`."""
    if not problem.n_constraints:
        return {}
    point = Point.of(problem, values)
    named = NamedRows.of(problem)
    effort = Effort(PRICE_WORK + PRICE_WORK_PER_COLUMN * problem.linear.n_columns, run)
    tolerance = _TOLERANCES[0]
    rates = _rates(point, named, tolerance, effort)
    if _n_unexplained(rates):
        wider = _rates(point, named, _TOLERANCES[1], effort)
        if np.isnan(wider.values).sum() < np.isnan(rates.values).sum():
            tolerance, rates = _TOLERANCES[1], wider
    if rates.unfinished.any():
        cause = "the run was over" if run.over else "they would take too long"
        run.notify(f"{rates.unfinished.sum():,} prices were left out, as {cause}")

    is_binding = named.any(point.binding(tolerance))
    slacks = np.where(is_binding, 0.0, named.least(point.slacks, point.applies)).tolist()
    columns = zip(named.names, slacks, is_binding.tolist(), rates.values.tolist(), strict=True)
    return {
        name: {"slack": finite(slack), "binding": binding, "price": finite(float(f"{price:.8g}"))}
        for name, slack, binding, price in columns
    }


def _n_unexplained(rates: Rates) -> int:
    return int((np.isnan(rates.values) & ~rates.unfinished).sum())


def _rates(point: Point, named: NamedRows, tolerance: float, effort: Effort) -> Rates:
    """Each constraint's binding rows move together: an inequality inwards, an equality upwards."""
    is_binding = named.any(point.binding(tolerance))
    if not is_binding.any():
        return Rates(np.zeros(len(is_binding)), is_binding)
    is_smooth = any(batch.calls[0].network.is_smooth for batch in point.problem.batches)
    try:
        cone = cone_at(point, tolerance, effort)
        owners: Indices = named.owners[cone.rows]
        moved = np.flatnonzero(owners >= 0)
        steps = np.where(cone.row_signs[moved] < 0, -1.0, 1.0) / cone.scale[moved]
        shape = len(is_binding), len(cone.scale)
        moves = sparse.csr_array((steps, (owners[moved], moved)), shape=shape)
        with np.errstate(all="ignore"):
            rates = rates_of(cone, moves, _SMOOTH_NOISE if is_smooth else _NOISE, effort)
    except (Exhausted, Stopped):
        return Rates(np.where(is_binding, np.nan, 0.0), is_binding)
    has_equality = np.isin(np.arange(len(is_binding)), owners[moved][cone.row_signs[moved] == 0])
    rates.values[(rates.values < 0) & ~has_equality] = 0.0  # which only rounding made negative
    return rates
