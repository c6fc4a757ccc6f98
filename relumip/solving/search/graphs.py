"""The calls that are held by branching on their inputs, each with convex sets around its graph."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from relumip.arrays import Indices
from relumip.geometry.loading import Work, kernels_ready
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.run import Run
from relumip.solving.prepare.known import Known, end_nodes
from relumip.solving.search.assemble import Form

if TYPE_CHECKING:
    from relumip.geometry.graph import Graph

#: Boxes are widened by this share of each range, which is more than a solver's tolerance moves
#: them.
_MARGIN = 1e-9
#: Kernels that are already compiled load within this many seconds.
_LOADING = 2.0


def graph_kernels_ready(run: Run) -> bool:
    """What a worker process does before it takes up a search."""
    return kernels_ready("graphs", run)


def work_for(forms: Mapping[Call, Form]) -> Work:
    """Smooth graphs need no kernels for meshes."""
    branched = (call for call in forms if forms[call] == "branching")
    return "smooth graphs" if all(call.network.is_smooth for call in branched) else "graphs"


def kernels_in_time(work: Work, run: Run) -> bool:
    """Load the kernels. False if compiling them would take over half the time that is left."""
    ready = kernels_ready(work, run.within(max(_LOADING, run.remaining / 2)))
    run.check()
    return ready


def make_graphs(
    problem: Problem, known: Known, calls: Sequence[Call], run: Run
) -> list[tuple[Indices, "Graph"]]:
    """Each graph with its columns, less the outputs that nothing uses."""
    if not calls:
        return []
    from relumip.geometry.graph import Graph, ScratchMeshes

    used = problem.is_used
    graphs, meshes = [], ScratchMeshes()
    for call in calls:
        run.check()
        outputs = used[call.outputs] | (not used[call.outputs].any())
        network = call.network.with_outputs(outputs)
        ends = np.concatenate([call.inputs, call.outputs[outputs]])
        box, held = known.columns[call.inputs], known.columns[call.outputs[outputs]]
        bounds = Bounds.join([box, Bounds.unbounded(network.n_neurons), held])
        units = known.ranges[call][end_nodes(call)][np.isin(call.ends, ends)]
        whole = problem.linear.integer[call.inputs] & network.is_smooth
        graph = Graph(network, bounds, units, _MARGIN, meshes, whole)
        graphs.append((ends[graph.kept], graph))
    return graphs
