"""A model in SCIP: scaled on the way in, stopped on time, and freed on the way out."""

import contextlib
import functools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, SCIP_STAGE
from pyscipopt.scip import Expr, ExprCons, Term

from relumip.arrays import Floats
from relumip.errors import SolverError
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling, without_fine_integers
from relumip.run import Run
from relumip.scip.parameters import set_parameters

Level = Literal["default", "fast", "off"]
Ending = Literal["optimal", "infeasible", "unbounded", "stopped"]

#: Substituting one variable for another divides by weights that a network can make tiny, and then
#: cuts off optima. So has presolving again after a restart, on the root's cuts. Several of SCIP's
#: dual reductions are wrong where it may not substitute, so they go too.
CAREFUL_PRESOLVING = {
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "presolving/maxrestarts": 0,
    "misc/allowstrongdualreds": False,
}

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}
_POLL = 0.05
#: Inside one long LP, SCIP does not look up. After this many seconds it is left to end by itself.
_GRACE = 0.6


@dataclass(frozen=True, eq=False)
class Answer:
    """How a solve ended. `infeasible` is under the cut-off; `unbounded` may be infeasible too."""

    status: Ending
    values: Floats | None
    objective: float
    bound: float
    nodes: int


class Solver:
    """Plugins work on `scip` and its `variables`, which are in the units of `scaling`.

    Loading a large model raises `Stopped` if the `run` ends meanwhile.
    """

    def __init__(
        self, model: Model, run: Run | None = None, cost_unit: float | None = None
    ) -> None:
        self.model = model = without_fine_integers(model)
        self.scaling = choose_scaling(model)
        self.cost_unit = cost_unit or self.scaling.cost_unit(model.cost, model.columns)
        self._offset = model.offset + float(model.cost @ self.scaling.shift)
        self._cutoff = self._objective = np.inf
        self._bound = -np.inf
        self._values: Floats | None = None
        self._fault: BaseException | None = None
        # Not Thread.is_alive(), which turns False when Ctrl-C interrupts a join.
        self._idle = threading.Event()
        self._idle.set()
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParam("misc/catchctrlc", False)
        self.variables = self._add_columns(run or Run())
        self._add_rows(run or Run())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._idle.is_set():
            self.scip.freeProb()

    @property
    def nodes(self) -> int:
        return int(self.scip.getNTotalNodes())

    @property
    def lp_counts(self) -> tuple[int, int]:
        """While solving: the LPs so far, and their iterations with those of strong branching."""
        scip = self.scip
        if scip.getStage() != SCIP_STAGE.SOLVING:
            return 0, 0
        return scip.getNLPs(), scip.getNLPIterations() + scip.getNStrongbranchLPIterations()

    def cost_of(self, objective: float) -> float:
        """The model's cost at this objective of SCIP's."""
        return objective * self.cost_unit + self._offset

    def tune(self, presolving: Level, heuristics: Level, separating: Level) -> None:
        self.scip.setPresolve(getattr(SCIP_PARAMSETTING, presolving.upper()))
        self.scip.setHeuristics(getattr(SCIP_PARAMSETTING, heuristics.upper()))
        self.scip.setSeparating(getattr(SCIP_PARAMSETTING, separating.upper()))

    def set_parameters(self, parameters: Mapping[str, object]) -> None:
        set_parameters(self.scip, parameters)

    def set_gap(self, relative: float, absolute: float) -> None:
        """Stop at either gap. The relative one needs the objective's offset, which costs digits."""
        self.scip.setParam("limits/absgap", absolute / self.cost_unit)
        if relative:
            self.scip.setParam("limits/gap", relative)
            self.scip.addObjoffset(self._offset / self.cost_unit)
            self._offset = 0.0

    def scale_limits(self, parameters: Mapping[str, Any], *, maximize: bool) -> None:
        """Set the limits on the objective among `parameters`, which are in the user's terms."""
        sign = -1.0 if maximize else 1.0
        for name in parameters.keys() & {"limits/primal", "limits/dual"}:
            limit = sign * float(parameters[name])
            if abs(limit) < 1e20:
                self.scip.setParam(name, (limit - self._offset) / self.cost_unit)
        if "limits/absgap" in parameters:
            self.scip.setParam("limits/absgap", float(parameters["limits/absgap"]) / self.cost_unit)

    def set_cutoff(self, cutoff: float) -> None:
        """Look only for solutions below this, from now on."""
        if cutoff < self._cutoff:
            self._cutoff = cutoff
            self.scip.setObjlimit((cutoff - self._offset) / self.cost_unit)

    def add_solution(self, values: Floats, heuristic: Any = None) -> bool:
        """Offer a value for every column."""
        solution = self.scip.createOrigSol(heuristic)
        scaled = self.scaling.scaled(values)
        for column in np.flatnonzero(scaled).tolist():
            self.scip.setSolVal(solution, self.variables[column], scaled[column])
        if self.scip.getStage() == SCIP_STAGE.PROBLEM:
            return bool(self.scip.addSol(solution))
        return bool(self.scip.trySol(solution, printreason=False))

    def read(self, solution: Any) -> Floats:
        """The columns' values in a solution of SCIP's, or with None in its current LP."""
        values = [self.scip.getSolVal(solution, variable) for variable in self.variables]
        return self.scaling.unscaled(np.array(values))

    def guard(self, callback: Callable[..., Any], result: object) -> Callable[..., Any]:
        """A plugin's callback, where an exception ends the solve and is raised after it."""

        @functools.wraps(callback)
        def guarded(*arguments: Any) -> Any:
            if self._fault is None:
                try:
                    return callback(*arguments)
                except BaseException as error:
                    self._fault = error
            self._interrupt()
            return result

        return guarded

    def watch(self, report: Callable[[Floats | None, float], None]) -> None:
        """Call `report` with each better solution, or None after a node, and the bound so far."""

        def on_event(scip: Any, event: Any) -> None:
            found = None
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                self._take_solution()
                found = self._values
            if scip.getStage() == SCIP_STAGE.SOLVING:
                self._take_bound()
            report(found, self._bound)

        events = [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED]
        self.scip.attachEventHandlerCallback(self.guard(on_event, None), events, "watch")

    def solve(self, run: Run, nodes: int | None = None) -> Answer:
        """Solve, or go on solving, until `nodes` nodes are done in all."""
        stopped = Answer("stopped", self._values, self._objective, self._bound, 0)
        if run.over:
            return stopped
        if nodes is not None or self.scip.getStage() != SCIP_STAGE.PROBLEM:
            self.scip.setParam("limits/totalnodes", -1 if nodes is None else nodes)
        if run.remaining < float(self.scip.getParam("limits/time")):
            self.scip.setParam("limits/time", self.scip.getSolvingTime() + run.remaining)
        if not self._optimize(run):
            return Answer("stopped", self._values, self._objective, self._bound, 0)
        if self._fault is not None:
            message = f"SCIP's search failed: {type(self._fault).__name__}: {self._fault}"
            raise SolverError(message) from self._fault
        status = _ENDINGS.get(self.scip.getStatus(), "stopped")
        self._take_solution()
        self._take_bound()
        bound = self._cutoff if status == "infeasible" else self._bound
        return Answer(status, self._values, self._objective, bound, self.scip.getNTotalNodes())

    def _optimize(self, run: Run) -> bool:
        """Run SCIP in a thread, so that signals are still handled. False if it had to be left."""

        def optimize() -> None:
            self.guard(self.scip.optimizeNogil, None)()
            self._idle.set()

        self._idle.clear()
        try:
            threading.Thread(target=optimize, name="relumip-scip", daemon=True).start()
            while not self._idle.is_set() and not run.over:
                self._idle.wait(_POLL)
        finally:
            for _ in range(int(_GRACE / _POLL)):
                if not self._idle.is_set():
                    self._interrupt()
                    self._idle.wait(_POLL)
            if not (ended := self._idle.is_set()):
                self._fault = SolverError("abandoned")  # so that its callbacks do nothing more
        return ended

    def _interrupt(self) -> None:
        if self.scip.getStage() in (SCIP_STAGE.PRESOLVING, SCIP_STAGE.SOLVING):
            with contextlib.suppress(Exception):
                self.scip.interruptSolve()

    def _take_solution(self) -> None:
        if self.scip.getNSols():
            self._values = self.read(self.scip.getBestSol())
            self._objective = float(self.model.cost @ self._values) + self.model.offset

    def _take_bound(self) -> None:
        if self.scip.getStage() >= SCIP_STAGE.TRANSFORMED:
            bound = self.scip.getDualbound()
            if not self.scip.isInfinity(abs(bound)):
                self._bound = min(self._cutoff, self.cost_of(bound))

    def _add_columns(self, run: Run) -> list[Any]:
        model = self.model
        bounds = self.scaling.columns(self.model)
        cost = np.where(bounds.width > 0, model.cost * self.scaling.units / self.cost_unit, 0.0)
        binary = (bounds.lower >= 0) & (bounds.upper <= 1)
        kinds = np.where(model.integer, np.where(binary, "B", "I"), "C").tolist()
        columns = zip(kinds, _open(bounds.lower), _open(bounds.upper), cost.tolist(), strict=True)
        return [self.scip.addVar("", *column) for column in run.checked(columns)]

    def _add_rows(self, run: Run) -> None:
        matrix, sides = self.scaling.matrix(self.model), self.scaling.rows(self.model)
        terms = [Term(variable) for variable in run.checked(self.variables)]
        keys = [terms[column] for column in matrix.indices.tolist()]
        weights, starts = matrix.data.tolist(), matrix.indptr.tolist()
        rows = zip(starts, starts[1:], _open(sides.lower), _open(sides.upper), strict=False)
        for start, stop, lower, upper in run.checked(rows):
            if lower is not None or upper is not None:
                row = Expr(dict(zip(keys[start:stop], weights[start:stop], strict=True)))
                self.scip.addCons(ExprCons(row, lower, upper), name="row")


def _open(ends: Floats) -> list[float | None]:
    return [end if abs(end) < 1e20 else None for end in ends.tolist()]
