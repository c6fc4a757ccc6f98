"""Holds columns to the convex hull of many points, whose weights join the LP as it needs them.

    x * scales - offsets = w @ points,  sum(w) = 1,  w >= 0

At the rows' duals (y, c), a point p that has no weight yet has the reduced cost y @ p - c. An LP
bounds its node only once none of those is negative. The same test on a Farkas ray finds the points
that could make an infeasible LP feasible.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from relumip.arrays import Floats, Indices
from relumip.network.mixtures import Mixtures
from relumip.scip.milp import Solver

#: Half of the LP solver's own tolerance on reduced costs.
_GAIN = 5e-8
#: A Farkas ray has no scale, so its gains count from this share of its largest entry.
_RAY_GAIN = 1e-10


def add_hulls(solver: Solver, hulls: Sequence[tuple[Indices, Mixtures, Indices]]) -> None:
    """For each hull: its columns, its samples, and those that have a weight from the start."""
    scip = solver.scip
    weights = [_Weights(solver, *hull) for hull in hulls]

    def start() -> None:
        for hull_weights in weights:
            hull_weights.rows = list(map(scip.getTransformedCons, hull_weights.rows))

    def price(read: Callable[[Any], float], *, is_ray: bool) -> dict[str, Any]:
        duals = [np.array(list(map(read, hull_weights.rows))) for hull_weights in weights]
        gain = _RAY_GAIN * float(np.abs(np.concatenate(duals)).max()) if is_ray else _GAIN
        for hull_weights, prices in zip(weights, duals, strict=True):
            hull_weights.add(
                hull_weights.mixtures.entering(prices, gain, hull_weights.present), priced=True
            )
        return {"result": SCIP_RESULT.SUCCESS}

    failed = {"result": SCIP_RESULT.DIDNOTRUN}
    by_cost = partial(price, scip.getDualsolLinear, is_ray=False)
    by_ray = partial(price, scip.getDualfarkasLinear, is_ray=True)
    callbacks = {
        "pricerinit": solver.guard(lambda _: start(), None),
        "pricerredcost": solver.guard(lambda _: by_cost(), failed),
        "pricerfarkas": solver.guard(lambda _: by_ray(), failed),
    }
    scip.includePricer(type("Hulls", (pyscipopt.Pricer,), callbacks)(), "relumip", "samples")


class _Weights:
    """The `rows` of one hull, and the samples that are `present` in them."""

    def __init__(
        self, solver: Solver, columns: Indices, mixtures: Mixtures, first: Indices
    ) -> None:
        self._scip = scip = solver.scip
        self.mixtures = mixtures
        self.present = first[:0]
        columns = columns[mixtures.varies]
        slopes = mixtures.scales * solver.scaling.units[columns]
        sides = mixtures.offsets - mixtures.scales * solver.scaling.shift[columns]
        terms = zip(columns.tolist(), slopes.tolist(), sides.tolist(), strict=True)
        equations = [slope * solver.variables[column] == side for column, slope, side in terms]
        equations.append(pyscipopt.Expr() == 1)
        self.rows = [scip.addCons(row, name="hull", modifiable=True) for row in equations]
        self.add(first, priced=False)

    def add(self, samples: Indices, *, priced: bool) -> None:
        scip = self._scip
        self.present = np.r_[self.present, samples]
        entries: Floats = np.c_[-self.mixtures.points[samples], np.ones(len(samples))]
        for column in entries.tolist():
            weight = scip.addVar("", lb=0.0, ub=None, pricedVar=priced)
            for row, entry in zip(self.rows, column, strict=True):
                scip.addConsCoeff(row, weight, entry)
