"""A subproblem of SEMI-RR, solved from the top down with the help of the regions engine.

The layers before the node are exact in its MILP. So the regions engine can bound them on the *slab*
of inputs where the node is above some level, and that changes nothing of the MILP above the level.
On a thin slab few neurons are unstable, and the MILP is easy. If it has no point there, the level
is a bound, and a thicker slab is tried.
"""

from dataclasses import replace

import numpy as np

from relumip.network.bounds import Bounds, stability
from relumip.run import Run
from relumip.tightening.method import Journal, Outcome
from relumip.tightening.regions import node_extremes
from relumip.tightening.subproblem import Solved, Subproblem, solve_subproblem

#: The slabs' thicknesses, as shares of the node's range.
_SHARES = (0.003, 0.02, 0.06, 0.12, 0.2, 0.3, 0.45, np.inf)
#: With this few binaries, the MILP is easy as it is.
_EASY = 12


def solve_by_slabs(problem: Subproblem, run: Run) -> Solved:
    earlier = slice(problem.network.layers[problem.layer].start)
    neurons = problem.bounds[problem.network.n_inputs : earlier.stop]
    if stability(neurons)[2].sum() <= _EASY:
        return solve_subproblem(problem, run, None)
    whole = _above(problem, -np.inf, slice(-1, None), run)
    if whole.status == "infeasible":
        return solve_subproblem(problem, run, None)
    top = bound = float(whole.bounds.upper[-1] if problem.sign > 0 else -whole.bounds.lower[-1])
    for share in _SHARES:
        level = max(problem.reached, top - share * problem.ranges[problem.node])
        slab = _above(problem, level, slice(-1), run)
        bounds = problem.bounds.intersect(slab.bounds[earlier], earlier)
        solved = solve_subproblem(replace(problem, bounds=bounds, reached=level), run, None)
        bound = min(bound, solved.bound)
        if not solved.finished or solved.inputs is not None or level == problem.reached:
            break
    return replace(solved, bound=bound)


def _above(problem: Subproblem, level: float, wanted: slice, run: Run) -> Outcome:
    """Bounds on the earlier layers and then the node, where its side is at least `level`."""
    layer = problem.network.layers[problem.layer]
    only = np.arange(layer.start, layer.stop) == problem.node
    ends = (level, np.inf) if problem.sign > 0 else (-np.inf, -level)
    bounds = Bounds.join([problem.bounds[: layer.start], Bounds(*np.array(ends)[:, None])])
    network = problem.network.up_to(problem.layer).with_outputs(only)
    return node_extremes(network, bounds, wanted, replace(run.quiet(), jobs=1), None, Journal())
