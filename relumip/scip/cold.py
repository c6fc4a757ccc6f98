"""An LP that is solved just once."""

import numpy as np
from scipy import sparse

from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.run import Run, Stopped
from relumip.scip.lp import Minimum, WarmLP, proven_bound
from relumip.waiting import awaited

#: From scratch, SoPlex's time grows with the square of the rows. Beyond this many, SciPy's HiGHS
#: is worth importing.
MANY_ROWS = 3000


def minimize_once(model: Model, run: Run) -> Minimum:
    """The minimum of the relaxation."""
    if model.n_rows <= MANY_ROWS and model.n_columns <= 3 * MANY_ROWS:
        return WarmLP(model).minimize(model.cost, run, dual=True)
    try:
        return awaited(lambda _: _by_highs(model, run.remaining), run)
    except Stopped:
        return Minimum("failed", -np.inf)


def _by_highs(model: Model, seconds: float) -> Minimum:
    from scipy.optimize import linprog

    scaling = choose_scaling(model)
    matrix = scaling.matrix(model)
    rows = scaling.rows(model)
    columns = scaling.columns(model)
    equal = rows.width == 0
    above, below = np.isfinite(rows.upper) & ~equal, np.isfinite(rows.lower) & ~equal
    cost_unit = scaling.cost_unit(model.cost, model.columns)
    answer = linprog(
        np.where(columns.width > 0, model.cost * scaling.units / cost_unit, 0.0),
        sparse.vstack([matrix[above], -matrix[below]]),
        np.concatenate([rows.upper[above], -rows.lower[below]]),
        matrix[equal],
        rows.upper[equal],
        np.column_stack([columns.lower, columns.upper]),
        method="highs-ds",
        options={"time_limit": min(seconds, 1e9), "primal_feasibility_tolerance": 1e-9},
    )
    if answer.status != 0:
        return Minimum("failed", -np.inf)
    prices = np.zeros(model.n_rows)
    prices[equal] = answer.eqlin.marginals
    prices[above] += answer.ineqlin.marginals[: above.sum()]
    prices[below] -= answer.ineqlin.marginals[above.sum() :]
    prices *= cost_unit / scaling.row_units
    bound = proven_bound(model, model.cost, prices)
    return Minimum("optimal", bound, scaling.unscaled(answer.x), prices)
