"""Any tool's outcome on a problem."""

from benchmarks.catalogue import Problem
from benchmarks.outcomes import Outcome, outcome_of, solved_by_relumip

#: The strategy of each.
OURS = {"relumip": "auto", "relumip plain": "plain"}
RELU_TOOLS = ("PySCIPOpt-ML", "OMLT, HiGHS", "gurobi-ml", "relumip")
SMOOTH_TOOLS = ("Gurobi, nonlinear", "MAiNGO", "relumip")


def solved_by(tool: str, problem: Problem, limit: float) -> Outcome:
    """relumip is timed as a whole command, and a peer only for its own part."""
    if tool in OURS:
        return solved_by_relumip(problem, limit, OURS[tool])
    return outcome_of(["benchmarks.peers.tools", tool, *problem.arguments], limit)
