"""Local search. Near a point every network is about affine, so the problem there is an LP.

`descend` follows the tangents in a shrinking box, with slack on the calls, and so reaches equality
constraints from anywhere. `walk` then solves the problem exactly on one linear region of the
ReLU networks, to a local optimum if there are smooth calls too, and steps into the neighbouring
regions while that pays. `restore` only seeks a solution, which with thousands of calls takes far
fewer LPs.
"""

from dataclasses import replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.improve.hull_steps import steps_for
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.prepare.known import Known

_SMALLEST_RADIUS = 2e-3
#: The trust region shrinks by these factors: slowly while the integers move, and then fast.
_SHRINK_WITH_INTEGERS = 0.6
_SHRINK = 0.45
_NEWTON_STEPS = 12
#: In Newton's method, changing an input by one unit costs this share of a unit of slack.
_CHANGE = 1e-3
_STANDING_STILL = 1e-8


class LocalSearch:
    """Offers what it finds to the incumbent."""

    def __init__(self, incumbent: Incumbent, known: Known, run: Run) -> None:
        self._incumbent = incumbent
        self._run = run
        self.steps = steps_for(incumbent, known, run)
        self.inputs = self.steps.inputs
        self._model = self.steps.linear

    def descend(
        self, values: Floats, radius: float, integer_steps: int = 0, *, only_if_better: bool = False
    ) -> Floats:
        """`radius` is a share of the inputs' widths. Integers move in the first `integer_steps`.

        Each step minimises cost + price * slack over the tangents, within radius of the last point.
        `only_if_better` gives up at a step whose tangents promise nothing under the cut-off.
        Returns where the steps ended, which need not be a solution.
        """
        incumbent, model = self._incumbent, self._model
        point = self._clipped(values)
        has_moved = False
        while radius > _SMALLEST_RADIUS and not self._run.over:
            moved = self._step(point, radius, integers=integer_steps > 0)
            if moved is None:
                if not has_moved and radius < 1 and integer_steps <= 0:
                    return point
                break
            if only_if_better and self._objective(moved) >= incumbent.cutoff:
                return point
            change = np.abs(moved - point) / model.units
            point = moved
            has_moved = True
            if incumbent.values is None:  # far from the optimum, but an early answer
                incumbent.offer(point)
            if integer_steps > 0 and model.integer.sum() > thresholds.LOCAL_INTEGERS:
                self.walk(point, max_steps=1)  # so that the next step can start from these integers
            if change[self.inputs].max(initial=0.0) < _STANDING_STILL:
                break
            integer_steps -= 1
            radius *= _SHRINK_WITH_INTEGERS if integer_steps > 0 else _SHRINK
        self.walk(point)
        return point

    def restore(self, values: Floats) -> None:
        """Reach a solution near these values, by Newton's method.

        Each step is the least change of the inputs with which the tangents meet the rows. That is
        exact once no call leaves its linear region, so a few steps serve any number of calls.
        """
        steps, size = self.steps, self._model.n_columns
        point = self._clipped(values)
        movable = np.flatnonzero(self.inputs & ~self._model.integer)
        is_whole = not self._model.integer.any()
        radius = 0.5
        for _ in range(_NEWTON_STEPS):
            tangents = steps.tangents(point, steps.around(point, radius))
            if tangents is None:
                return
            model = _charged_for_change(tangents, movable, point, _CHANGE * steps.price)
            moved = steps.solve_lp(model, point) if is_whole else steps.solve_rounded(model)
            if moved is None:
                return
            moved[movable] -= moved[tangents.n_columns :]
            change = np.abs(moved[:size] - point) / self._model.units
            point = moved[:size]
            if self._incumbent.offer(point) or change.max() < _STANDING_STILL:
                return
            # The integers move until the tangents meet the rows without slack.
            is_whole = is_whole or not moved[size : tangents.n_columns].any()
            radius *= 0.7  # so that the steps cannot go round in a circle

    def walk(self, values: Floats, max_steps: int = 25, *, patient: bool = False) -> Floats | None:
        """Returns the last feasible point. Unless `patient`, it ends once it cannot be the best.

        Each step solves the problem on one region, and then switches the neurons whose t is 0.
        """
        incumbent, steps = self._incumbent, self.steps
        point = values[: self._model.n_columns]
        if steps.is_too_late:
            return None
        patterns = [calls.pattern(point) for calls in steps.piecewise]
        last = np.inf
        found = None
        for steps_left in range(max_steps, 0, -1):
            moved = steps.solve_region(patterns, point)
            if moved is None:
                break
            point = moved[: len(point)]
            if incumbent.offer(point):
                found = point
            objective = self._objective(point)
            gain = last - objective
            last = objective
            hopeless = not patient and objective - steps_left * gain > incumbent.objective
            if gain <= 1e-3 * incumbent.floor or hopeless or self._run.over:
                break
            borders = [calls.on_border(point) for calls in steps.piecewise]
            if not any(border.any() for border in borders):
                break
            patterns = [on ^ border for on, border in zip(patterns, borders, strict=True)]
        return found

    def _step(self, point: Floats, radius: float, *, integers: bool) -> Floats | None:
        steps = self.steps
        tangents = steps.tangents(point, steps.around(point, radius, integers=integers))
        if integers:
            moved = next(iter(steps.solve_milp(tangents)), None)
        else:
            moved = steps.solve_lp(tangents, point)
        return None if moved is None else self._clipped(moved)

    def _clipped(self, values: Floats) -> Floats:
        box = self._model.columns
        return np.clip(values[: len(box)], box.lower, box.upper)

    def _objective(self, point: Floats) -> float:
        return float(self._model.cost @ point) + self._model.offset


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
