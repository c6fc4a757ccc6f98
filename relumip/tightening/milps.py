"""LR, SEMI-RR and NO-R by Algorithm 1: a MILP for each side of each node, in order.

A subproblem is skipped if a known point attains its bound, and every point found serves as a
cut-off for the later ones. Several run at once. Each sees the results up to a fixed number of nodes
before its own, so the bounds do not depend on the number of threads.
"""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from relumip.network.bounds import Bounds, Status
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.tightening.method import Journal, Outcome
from relumip.tightening.slabs import solve_by_slabs
from relumip.tightening.subproblem import MARGIN, Scheme, Solved, Subproblem, solve_subproblem
from relumip.tightening.witnesses import explore, extremes

#: SEMI-RR's bounds depend on those just found, so it waits for them as the paper does.
_LAG = {"lr": 8, "no-r": 8, "semi-rr": 1}
_WITNESSES = 1024
#: With a node budget, a layer is given up if its first nodes narrow by less than this share.
_PAYING = 0.03


@dataclass(frozen=True)
class Budget:
    """What one subproblem may take. A limit on `nodes` also skips stable neurons.

    With `slabs`, SEMI-RR's subproblems also draw on the regions engine.
    """

    seconds: float | None = None
    nodes: int | None = None
    slabs: bool = False


def tighten_milps(
    network: Network, bounds: Bounds, run: Run, journal: Journal, scheme: Scheme, budget: Budget
) -> Outcome:
    """Bounds are `exact` if the scheme is NO-R and every subproblem was solved."""
    sweep = _Sweep(network, bounds, run, scheme, budget, journal)
    first = int(journal.resume.get("node", 0))
    with ThreadPoolExecutor(run.jobs, "relumip-milp") as pool:
        try:
            for layer in network.layers[scheme == "lr" :]:
                if not sweep.layer(pool, layer, first):
                    break
        except BaseException:
            run.interrupt.set()
            raise
    status: Status = "exact" if scheme == "no-r" and budget.nodes is None else "valid"
    if sweep.infeasible:
        status = "infeasible"
    elif run.over or (not sweep.finished and budget.nodes is None):
        status = "stopped"
    return Outcome(sweep.bounds, status, "milp")


class _Sweep:
    """One pass over the nodes."""

    def __init__(
        self,
        network: Network,
        bounds: Bounds,
        run: Run,
        scheme: Scheme,
        budget: Budget,
        journal: Journal,
    ) -> None:
        self.bounds = bounds
        self.infeasible = False
        self.finished = bool(journal.resume.get("finished", True))
        self._network = network
        self._run = run
        self._journal = journal
        self._scheme = scheme
        self._budget = budget
        self._ranges = typical_ranges(network, bounds[network.inputs])
        self._traces = [explore(network, bounds, self._ranges, _WITNESSES)]
        self._reached = np.full((2, network.n_nodes), -np.inf)
        self._binding = slice(None)

    def layer(self, pool: ThreadPoolExecutor, layer: slice, first: int) -> bool:
        """Tighten a layer's nodes from `first` on. Returns whether to go on to the next."""
        self._binding = slice(layer.start if self._scheme == "lr" else None)
        self._reached.fill(-np.inf)
        self._witness(np.vstack(self._traces))
        before = self.bounds.width
        lag = _LAG[self._scheme]
        pending: deque[tuple[int, list[Future[Solved] | None]]] = deque()
        nodes = [node for node in range(max(first, layer.start), layer.stop) if self._wanted(node)]
        paying = True
        for count, node in enumerate(nodes):
            if self._budget.nodes is not None and count == 2 * lag:
                paying = (
                    self.bounds.width[nodes[:lag]].sum() < (1 - _PAYING) * before[nodes[:lag]].sum()
                )
            if self._run.over or self.infeasible or not paying:
                break
            pending.append((node, [self._submit(pool, node, side) for side in range(2)]))
            if len(pending) == lag:
                self._collect(*pending.popleft())
        while pending:
            self._collect(*pending.popleft())
        return paying and not self._run.over and not self.infeasible

    def _wanted(self, node: int) -> bool:
        network, bounds = self._network, self.bounds
        if self._scheme == "lr" and node < network.layers[1].stop:
            return False  # intervals are exact here
        unstable = bounds.lower[node] < 0 < bounds.upper[node]
        return self._budget.nodes is None or unstable or node >= network.outputs.start

    def _submit(self, pool: ThreadPoolExecutor, node: int, side: int) -> Future[Solved] | None:
        reached = self._reached[side, node]
        bound = self.bounds.upper[node] if side else -self.bounds.lower[node]
        if bound <= reached + MARGIN * self._ranges[node]:
            return None
        sign = 2.0 * side - 1
        budget = self._budget
        problem = Subproblem(
            self._network, self.bounds, self._ranges, self._scheme, node, sign, reached
        )
        if budget.slabs:
            return pool.submit(lambda: solve_by_slabs(problem, self._run.within(budget.seconds)))
        return pool.submit(
            lambda: solve_subproblem(problem, self._run.within(budget.seconds), budget.nodes)
        )

    def _collect(self, node: int, sides: list[Future[Solved] | None]) -> None:
        while wait([side for side in sides if side], 0.1).not_done:
            pass  # on Windows, Ctrl-C does not end a wait without a timeout
        lower, upper = (side.result() if side else Solved(np.inf, True, None) for side in sides)
        self.finished &= lower.finished and upper.finished
        found = Bounds(np.array([-lower.bound]), np.array([upper.bound]))
        tighter = self.bounds.intersect(found, slice(node, node + 1))
        if not tighter.empty:
            self.bounds = tighter
        elif -np.inf in (lower.bound, upper.bound) or self._scheme == "lr":
            self.infeasible = True
        else:
            self.finished = False
        for solved in (lower, upper):
            if solved.inputs is not None:
                self._traces.append(self._network.trace(solved.inputs[None]))
                self._witness(self._traces[-1])
        n_nodes = len(self.bounds)
        mad = float(self.bounds.width.mean())
        self._run.step(
            f"{self._scheme}: node {node + 1} of {n_nodes}", fraction=node / n_nodes, mad=mad
        )
        if not self._run.over:
            state = {"node": np.array(node + 1), "finished": np.array(self.finished)}
            self._journal.offer(self.bounds, state.copy)

    def _witness(self, traces: np.ndarray) -> None:
        seen = extremes(traces, self.bounds[self._binding], 0.1 * MARGIN * self._ranges)
        self._reached = np.maximum(self._reached, seen)
