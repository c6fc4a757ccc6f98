"""The calls that a term's argument rests on, and tighter bounds on them where it is in doubt."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from relumip.geometry.loading import kernels_ready
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.problem.model import Call, Maximum, Problem
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.prepare.definitions import defined, reads
from relumip.tightening.crown import tighten_crown
from relumip.tightening.interval import initial_bounds
from relumip.tightening.method import Journal
from relumip.tightening.procedures import repeat_lps, suits_regions
from relumip.tightening.regions import tighten_regions


def sources(problem: Problem, terms: Sequence[Call], *, by_rows: bool) -> set[Call | Maximum]:
    """The steps that define the terms' arguments, or `by_rows` any column that rows tie to them."""
    from scipy.sparse.csgraph import connected_components

    matrix, size = problem.linear.matrix, problem.linear.n_columns
    groups = np.arange(size)
    if by_rows:
        graph = sparse.bmat([[None, matrix.T], [matrix, None]], format="csr")
        groups = connected_components(graph, directed=False)[1][:size]
    reached = {group for term in terms for group in groups[term.inputs].tolist()}
    found = set()
    for step in reversed(problem.definitions):
        if not reached.isdisjoint(groups[defined(step)].tolist()):
            found.add(step)
            reached.update(groups[reads(step)].tolist())
    return found


def reach(network: Network, box: Bounds, boxes: int, run: Run) -> Bounds:
    """Bounds on all nodes: CROWN's, tightened with as much work as so many boxes take."""
    start = initial_bounds(network, Domain(box, Bounds.unbounded(network.n_outputs))).bounds
    cheap = tighten_crown(network, start, run.quiet())
    if not boxes or cheap.status != "valid":
        return cheap.bounds
    if suits_regions(network, start) and kernels_ready("regions", run):
        found = tighten_regions(network, start, run.quiet(), forward_only=False, effort=boxes)
    else:
        work = boxes * thresholds.LP_WORK_PER_BOX
        found = repeat_lps(network, cheap, run.quiet(), Journal(), work)
    run.check()
    tighter = cheap.bounds.intersect(found.bounds)
    return cheap.bounds if tighter.empty else tighter
