"""A problem that is all in one smooth graph is searched on that graph's cover, with no LP.

The rows are then half-spaces in the graph's coordinates, and so is the cut-off. Each box shrinks to
what they leave of it, which takes a third of the boxes that halving alone does.
"""

import math
from typing import TYPE_CHECKING

from relumip.arrays import Floats, Indices
from relumip.problem.model import Problem
from relumip.solving.job import Job
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.search.assemble import linear_part
from relumip.solving.search.projection import project

if TYPE_CHECKING:
    from relumip.geometry.graph import Graph

#: The first turn bounds so many boxes, and each next twice as many, while the run can still stop.
_FIRST_BUDGET = 500
#: For the local search's timing, so many boxes count as one of SCIP's nodes.
_BOXES_PER_NODE = 2000


def search_single(
    job: Job, problem: Problem, known: Known, columns: Indices, graph: "Graph"
) -> None:
    """Goes on until the job is done, or the best point is on the graph but yields no solution.

    Does nothing to a problem of another kind. Raises `Infeasible` if nothing is under the cut-off.
    """
    incumbent, heuristic, run = job.incumbent, job.heuristic, job.run
    is_limited = job.options.nodes is not None or bool(job.options.scip_limits)
    if is_limited or len(problem.calls) > 1 or not graph.has_cover:
        return
    if not problem.calls[0].network.is_smooth:
        return
    if (projection := project(linear_part(problem, known), columns)) is None:
        return
    run.note("the whole problem lies in one graph, so its cover is searched directly")
    graph.restrict(projection.directions, projection.limits)
    climb = graph.climb(-projection.cost)
    budget = _FIRST_BUDGET
    while not job.done:
        run.check()
        budget = min(budget, climb.cover.largest_budget)
        cutoff = incumbent.cutoff
        floor = math.nextafter(projection.offset - cutoff, -math.inf)
        is_settled = climb.advance(floor, budget)
        if climb.bound == -math.inf:
            raise Infeasible(known.columns)
        incumbent.take_bound(
            min(cutoff, math.nextafter(projection.offset - climb.bound, -math.inf))
        )
        incumbent.report(f"branching on inputs: {climb.cover.n_boxes:,} boxes")
        values = projection.weights @ climb.point + projection.constants
        point = incumbent.completed(values)
        nodes = climb.cover.n_boxes // _BOXES_PER_NODE
        if is_settled or _is_better(job, point):
            heuristic.local.walk(point)
        elif (nodes or incumbent.values is None) and heuristic.due(nodes):
            heuristic.from_relaxation(point, nodes)
        if is_settled and not incumbent.cutoff < cutoff:
            return
        budget *= 2


def _is_better(job: Job, point: Floats) -> bool:
    """Whether it is a solution that lowers the cut-off."""
    before = job.incumbent.cutoff
    return job.incumbent.offer(point) and job.incumbent.objective < before
