"""A constraint handler that holds points to the graphs of functions, by branching on their inputs.

At each node, a graph's part in the node's box narrows that box, and gives cuts that hold in the
node's subtree. Where the cuts no longer move the LP's point, the input most to blame is split.
"""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PRESOLTIMING, SCIP_PROPTIMING, SCIP_RESULT, SCIP_STAGE

from relumip.arrays import Floats, Indices, roundoff
from relumip.network.bounds import Bounds
from relumip.scip.milp import Solver
from relumip.scip.plugins import add_cut

#: A point is on a graph within this many times SCIP's tolerance, in the outputs' units.
_ON_GRAPH = 5.0
#: A cut is worth another LP if it removes this share of the point's error.
_DEEP = 0.2
#: A graph gets no cuts while its error is under this share of the worst one's.
_MINOR = 0.1
_MAX_ROUNDS = 4
#: Cuts on a convex side converge, so this only ends rounds that an LP's tolerances keep going.
_MAX_CONVEX_ROUNDS = 100
_WORTH_NARROWING = 0.02
_NARROWEST = 1e-7
#: A split lies this far from the middle of the interval towards the LP's point.
_PULL = 0.1

#: Symmetries, components and restarts would be judged from the LP's rows, which lack the graphs.
_SETTINGS = {
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "estimation/restarts/restartpolicy": "n",
    "conflict/enable": False,
    "propagating/obbt/freq": -1,
    "propagating/probing/maxprerounds": 0,
}


class Shape(Protocol):
    """A function's graph, with a box in hand. Its first `n_inputs` coordinates are the inputs."""

    n_inputs: int
    units: Floats

    def enclose(self, box: Bounds) -> Bounds | None: ...
    def error(self, point: Floats) -> float: ...
    def cuts(self, point: Floats) -> list[tuple[Floats, float]]: ...
    def scores(self, point: Floats) -> Floats: ...


@runtime_checkable
class Convex(Protocol):
    """A shape that can tell where cuts alone will bring a point onto it, in the box in hand."""

    def is_convex_at(self, point: Floats) -> bool: ...


def add_branching(solver: Solver, graphs: Sequence[tuple[Indices, Shape]]) -> None:
    scip = solver.scip
    handler = _Handler(solver, graphs)
    scip.includeConshdlr(
        handler,
        "graphs",
        "points lie on the graphs of networks",
        sepapriority=10,
        enfopriority=-10,
        chckpriority=-4_000_000,
        sepafreq=1,
        propfreq=1,
        maxprerounds=0,
        proptiming=SCIP_PROPTIMING.BEFORELP,
        presoltiming=SCIP_PRESOLTIMING.FAST,
    )
    scip.addPyCons(scip.createCons(handler, "graphs"))
    solver.set_parameters(_SETTINGS)


class _GraphColumns:
    """One graph and SCIP's variables for it. `box` is the one in hand, in SCIP's units."""

    def __init__(self, solver: Solver, columns: Indices, shape: Shape) -> None:
        self.columns = columns
        self.shape = shape
        self.convex = shape if isinstance(shape, Convex) else None
        self.originals = self.variables = [solver.variables[column] for column in columns]
        self.shift = solver.scaling.shift[columns]
        self.units = solver.scaling.units[columns]
        self.integer = solver.model.integer[columns]
        self.box: tuple[list[float], list[float]] = ([], [])
        self.found: Bounds | None = None
        self._point: list[float] = []
        self._error = 0.0
        self._ends = ends = solver.model.columns[columns]
        self._is_pinned = (ends.width > 0) & (ends.width < _NARROWEST * self.units)

    def without_pinned(self, cut: tuple[Floats, float]) -> tuple[Floats, float]:
        """A column that is fixed but for rounding leaves a cut, at its most lenient value.

        Its weight can be huge, and SCIP's own rounding of the column would then cut off solutions.
        """
        if not self._is_pinned.any():
            return cut
        weights, limit = cut
        pinned = weights[self._is_pinned]
        ends = self._ends[self._is_pinned]
        least = np.minimum(pinned * ends.lower, pinned * ends.upper)
        limit += roundoff(len(pinned) + 2) * (abs(limit) + np.abs(least).sum()) - least.sum()
        return np.where(self._is_pinned, 0.0, weights), float(limit)

    def take_box(self) -> None:
        box = [v.getLbLocal() for v in self.variables], [v.getUbLocal() for v in self.variables]
        if box != self.box:
            self.box = box
            self.found = self.shape.enclose(Bounds(*(self.shift + self.units * np.array(box))))

    def locate(self, scip: Any, solution: Any) -> tuple[Floats, float]:
        """A solution's point, and its error."""
        scaled = [scip.getSolVal(solution, variable) for variable in self.originals]
        point = self.shift + self.units * scaled
        if scaled != self._point:
            self._error = self.shape.error(point)
            self._point = scaled
        return point, self._error


class _Gains:
    """How much the LP's bound has risen for each unit of blame, when an input was split."""

    def __init__(self) -> None:
        self._awaited: dict[int, tuple[int, float, float]] = {}
        self._sums: dict[int | None, tuple[float, int]] = {None: (0.0, 0)}

    def expect(self, nodes: Sequence[int], column: int, blame: float, objective: float) -> None:
        self._awaited.update(dict.fromkeys(nodes, (column, blame, objective)))

    def observe(self, node: int, objective: float) -> None:
        if node in self._awaited:
            column, blame, before = self._awaited.pop(node)
            for key in (column, None):
                total, count = self._sums.get(key, (0.0, 0))
                self._sums[key] = total + max(0.0, objective - before) / blame, count + 1

    def rate(self, column: int) -> float:
        """An input's own mean, drawn towards that of all inputs."""
        (total, count), (overall, n_all) = self._sums.get(column, (0.0, 0)), self._sums[None]
        return (total + (overall / n_all if overall else 1.0)) / (count + 1)


class _Handler(pyscipopt.Conshdlr):
    def __init__(self, solver: Solver, graphs: Sequence[tuple[Indices, Shape]]) -> None:
        self._graphs = [_GraphColumns(solver, columns, shape) for columns, shape in graphs]
        self._node = -1
        self._rounds = 0
        self._gains = _Gains()
        skipped, refused = {"result": SCIP_RESULT.DIDNOTRUN}, {"result": SCIP_RESULT.INFEASIBLE}
        ended = {"result": SCIP_RESULT.CUTOFF}  # after a fault, which the solve then raises
        callbacks: dict[str, tuple[Any, object]] = {
            "consinitsol": (self._transform, None),
            "consprop": (self._propagate, skipped),
            "conssepalp": (self._separate, skipped),
            "consenfolp": (lambda *_: self._enforce(with_cuts=True), ended),
            "consenfops": (lambda *_: self._enforce(with_cuts=False), ended),
            "conscheck": (self._check, refused),
        }
        for name, (callback, after_fault) in callbacks.items():
            setattr(self, name, solver.guard(callback, after_fault))

    def conslock(self, constraint: Any, kind: int, n_positive: int, n_negative: int) -> None:
        count = n_positive + n_negative
        for variable in (variable for graph in self._graphs for variable in graph.originals):
            locked = variable if constraint.isOriginal() else self.model.getTransformedVar(variable)
            self.model.addVarLocksType(locked, kind, count, count)

    def _transform(self, _: object) -> None:
        for graph in self._graphs:
            graph.variables = [self.model.getTransformedVar(v) for v in graph.originals]

    def _check(self, _: object, solution: Any, *__: object) -> dict[str, Any]:
        tolerance = _ON_GRAPH * self.model.feastol()
        fits = all(graph.locate(self.model, solution)[1] <= tolerance for graph in self._graphs)
        return {"result": SCIP_RESULT.FEASIBLE if fits else SCIP_RESULT.INFEASIBLE}

    def _propagate(self, *_: object) -> dict[str, Any]:
        scip, result = self.model, SCIP_RESULT.DIDNOTFIND
        if scip.getStage() != SCIP_STAGE.SOLVING or scip.inProbing():
            return {"result": SCIP_RESULT.DIDNOTRUN}
        for graph in self._graphs:
            graph.take_box()
            if graph.found is None:
                return {"result": SCIP_RESULT.CUTOFF}
            lows = ((graph.found.lower - graph.shift) / graph.units).tolist()
            highs = ((graph.found.upper - graph.shift) / graph.units).tolist()
            for variable, low, high, old_low, old_high in zip(
                graph.variables, lows, highs, *graph.box, strict=True
            ):
                worth = max(_WORTH_NARROWING * (old_high - old_low), _NARROWEST)
                for tighten, end, gain in (
                    (scip.tightenVarLb, low, low - old_low),
                    (scip.tightenVarUb, high, old_high - high),
                ):
                    if gain > worth:
                        empty, changed = tighten(variable, end)
                        if empty:
                            return {"result": SCIP_RESULT.CUTOFF}
                        result = SCIP_RESULT.REDUCEDDOM if changed else result
        return {"result": result}

    def _off_graph(self) -> list[tuple[_GraphColumns, Floats, float]]:
        tolerance = _ON_GRAPH * self.model.feastol()
        located = ((graph, *graph.locate(self.model, None)) for graph in self._graphs)
        return [entry for entry in located if entry[2] > tolerance]

    def _separate(self, *_: object) -> dict[str, Any]:
        return {"result": self._cut(self._off_graph(), _MAX_ROUNDS, _DEEP)}

    def _cut(
        self, strays: Sequence[tuple[_GraphColumns, Floats, float]], max_rounds: float, depth: float
    ) -> Any:
        scip, result = self.model, SCIP_RESULT.DIDNOTFIND
        node = scip.getCurrentNode().getNumber()
        self._rounds = 1 + self._rounds * (node == self._node)
        self._node = node
        if self._rounds > max_rounds * (1 if scip.getDepth() else 10):
            return result
        worst = max((error for *_, error in strays), default=0.0)
        for graph, point, error in strays:
            if depth and error < _MINOR * worst:
                continue
            graph.take_box()
            if graph.found is None:
                return SCIP_RESULT.CUTOFF
            shape = graph.shape
            for weights, limit in map(graph.without_pinned, shape.cuts(point)):
                sizes = np.abs(weights * shape.units)
                height = sizes[shape.n_inputs :].max()
                size = max(height, 0.01 * sizes.max())
                # A neuron's error is in its result's unit, however steep the cut is in that unit.
                wanted = depth * error * (size if graph.convex is None else height)
                if size > 0 and weights @ point - limit > max(wanted, 2 * size * scip.feastol()):
                    scaled = weights * graph.units / size
                    limit = (limit - weights @ graph.shift) / size
                    if add_cut(
                        scip,
                        graph.variables,
                        scaled,
                        limit,
                        graph.box,
                        local=scip.getDepth() > 0,
                        forced=True,
                    ):
                        return SCIP_RESULT.CUTOFF
                    result = SCIP_RESULT.SEPARATED
        return result

    def _cut_convex(self, strays: Sequence[tuple[_GraphColumns, Floats, float]]) -> Any:
        """Where cuts are enough, they get many more rounds, while those errors matter."""
        convex = []
        largest = {True: 0.0, False: 0.0}
        for graph, point, error in strays:
            graph.take_box()
            is_convex = graph.convex is not None and graph.convex.is_convex_at(point)
            largest[is_convex] = max(largest[is_convex], error)
            if is_convex:
                convex.append((graph, point, error))
        if largest[True] < _DEEP * largest[False]:
            return SCIP_RESULT.DIDNOTFIND
        return self._cut(convex, _MAX_CONVEX_ROUNDS, _DEEP)

    def _enforce(self, *, with_cuts: bool) -> dict[str, Any]:
        strays = self._off_graph()
        if not strays:
            return {"result": SCIP_RESULT.FEASIBLE}
        if with_cuts:
            result = self._cut(strays, _MAX_ROUNDS, _DEEP)
            if result == SCIP_RESULT.DIDNOTFIND:
                result = self._cut_convex(strays)
            if result != SCIP_RESULT.DIDNOTFIND:
                return {"result": result}
        blame: dict[int, float] = {}
        splits: dict[int, tuple[Any, float]] = {}
        for graph, point, error in strays:
            graph.take_box()
            if graph.found is None:
                return {"result": SCIP_RESULT.CUTOFF}
            scores = graph.shape.scores(point).tolist()
            scaled = ((point - graph.shift) / graph.units).tolist()
            for i, (score, low, high) in enumerate(zip(scores, *graph.box, strict=False)):
                if (share := (high - low) * graph.units[i] / graph.shape.units[i]) > _NARROWEST:
                    column = int(graph.columns[i])
                    split = (1 - _PULL) * (low + high) / 2 + _PULL * scaled[i]
                    blame[column] = blame.get(column, 0.0) + error * (score + 1e-3 * share)
                    splits[column] = (
                        graph.variables[i],
                        min(np.floor(split), high - 1) + 0.5 if graph.integer[i] else split,
                    )
        if blame:
            node = self.model.getCurrentNode()
            objective = self.model.getLPObjVal() if with_cuts else node.getLowerbound()
            self._gains.observe(node.getNumber(), objective)
            column = max(blame, key=lambda column: blame[column] * self._gains.rate(column))
            children = self.model.branchVarVal(*splits[column])
            self._gains.expect(
                [child.getNumber() for child in children if child], column, blame[column], objective
            )
            return {"result": SCIP_RESULT.BRANCHED}
        # The boxes are points. What the cuts cannot remove is left to the check of the solution.
        result = self._cut(strays, 50, 0.0) if with_cuts else SCIP_RESULT.SOLVELP
        return {"result": SCIP_RESULT.FEASIBLE if result == SCIP_RESULT.DIDNOTFIND else result}
