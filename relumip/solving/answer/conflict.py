"""A small set of the user's constraints that cannot hold together.

Constraints are dropped in ever smaller groups, for as long as the rest is still proven infeasible.
The proofs are budgeted, so the set always conflicts, but may not be the smallest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relumip.arrays import Indices
from relumip.errors import RelumipError
from relumip.problem.model import Label, Problem
from relumip.run import Run, Stopped
from relumip.solving.decision import Decision
from relumip.solving.options import Options
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.known import Infeasible
from relumip.solving.prepare.rays import without_objective

#: Matrix entries and weights that all the proofs by propagation, and by search, may pass over.
_PROPAGATION_WORK, _SEARCH_WORK = 3e6, 1.5e5
_NODES = 200


def find_conflict(problem: Problem, run: Run) -> list[Label]:
    quiet, options = run.quiet(), Options(nodes=_NODES)
    size = (
        2000 + problem.linear.matrix.nnz + sum(call.network.weights.nnz for call in problem.calls)
    )

    def by_propagation(rows: Indices) -> bool:
        try:
            derive(_keeping(problem, rows), quiet)
        except Infeasible:
            return True
        return False

    def by_search(rows: Indices) -> bool:
        return Decision(_keeping(problem, rows), options, quiet).verdict().status == "infeasible"

    run.step("looking for the constraints that conflict")
    rows = np.arange(problem.n_constraints)
    if _holds(by_propagation, rows):
        rows = _reduced(rows, by_propagation, max(60, int(_PROPAGATION_WORK / size)), run)
    else:
        rows = _reduced(rows, by_search, max(16, int(_SEARCH_WORK / size)), run)
    return list(dict.fromkeys(problem.row_labels[row] for row in rows))


def _holds(proof: Callable[[Indices], bool], rows: Indices) -> bool:
    try:
        return proof(rows)
    except (RelumipError, Stopped):  # such as an input that only a dropped row bounded
        return False


def _reduced(rows: Indices, proof: Callable[[Indices], bool], budget: int, run: Run) -> Indices:
    groups = [rows] if len(rows) else []
    for _ in range(budget):
        if not groups or run.over:
            break
        group = groups.pop(0)
        if _holds(proof, rest := np.setdiff1d(rows, group)):
            rows = rest
        elif len(group) > 1:
            groups += np.array_split(group, 2)
    return rows


def _keeping(problem: Problem, rows: Indices) -> Problem:
    give = np.where(np.arange(problem.linear.n_rows) < problem.n_constraints, np.inf, 0.0)
    give[rows] = 0.0
    linear = replace(problem.linear, rows=problem.linear.rows.widened(give))
    conditions = np.where(give > 0, -1, problem.conditions)
    return without_objective(replace(problem, linear=linear, conditions=conditions))
