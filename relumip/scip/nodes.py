"""Open nodes on their way from one SCIP to another that has the same model.

A node travels as its branching decisions. One that does not fit the other's variables is dropped,
which only enlarges the node. Each SCIP must keep every optimal solution: were they to drop those
that others match, each might keep the one in the other's nodes.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PRESOLTIMING, SCIP_PROPTIMING, SCIP_RESULT, SCIP_STAGE

from relumip.scip.milp import Solver

_FIRST = 10_000_000
#: A decision that misses a variable's range by less than this, in SCIP's units, is moved onto it.
_NEAR = 1e-6

#: What one branching decided: for each column, whether it is the upper end, and that end in SCIP's
#: units.
Step = tuple[tuple[int, bool, float], ...]


class Node(NamedTuple):
    """The `path` is from the root. `bound` and `estimate` are in the units of the model's cost."""

    path: tuple[Step, ...]
    bound: float
    estimate: float


class Deal(NamedTuple):
    """Nodes, and the giver's pseudo-costs by a column and whether they are for branching up."""

    nodes: list[Node]
    rates: dict[tuple[int, bool], float]


class Frontier:
    """The open nodes of a solver that is yet to start. With a `deal`, it searches only those nodes.

    After each node the solver pauses if `is_due()`. Nodes can be given away while it does.
    """

    def __init__(self, solver: Solver, deal: Deal | None, is_due: Callable[[], bool]) -> None:
        self.is_paused = False
        self._solver = solver
        self._scip: Any = solver.scip
        self._is_due = is_due
        self._given: set[int] = set()
        #: By their numbers, the nodes that only lead to dealt ones, and those.
        self._forks: dict[int, list[Node]] = {}
        self._add_pause()
        self._add_skipping()
        if deal is not None:
            self._add_planting(deal)

    def count(self) -> int:
        return sum(len(self._forks.get(node.getNumber(), [node])) for node in self._open_nodes())

    def give(self, most: int) -> Deal:
        """Every second node in the order of their bounds, and no more than `most`."""
        nodes = sorted(self._open_nodes(), key=lambda n: (n.getLowerbound(), n.getNumber()))
        paths: dict[int, tuple[Step, ...]] = {}
        given = []
        for node in nodes[1 : 2 * most : 2]:
            self._given.add(node.getNumber())
            bound, estimate = map(self._to_cost, (node.getLowerbound(), node.getEstimate()))
            alone = Node(self._path(node, paths), bound, estimate)
            given += self._forks.pop(node.getNumber(), [alone])
        return Deal(given, self._rates() if given else {})

    def _open_nodes(self) -> list[Any]:
        if self._scip.getStage() != SCIP_STAGE.SOLVING:
            return []
        nodes = (node for kind in self._scip.getOpenNodes() for node in kind)
        return [node for node in nodes if node.getNumber() not in self._given]

    def _rates(self) -> dict[tuple[int, bool], float]:
        """Without these, a new tree spends most of its first second on strong branching.

        A column that was never tried has the mean of all, so a rate that repeats is left out.
        """
        columns = np.flatnonzero(self._solver.model.integer).tolist()
        rates = {
            (column, is_up): self._scip.getVarPseudocost(self._variables[column], int(is_up))
            for column in columns
            if self._variables[column].isActive()
            for is_up in (False, True)
        }
        counts = Counter(rates.values())
        return {key: rate for key, rate in rates.items() if counts[rate] == 1 or not rate}

    def _add_pause(self) -> None:
        """Unlike an interruption, a node limit takes hold only between two nodes."""

        def on_event(scip: Any, _: object) -> None:
            if self._is_due():
                self.is_paused = True
                scip.setParam("limits/totalnodes", scip.getNTotalNodes())

        callback = self._solver.guard(on_event, None)
        self._scip.attachEventHandlerCallback(callback, [SCIP_EVENTTYPE.NODESOLVED], "pause")

    def _add_skipping(self) -> None:
        """A node that was given away is cut off when its turn comes.

        Cutting it off in the queue would change its bound there, and the queue is a heap by bounds.
        """
        kept = {"result": SCIP_RESULT.DIDNOTRUN}

        def skip(*_: object) -> dict[str, Any]:
            if self._given and self._scip.getCurrentNode().getNumber() in self._given:
                return {"result": SCIP_RESULT.CUTOFF}
            return kept

        plugin = type("Skip", (pyscipopt.Prop,), {"propexec": self._solver.guard(skip, kept)})()
        self._scip.includeProp(
            plugin,
            "given",
            "cuts off the nodes that were given away",
            presolpriority=0,
            presolmaxrounds=0,
            proptiming=SCIP_PROPTIMING.BEFORELP,
            presoltiming=SCIP_PRESOLTIMING.FAST,
            priority=_FIRST,
            delay=False,
        )

    def _add_planting(self, deal: Deal) -> None:
        """The tree grows along the dealt nodes' paths, with a node wherever those part.

        So each starts from a near basis and near cuts. From the root's, its LP would take ten times
        the iterations.
        """
        feasible = {"result": SCIP_RESULT.FEASIBLE}

        def enforce(*_: object) -> dict[str, Any]:
            current = self._scip.getCurrentNode()
            if current.getDepth() == 0:
                self._take_rates(deal)
                self._forks[current.getNumber()] = deal.nodes
            if (nodes := self._forks.get(current.getNumber())) is None:
                return feasible
            is_planted = [self._plant(group) for group in _parted(nodes)]
            return {"result": SCIP_RESULT.BRANCHED if any(is_planted) else SCIP_RESULT.CUTOFF}

        guarded = self._solver.guard(enforce, {"result": SCIP_RESULT.CUTOFF})
        callbacks = {
            "consenfolp": guarded,
            "consenfops": guarded,
            "conscheck": lambda *_: feasible,
            "conslock": lambda *_: None,
        }
        self._scip.includeConshdlr(
            type("Plant", (pyscipopt.Conshdlr,), callbacks)(),
            "dealt",
            "branches towards the dealt nodes",
            enfopriority=_FIRST,
            chckpriority=-_FIRST,
            maxprerounds=0,
            needscons=False,
        )

    def _take_rates(self, deal: Deal) -> None:
        for (column, is_up), rate in deal.rates.items():
            if (variable := self._variables[column]).isActive():
                self._scip.updateVarPseudocost(variable, 1.0 if is_up else -1.0, rate, 1.0)

    def _plant(self, nodes: list[Node]) -> bool:
        """Make a child with the steps that these nodes have in common. False if it is ruled out."""
        scip, (zero, scale) = self._scip, self._cost_scale
        bound = (min(node.bound for node in nodes) - zero) / scale
        estimate = (min(node.estimate for node in nodes) - zero) / scale
        if bound >= scip.getCutoffbound():
            return False
        box: dict[int, list[float]] = {}
        for column, is_upper, end in chain(*nodes[0].path[: _n_common(nodes)]):
            variable = self._variables[column]
            if variable.getStatus() not in ("COLUMN", "LOOSE", "FIXED"):
                continue
            ends = box.setdefault(column, [variable.getLbLocal(), variable.getUbLocal()])
            if (ends[0] - end if is_upper else end - ends[1]) > _NEAR:
                return False
            ends[is_upper] = min(max(end, ends[0]), ends[1])
        child = scip.createChild(0.0, max(-scip.infinity(), estimate))
        if len(nodes) > 1:
            self._forks[child.getNumber()] = nodes
        for column, (lower, upper) in box.items():
            variable = self._variables[column]
            if scip.isGT(lower, variable.getLbLocal()):
                scip.chgVarLbNode(child, variable, lower)
            if scip.isLT(upper, variable.getUbLocal()):
                scip.chgVarUbNode(child, variable, upper)
        if math.isfinite(bound):
            scip.updateNodeLowerbound(child, bound)
        return True

    def _path(self, node: Any, paths: dict[int, tuple[Step, ...]]) -> tuple[Step, ...]:
        """`paths` has those of the nodes that were passed before."""
        passed = []
        while node is not None and node.getNumber() not in paths:
            passed.append(node)
            node = node.getParent()
        path = () if node is None else paths[node.getNumber()]
        for below in reversed(passed):
            step = tuple(
                (self._columns[variable.ptr()], bool(side), end)
                for variable, end, side in zip(*below.getParentBranchings() or (), strict=True)
                if variable.ptr() in self._columns
            )
            path = paths[below.getNumber()] = (*path, step)
        return path

    @cached_property
    def _variables(self) -> list[Any]:
        return [self._scip.getTransformedVar(variable) for variable in self._solver.variables]

    @cached_property
    def _columns(self) -> dict[int, int]:
        return {variable.ptr(): column for column, variable in enumerate(self._variables)}

    def _to_cost(self, bound: float) -> float:
        zero, scale = self._cost_scale
        return -math.inf if self._scip.isInfinity(-bound) else float(zero + scale * bound)

    @cached_property
    def _cost_scale(self) -> tuple[float, float]:
        """The model's cost is `zero + scale * objective`, for the objective after presolving.

        SCIP tells neither number, so they are read off two points.
        """
        scip = self._scip
        scale = 1.0
        point = scip.createSol()
        zero = scip.getSolObjVal(point, original=True)
        priced = max(scip.getVars(transformed=True), key=lambda v: abs(v.getObj()), default=None)
        if priced is not None and priced.getObj():
            scip.setSolVal(point, priced, (1 + abs(zero)) / priced.getObj())
            rise = scip.getSolObjVal(point, original=True) - zero
            scale = rise / scip.getSolObjVal(point, original=False)
        scip.freeSol(point)
        return self._solver.cost_of(zero), scale * self._solver.cost_unit


def _n_common(nodes: list[Node]) -> int:
    """The number of steps with which all the paths begin."""
    steps = zip(*(node.path for node in nodes), strict=False)
    differing = (k for k, step in enumerate(steps) if len(set(step)) > 1)
    return next(differing, min(len(node.path) for node in nodes))


def _parted(nodes: list[Node]) -> list[list[Node]]:
    """The nodes by the first step in which they differ. One that ends before that goes alone."""
    n_common = _n_common(nodes)
    groups: dict[Step | int, list[Node]] = {}
    for number, node in enumerate(nodes):
        key = node.path[n_common] if len(node.path) > n_common else number
        groups.setdefault(key, []).append(node)
    return list(groups.values())
