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

_FEW_INTEGERS = 20


def search_in_hulls(
    assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic, run: Run
) -> Answer:
    """SCIP's presolving, cuts and conflicts have no use for rows whose columns are yet to come."""
    parameters = {"conflict/enable": False, **plan.parameters}
    plan = replace(plan, levels=("off", "off", "off"), parameters=parameters)
    if incumbent.is_inside and _is_small(assembly, plan):
        plan = replace(plan, guided=False)
    incumbent.measure()
    incumbent.report("SCIP: the first node")
    tree = Tree(assembly, plan, incumbent, heuristic, run)
    with tree.solver:
        hulls = incumbent.problem.hulls
        starts = [(call.inputs, own.mixtures, np.array(own.recent or [0])) for call, own in hulls]
        add_hulls(tree.solver, starts)
        return tree.grow(run)


def _is_small(assembly: Assembly, plan: Plan) -> bool:
    """Whether the tree finds solutions sooner than local searches do, which price samples too."""
    is_milp = not (plan.graphs or plan.shapes)
    return is_milp and bool(assembly.model.integer.sum() <= _FEW_INTEGERS)
