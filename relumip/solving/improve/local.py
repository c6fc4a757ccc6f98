"""Local search. Near a point every network is affine, so the problem there is an LP.

`descend` follows the tangents in a shrinking box, with slack on the calls, and so reaches equality
constraints from anywhere. `walk` then solves the problem exactly on one linear region of the
networks, and steps into the neighbouring regions while that pays. `restore` only seeks a solution,
which with thousands of calls takes far fewer LPs.
"""

from dataclasses import replace

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.errors import SolverError
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.run import Run, Stopped
from relumip.scip.cold import MANY_ROWS, minimize_once
from relumip.scip.milp import Solver
from relumip.solving import thresholds
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.linearized import Calls
from relumip.solving.prepare.known import Known

#: Slack of one unit on a call costs this many times the whole range of the objective.
_PENALTY = 20.0
_SMALLEST_RADIUS = 2e-3
_NEWTON_STEPS = 12
#: In Newton's method, changing an input by one unit costs this share of a unit of slack.
_CHANGE = 1e-3
_INTEGER_NODES = 100
_STANDING_STILL = 1e-8
_WHOLE = 1e-6
#: An LP with more rows than this takes seconds to load, in which the run could not stop.
_MAX_ROWS = 300_000


class LocalSearch:
    """Offers what it finds to the incumbent."""

    def __init__(self, incumbent: Incumbent, known: Known, run: Run) -> None:
        self._incumbent = incumbent
        self._run = run
        self._model = replace(incumbent.model, units=incumbent.scaling.units)
        self._calls = Calls.of(incumbent.problem, known)
        self.inputs = np.zeros(self._model.n_columns, dtype=bool)
        for calls in self._calls:
            self.inputs[calls.batch.inputs] = True
        terms = np.abs(self._model.cost * self._model.units)
        self._price = _PENALTY * (float(terms.sum()) or 1.0)

    def descend(self, values: Floats, radius: float, integer_steps: int = 0) -> None:
        """`radius` is a share of the inputs' widths. Integers move in the first `integer_steps`.

        Each step minimises cost + price * slack over the tangents, within radius of the last point.
        """
        box = self._model.columns
        point = values[: len(box)]
        movable = self.inputs & ~self._model.integer
        whole = self.inputs & self._model.integer
        has_moved = False
        while radius > _SMALLEST_RADIUS and not self._run.over:
            point = np.clip(point, box.lower, box.upper)
            reach = np.full(len(box), np.inf)
            reach[movable] = radius * box.width[movable]
            if integer_steps > 0:
                reach[whole] = np.ceil(radius * box.width[whole])
            tangents = self._tangents(point, box.intersect(Bounds.at(point).widened(reach)))
            if integer_steps > 0:
                moved = self._solve_milp(tangents)
            else:
                moved = self._solve_lp(tangents, point)
            if moved is None:
                if not has_moved and radius < 1 and integer_steps <= 0:
                    return
                break
            step = np.abs(moved[: len(box)] - point) / self._model.units
            point = moved[: len(box)]
            has_moved = True
            integer_steps -= 1
            if self._incumbent.values is None:  # far from the optimum, but an early answer
                self._incumbent.offer(point)
            if integer_steps >= 0 and self._model.integer.sum() > thresholds.LOCAL_INTEGERS:
                self.walk(point, max_steps=1)  # so that the next step can start from these integers
            if step[self.inputs].max(initial=0.0) < _STANDING_STILL:
                break
            radius *= 0.6 if integer_steps > 0 else 0.45
        self.walk(point, max_steps=25)

    def restore(self, values: Floats) -> None:
        """Reach a solution near these values, by Newton's method.

        Each step is the least change of the inputs with which the tangents meet the rows. That is
        exact once no call leaves its linear region, so a few steps serve any number of calls.
        """
        box = self._model.columns
        point = np.clip(values[: len(box)], box.lower, box.upper)
        movable = np.flatnonzero(self.inputs & ~self._model.integer)
        is_whole = not self._model.integer.any()
        reach = np.full(len(box), np.inf)
        reach[movable] = 0.5 * box.width[movable]
        for _ in range(_NEWTON_STEPS):
            tangents = self._tangents(point, box.intersect(Bounds.at(point).widened(reach)))
            reach *= 0.7  # so that the steps cannot go round in a circle
            if tangents is None:
                return
            model = _charged_for_change(tangents, movable, point, _CHANGE * self._price)
            moved = self._solve_lp(model, point) if is_whole else self._solve_rounded(model)
            if moved is None:
                return
            moved[movable] -= moved[tangents.n_columns :]
            step = np.abs(moved[: len(box)] - point) / self._model.units
            point = moved[: len(box)]
            if self._incumbent.offer(point) or step.max() < _STANDING_STILL:
                return
            # The integers move until the tangents meet the rows without slack.
            is_whole = is_whole or not moved[len(box) : tangents.n_columns].any()

    def walk(self, values: Floats, max_steps: int, *, patient: bool = False) -> Floats | None:
        """Returns the last feasible point. Unless `patient`, it ends once it cannot be the best."""
        incumbent = self._incumbent
        point = values[: self._model.n_columns]
        if self._is_too_late():
            return None
        patterns = [calls.pattern(point) for calls in self._calls]
        last = np.inf
        found = None
        for steps_left in range(max_steps, 0, -1):
            moved = self._solve_lp(self._region(patterns), point)
            if moved is None:
                break
            point = moved[: len(point)]
            if incumbent.offer(point):
                found = point
            objective = float(self._model.cost @ point) + self._model.offset
            gain = last - objective
            last = objective
            hopeless = not patient and objective - steps_left * gain > incumbent.objective
            if gain <= 1e-3 * incumbent.floor or hopeless or self._run.over:
                break
            for calls, pattern in zip(self._calls, patterns, strict=True):
                pattern ^= calls.on_border(point)
        return found

    def _is_too_late(self) -> bool:
        """Once the run is over, only a small problem has time to repair a last solution."""
        return (
            self._run.over and self._model.n_rows + len(self._incumbent.problem.calls) > MANY_ROWS
        )

    def _tangents(self, point: Floats, columns: Bounds) -> Model | None:
        builder = Builder(replace(self._model, columns=columns))
        slacks = []
        for calls in self._calls:
            if self._is_too_late() or builder.n_rows > _MAX_ROWS:
                return None
            slacks.append(calls.add_tangents(builder, point))
        model = builder.model()
        for own, units in slacks:
            model.cost[own] = self._price / units
        return model

    def _region(self, patterns: list[Mask]) -> Model | None:
        builder = Builder(self._model)
        for calls, on in zip(self._calls, patterns, strict=True):
            if self._is_too_late() or builder.n_rows > _MAX_ROWS:
                return None
            calls.add_region(builder, on, self._model.columns)
        return builder.model()

    def _solve_lp(self, model: Model | None, point: Floats) -> Floats | None:
        """With the integers as they are at `point`."""
        if model is None:
            return None
        fixed, columns = np.flatnonzero(self._model.integer), Bounds.join([model.columns])
        whole = np.clip(np.rint(point[fixed]), columns.lower[fixed], columns.upper[fixed])
        columns.lower[fixed] = columns.upper[fixed] = whole
        return minimize_once(replace(model, columns=columns), self._run).point

    def _solve_rounded(self, model: Model) -> Floats | None:
        """Any solution with whole integers. Rounding up serves most switches, without a search."""
        if (relaxed := minimize_once(model, self._run).point) is None:
            return None
        for rounded in (np.ceil(relaxed - _WHOLE), relaxed):
            if (moved := self._solve_lp(model, rounded)) is not None:
                return moved
        return self._solve_milp(model)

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

    def _solve_milp(self, model: Model | None) -> Floats | None:
        if model is None:
            return None
        if model.integer.sum() > thresholds.LOCAL_INTEGERS:
            model = self._with_most_fixed(model)
        try:
            with Solver(model, self._run) as solver:
                solver.tune("fast", "fast", "off")
                solver.set_gap(1e-4, 0.0)
                return solver.solve(self._run, _INTEGER_NODES).values
        except (SolverError, Stopped):
            return None


def _charged_for_change(model: Model, movable: Indices, point: Floats, price: float) -> Model:
    """A movable column x costs only the `price`, for each unit that it is away from the `point`.

    x = rise - fall, where the column itself becomes rise >= point, and the last ones are fall >= 0.
    """
    own, units = model.columns[movable], model.units[movable]
    rises = model.columns.intersect(Bounds(point[movable], own.upper), movable)
    builder = Builder(replace(model, columns=rises))
    falls = builder.add_columns(Bounds(0 * units, point[movable] - own.lower), units)
    builder.add_block(np.arange(model.n_rows), falls, -model.matrix[:, movable])
    charged = builder.model()
    charged.cost[falls] = charged.cost[movable] = price / units
    return charged
