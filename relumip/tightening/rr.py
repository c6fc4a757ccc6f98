"""RR: Algorithm 1 on the LP relaxation, which takes in each node's bounds as they are found.

Lower and upper bounds each have their own warm LP, so that two cores can share the work and one
core gets the same result.
"""

import contextlib
from dataclasses import replace
from functools import partial

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.samples import sample_box
from relumip.run import Run
from relumip.tightening.method import Journal, Outcome
from relumip.tightening.triangles import Triangles
from relumip.workers import Held

#: Weights times nodes from which a pass takes several times as long as starting a process.
_WORTH_A_PROCESS = 4e5
_ATTAINED = 1e-6

Found = tuple[float, Floats | None]


def tighten_rr(
    network: Network, bounds: Bounds, run: Run, journal: Journal, *, thrifty: bool = False
) -> Outcome:
    """With `thrifty`, skip stable neurons and the bounds that an earlier LP's solution attains."""
    best = Bounds.join([bounds])
    reached = np.full((2, network.n_nodes), -np.inf)
    first = int(journal.resume.get("node", 0))
    if thrifty and not outputs_restrict_inputs(network, bounds):
        first = max(first, network.layers[1].stop)  # intervals are exact up to there
    with contextlib.closing(_Lanes(network, best, run)) as lanes:
        for node in range(first, network.n_nodes):
            run.step(
                f"rr: node {node + 1} of {len(best)}",
                fraction=node / len(best),
                mad=best.width.mean(),
            )
            ends = np.array([-best.lower[node], best.upper[node]])
            wanted = ends - reached[:, node] > _ATTAINED * ends.sum()
            if network.is_relu[node]:
                wanted &= ends.min() > 0
            for side, (bound, values) in lanes.highest(node, wanted if thrifty else [True, True]):
                ends[side] = min(ends[side], bound)
                if values is not None:
                    reached = np.maximum(reached, [-values, values])
            if ends.sum() < 0:
                return Outcome(best, "infeasible", "lp")
            best.lower[node], best.upper[node] = -ends[0], ends[1]
            if run.over:
                return Outcome(best, "stopped", "lp")
            lanes.hold(node)
            journal.offer(best, {"node": np.array(node + 1)}.copy)
    return Outcome(best, "valid", "lp")


def outputs_restrict_inputs(network: Network, bounds: Bounds) -> bool:
    """Whether the outputs' bounds are seen to rule out some inputs."""
    outputs = network.evaluate(sample_box(bounds[network.inputs], 256))
    return not bounds[network.outputs].covers(Bounds(outputs.min(axis=0), outputs.max(axis=0)))


class _Lanes:
    """The two LPs. That of the upper bounds is in a worker where this pays."""

    def __init__(self, network: Network, bounds: Bounds, run: Run) -> None:
        self._bounds = bounds
        self._run = run
        is_large = network.weights.nnz * network.n_nodes > _WORTH_A_PROCESS
        shared = run if is_large else replace(run, jobs=1)
        self._upper = Held(partial(Triangles, network, bounds), shared)
        self._lower = Triangles(network, bounds)

    def highest(self, node: int, wanted: Mask | list[bool]) -> list[tuple[int, Found]]:
        """For the wanted sides of a node, what `Triangles.highest` gives."""
        collect = self._upper.ask(Triangles.highest, node, 1.0) if wanted[1] else None
        found = [(0, self._lower.highest(node, -1.0, self._run))] if wanted[0] else []
        if collect is not None and (upper := collect()) is not None:
            found.append((1, upper))
        return found

    def hold(self, node: int) -> None:
        ends = float(self._bounds.lower[node]), float(self._bounds.upper[node])
        self._lower.hold(node, *ends)
        self._upper.tell(Triangles.hold, node, *ends)

    def close(self) -> None:
        self._upper.close()
