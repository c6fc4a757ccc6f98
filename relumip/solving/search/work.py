"""About the seconds that a search has taken, from counts alone, so the same in every run."""

from typing import Any

from relumip.scip.milp import Solver
from relumip.solving.search.tree import Plan

#: The seconds for an LP, for an iteration, and for each entry of the matrix in an iteration.
_LP = 2e-4
_ITERATION = 2e-5
_ENTRY = 6e-9
_ENTRIES_PER_ROW = 10
#: For each graph: with every LP, that and so much for each weight; for a visit to a box of its
#: cover; and for each weight in a new box.
_GRAPH = 5e-4
_WEIGHT_IN_LP = 2e-8
_VISIT = 2e-6
_WEIGHT_IN_BOX = 1e-9
#: For each smooth neuron in a new box.
_BAND = 3e-7
#: For each single neuron's shape, with every LP.
_SHAPE = 1e-4


def work_done(solver: Solver, plan: Plan) -> float:
    """The graphs' part includes what they did before this solver began."""
    n_lps, n_iterations = solver.lp_counts
    matrix = solver.model.matrix
    iteration = _ITERATION + _ENTRY * (matrix.nnz + _ENTRIES_PER_ROW * matrix.shape[0])
    graphs = sum(_graph_work(graph, n_lps) for _, graph in plan.graphs)
    graphs += n_lps * _SHAPE * len(plan.shapes)
    return float(n_lps * _LP + n_iterations * iteration + graphs)


def _graph_work(graph: Any, n_lps: int) -> float:
    n_weights = graph.n_weights
    box = _WEIGHT_IN_BOX * n_weights + _BAND * graph.n_smooth
    cover = _VISIT * graph.cover.n_visits + box * graph.cover.n_boxes
    return float(cover + n_lps * (_GRAPH + _WEIGHT_IN_LP * n_weights))
