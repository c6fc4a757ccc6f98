"""The search of a problem with hulls that it has no rows for: branch and price."""

from dataclasses import replace

import numpy as np

from relumip.run import Run
from relumip.scip.milp import Answer
from relumip.scip.pricer import add_hulls
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.search.assemble import Assembly
from relumip.solving.search.tree import Plan, Tree


def search_in_hulls(
    assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic, run: Run
) -> Answer:
    """SCIP's presolving, cuts and conflicts have no use for rows whose columns are yet to come."""
    parameters = {"conflict/enable": False, **plan.parameters}
    plan = replace(plan, levels=("off", "off", "off"), parameters=parameters)
    incumbent.measure()
    incumbent.report("SCIP: the first node")
    tree = Tree(assembly, plan, incumbent, heuristic, run)
    with tree.solver:
        hulls = incumbent.problem.hulls
        starts = [(call.inputs, own.mixtures, np.array(own.recent or [0])) for call, own in hulls]
        add_hulls(tree.solver, starts)
        return tree.grow(run)
