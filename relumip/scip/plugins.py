"""A heuristic and a separator for SCIP, from plain functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_LPSOLSTAT, SCIP_RESULT

from relumip.arrays import Floats, Indices
from relumip.scip.milp import Solver

_SKIPPED = {"result": SCIP_RESULT.DIDNOTRUN}
#: Smaller weights in a cut, as a share of its largest, are moved into its limit.
_TINY = 1e-8


def add_heuristic(
    solver: Solver,
    due: Callable[[int], bool],
    whole: Indices,
    improve: Callable[[Floats], tuple[Floats | None, float]],
) -> None:
    """`improve` gets an LP's point with the columns `whole` whole.

    It gives a solution and a cut-off.
    """
    scip = solver.scip
    heuristic = pyscipopt.Heur()
    variables = [solver.variables[column] for column in whole]

    def run(*_: object) -> dict[str, Any]:
        if not due(solver.nodes) or scip.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL:
            return _SKIPPED
        if not all(scip.isFeasIntegral(scip.getSolVal(None, variable)) for variable in variables):
            return _SKIPPED
        solution, cutoff = improve(solver.read(None))
        found = solution is not None and solver.add_solution(solution, heuristic)
        solver.set_cutoff(cutoff)
        return {"result": SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTFIND}

    heuristic = type("Walk", (pyscipopt.Heur,), {"heurexec": solver.guard(run, _SKIPPED)})()
    scip.includeHeur(
        heuristic, "relumip", "local search", "R", timingmask=SCIP_HEURTIMING.AFTERLPLOOP
    )


def add_separator(
    solver: Solver, violated: Callable[[Floats], Sequence[tuple[Indices, Floats, float]]]
) -> None:
    """At the root, add the cuts `weights @ x[columns] <= limit` that `violated` gives."""
    scip = solver.scip
    scaling = solver.scaling
    bounds = solver.scaling.columns(solver.model)

    def run(*_: object) -> dict[str, Any]:
        result = SCIP_RESULT.DIDNOTFIND
        for columns, weights, limit in violated(solver.read(None)):
            scaled = weights * scaling.units[columns]
            size = np.abs(scaled).max()
            variables = [scip.getTransformedVar(solver.variables[column]) for column in columns]
            limit = (limit - weights @ scaling.shift[columns]) / size
            ends = bounds.lower[columns], bounds.upper[columns]
            if add_cut(scip, variables, scaled / size, limit, ends, local=False, forced=False):
                return {"result": SCIP_RESULT.CUTOFF}
            result = SCIP_RESULT.SEPARATED
        return {"result": result}

    separator = type("Ideal", (pyscipopt.Sepa,), {"sepaexeclp": solver.guard(run, _SKIPPED)})()
    scip.includeSepa(separator, "relumip", "cuts of single neurons", priority=1000, freq=0)


def add_cut(
    scip: Any,
    variables: Sequence[Any],
    weights: Floats,
    limit: float,
    ends: Sequence[Floats | list[float]],
    *,
    local: bool,
    forced: bool,
) -> bool:
    """`ends` are bounds on the variables. Returns whether the cut leaves the node empty."""
    kept = []
    for i, weight in enumerate(weights.tolist()):
        if abs(weight) > _TINY:
            kept.append((variables[i], weight))
        elif weight:
            limit -= weight * ends[weight < 0][i]
    row = scip.createEmptyRowUnspec("cut", None, limit, local=local, removable=True)
    scip.cacheRowExtensions(row)
    for variable, weight in kept:
        scip.addVarToRow(row, variable, weight)
    scip.flushRowExtensions(row)
    empty = scip.addCut(row, forced)
    scip.releaseRow(row)
    return bool(empty)
