"""The LPs and MILPs that are the steps of the local search."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.errors import SolverError
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.run import Run, Stopped
from relumip.scip.cold import MANY_ROWS, minimize_once
from relumip.scip.milp import Solver
from relumip.solving import thresholds
from relumip.solving.improve.curved import CurvedProblem
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.linearized import Calls, with_tangents
from relumip.solving.prepare.known import Known

#: Slack of one unit on a call costs this many times the whole range of the objective.
_PENALTY = 20.0
_INTEGER_NODES = 100
#: A solution that a MILP met on its way costs only an LP to try, which is a tenth of a MILP.
_SOLUTIONS = 4
_WHOLE = 1e-6
#: An LP with more rows than this takes seconds to load, in which the run could not stop.
_MAX_ROWS = 300_000


class Steps:
    """Models begin with the columns of `linear`. None stands for one that there is no time for."""

    def __init__(self, incumbent: Incumbent, known: Known, run: Run) -> None:
        self._incumbent = incumbent
        self._run = run
        self.linear = replace(incumbent.model, units=incumbent.scaling.units)
        self.calls = Calls.of(incumbent.problem, known)
        self.piecewise = [calls for calls in self.calls if not calls.network.is_smooth]
        self._smooth = [calls for calls in self.calls if calls.network.is_smooth]
        self.inputs = incumbent.problem.is_input
        #: What a unit of slack costs.
        self.price = _PENALTY * (float(np.abs(self.linear.cost * self.linear.units).sum()) or 1.0)

    @property
    def is_too_late(self) -> bool:
        """Once the run is over, only a small problem has time to repair a last solution."""
        size = self.linear.n_rows + len(self._incumbent.problem.calls)
        return self._run.over and size > MANY_ROWS

    def around(self, point: Floats, radius: float, *, integers: bool = False) -> Bounds:
        """The trust region: the inputs stay within `radius` times their widths of the point.

        Integer inputs are held too only with `integers`, and can then move by at least 1.
        """
        box, integer = self.linear.columns, self.linear.integer
        reach = radius * box.width
        reach = np.where(integer, np.ceil(reach) if integers else np.inf, reach)
        return box.intersect(Bounds.at(point).widened(np.where(self.inputs, reach, np.inf)))

    def tangents(self, point: Floats, columns: Bounds) -> Model | None:
        """Minimise cost + price * slack, where each call is its tangent at the point plus slack."""
        n_rows = self.linear.n_rows + sum(calls.batch.outputs.size for calls in self.calls)
        if n_rows > _MAX_ROWS:
            return None
        in_time = takewhile(lambda _: not self.is_too_late, self.calls)
        model = with_tangents(self.linear, in_time, point, columns, self.price)
        return None if self.is_too_late else model

    def solve_region(self, patterns: list[Mask], point: Floats) -> Floats | None:
        """The problem itself, where the neurons of `piecewise` are active as in the patterns.

        The integers stay as at `point`. With smooth calls, the optimum is a local one near that.
        """
        builder = Builder(self.linear)
        for calls, on in zip(self.piecewise, patterns, strict=True):
            if self.is_too_late or builder.n_rows > _MAX_ROWS:
                return None
            calls.add_region(builder, on, self.linear.columns)
        if not self._smooth:
            return self.solve_lp(builder.model(), point)
        return self._curved(self._with_integers_of(builder.model(), point), point)

    def _curved(self, model: Model, point: Floats) -> Floats | None:
        return CurvedProblem(model, self._smooth, self.price, self._run).minimize(point)

    def solve_lp(self, model: Model | None, point: Floats) -> Floats | None:
        """With the integers as they are at `point`."""
        if model is None:
            return None
        return minimize_once(self._with_integers_of(model, point), self._run).point

    def _with_integers_of(self, model: Model, point: Floats) -> Model:
        fixed = np.flatnonzero(self.linear.integer)
        box = model.columns[fixed]
        whole = np.clip(np.rint(point[fixed]), box.lower, box.upper)
        return replace(model, columns=model.columns.intersect(Bounds.at(whole), fixed))

    def solve_rounded(self, model: Model) -> Floats | None:
        """Any solution with whole integers. Rounding up serves most switches, without a search."""
        if (relaxed := minimize_once(model, self._run).point) is None:
            return None
        for rounded in (np.ceil(relaxed - _WHOLE), relaxed):
            if (moved := self.solve_lp(model, rounded)) is not None:
                return moved
        return next(iter(self.solve_milp(model)), None)

    def solve_milp(self, model: Model | None, cutoff: float = np.inf) -> list[Floats]:
        """The best few solutions under the cut-off that a short search finds, the best first."""
        if model is None:
            return []
        if model.integer.sum() > thresholds.LOCAL_INTEGERS:
            model = self._with_most_fixed(model)
        try:
            with Solver(model, self._run) as solver:
                solver.tune("fast", "fast", "off")
                solver.set_gap(1e-4, 0.0)
                solver.set_cutoff(cutoff)
                best = solver.solve(self._run, _INTEGER_NODES).values
                if best is None:
                    return []
                others = [] if self._run.over else solver.scip.getSols()[1:_SOLUTIONS]
                found = [best, *map(solver.read, others)]
        except (SolverError, Stopped):
            return []
        return [point for point in found if model.cost @ point + model.offset < cutoff]

    def _with_most_fixed(self, model: Model) -> Model:
        """Fix the integers that the LP leaves whole, and as any incumbent has them."""
        relaxed = minimize_once(model, self._run).point
        if relaxed is None:
            return model
        target = np.rint(relaxed)
        if (best := self._incumbent.values) is not None:
            target[: len(best)] = best
        fixed = np.flatnonzero(model.integer & (np.abs(relaxed - target) < _WHOLE))
        return replace(model, columns=model.columns.intersect(Bounds.at(target[fixed]), fixed))
