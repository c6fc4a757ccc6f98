"""One share of a search: a tree that grows in rounds, and gives and takes open nodes."""

import math
import weakref
from dataclasses import dataclass

from relumip.arrays import Floats
from relumip.run import Run
from relumip.scip.milp import Ending
from relumip.scip.nodes import Deal, Frontier
from relumip.solving import thresholds
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.prepare.sizes import FEASIBLE
from relumip.solving.search.assemble import Assembly
from relumip.solving.search.graphs import graph_kernels_ready
from relumip.solving.search.parcel import packed, unpacked
from relumip.solving.search.tree import Plan, Tree
from relumip.solving.search.work import work_done


@dataclass(frozen=True, eq=False)
class Orders:
    """For one round. A `deal` starts a new tree; `best` is the best solution of any share."""

    work: float
    deal: Deal | None = None
    best: Floats | None = None


@dataclass(frozen=True, eq=False)
class Report:
    """After one round. `status` is None for a tree that is paused. `bound` is on that tree's nodes.

    `best` and `candidate` are the incumbent's, and `nodes` counts those of all the share's trees.
    """

    status: Ending | None
    bound: float
    n_open: int
    nodes: int
    best: Floats | None
    candidate: Floats | None


def adopt(best: Floats | None, incumbent: Incumbent) -> None:
    """Take another share's solution, if it is better. It is checked again."""
    model = incumbent.model
    if best is not None and float(model.cost @ best) + model.offset < incumbent.objective:
        incumbent.offer(best, FEASIBLE)


class Share:
    """Its first tree is the whole problem's, unless it is dealt nodes.

    `elsewhere` and `other_nodes` are the `Tree`'s.
    """

    def __init__(
        self, assembly: Assembly, plan: Plan, incumbent: Incumbent, heuristic: Heuristic
    ) -> None:
        self.elsewhere = math.inf
        self.other_nodes = 0
        self._assembly, self._plan = assembly, plan
        self._incumbent, self._heuristic = incumbent, heuristic
        self._tree: Tree | None = None
        self._earlier_nodes = 0
        self._known: Floats | None = None
        self._pause_at = 0.0

    def packed(self) -> bytes:
        contents = self._assembly, self._plan, self._incumbent, self._heuristic
        return packed(contents, has_graphs=bool(self._plan.graphs))

    def advance(self, orders: Orders, run: Run) -> Report:
        incumbent = self._incumbent
        adopt(orders.best, incumbent)
        tree = self._tree
        if tree is None or orders.deal is not None:
            tree = self._plant(orders.deal, run)
        elif incumbent.values is not None and incumbent.values is not self._known:
            tree.solver.add_solution(self._assembly.filled(incumbent.values))
            tree.solver.set_cutoff(incumbent.cutoff + incumbent.blur)
        tree.elsewhere = self.elsewhere
        tree.other_nodes = self.other_nodes + self._earlier_nodes
        self._pause_at = work_done(tree.solver, self._plan) + orders.work
        self._frontier.is_paused = False
        answer = tree.grow(run)
        self._known = incumbent.values
        is_paused = answer.status == "stopped" and self._frontier.is_paused and not run.over
        return Report(
            status=None if is_paused else answer.status,
            bound=-math.inf if answer.status == "unbounded" else answer.bound,
            n_open=self._frontier.count() if is_paused else 0,
            nodes=self._earlier_nodes + answer.nodes,
            best=incumbent.values if incumbent.is_inside else None,
            candidate=incumbent.candidate,
        )

    def give(self, _: Run) -> Deal:
        return self._frontier.give(thresholds.DEALT_NODES)

    def close(self) -> None:
        if self._tree is not None:
            self._tree.solver.close()
            self._tree = None

    def _plant(self, deal: Deal | None, run: Run) -> Tree:
        """A tree that has ended takes no nodes: what it has learnt holds only for those it had."""
        if self._tree is not None:
            self._earlier_nodes += self._tree.solver.nodes
        self.close()
        tree = Tree(self._assembly, self._plan, self._incumbent, self._heuristic, run)
        self._tree = tree
        self._frontier = Frontier(tree.solver, deal, lambda: self._is_due(tree))
        return tree

    def _is_due(self, tree: Tree) -> bool:
        return work_done(tree.solver, self._plan) >= self._pause_at


class Guest:
    """A share on a copy of all that the first one works on, for a worker to hold."""

    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel

    def advance(self, orders: Orders, run: Run) -> Report:
        if self._parcel:
            self._share = self._unpack(run.quiet())
        return self._share.advance(orders, run)

    def give(self, run: Run) -> Deal:
        return self._share.give(run)

    def _unpack(self, run: Run) -> Share:
        assembly, plan, incumbent, heuristic = unpacked(self._parcel, run)
        if plan.graphs and not graph_kernels_ready(run):
            run.check()
        self._parcel = b""
        share = Share(assembly, plan, incumbent, heuristic)
        share.elsewhere = -math.inf
        weakref.finalize(self, share.close)
        return share
