"""A local optimum of an LP with smooth calls among its columns.

Each step solves the LP of the calls' tangents in a trust region. Alone, such steps converge slowly
to an optimum that is no vertex. But they show which constraints are active, and Newton's method on
those converges fast. Whichever step lowers the merit most is taken:

    merit = cost + the sum of weight * (by how much a row or a call is broken)

A weight above the row's price in the LP makes the LP's step go downhill, if it is short enough.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.matrices import absolute
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.scip.cold import minimize_once
from relumip.solving.improve.linearized import Calls, with_tangents
from relumip.solving.improve.newton import Newton

_MAX_STEPS = 40
#: The trust region and Newton's reach are shares of the inputs' widths.
_FIRST_RADIUS = 0.02
_SMALLEST_RADIUS = 1e-10
_LONGEST_REACH = 1.0
_NEWTON_TRIALS = 3
#: Newton's step leaves at least this share of the way to a bound at which a call is steep.
_HELD_OFF = 0.05
#: The start is this share of the width off such a bound, where slopes are finite.
_OFF = 1e-6
#: A gain under this share of the cost's terms is rounding, and so is a row broken by so many units.
_NO_GAIN = 1e-13
_MET = 1e-11
#: The tangents make no headway, if a step lessens their slack by less than this share.
_HEADWAY = 0.01
#: The price of slack then rises by this factor, up to so many times.
_DEARER = 100.0
_RISES = 2


class CurvedProblem:
    """`model` has its integers fixed, and lacks the `calls`. A unit of slack costs `price`."""

    def __init__(self, model: Model, calls: Sequence[Calls], price: float, run: Run) -> None:
        self._model = replace(model, units=np.where(model.units > 0, model.units, 1.0))
        self._calls = calls
        self._price = price
        self._run = run
        inputs = np.unique(np.concatenate([own.batch.inputs.ravel() for own in calls]))
        self._inputs = inputs[model.columns.width[inputs] > 0]
        self._widths = model.columns.width[self._inputs]
        sizes = absolute(model.matrix) @ (self._model.units * (model.columns.width > 0))
        outputs = [own.output_units for own in calls]
        #: For the model's rows, and then for the calls' outputs.
        self._row_units = np.concatenate([np.where(sizes > 0, sizes, 1.0), *outputs])
        self._is_steep = np.zeros(model.n_columns, dtype=bool)
        for own in calls:
            self._is_steep[own.steep_inputs(model.columns)] = True
        self._radius = _FIRST_RADIUS
        self._reach = _LONGEST_REACH

    def minimize(self, start: Floats) -> Floats | None:
        """Where the steps end, which need not be feasible. None if the rows alone are not."""
        box = self._model.columns
        point = box.nearest_zero
        point[: len(start)] = np.clip(start, box.lower[: len(start)], box.upper[: len(start)])
        steep = np.flatnonzero(self._is_steep)
        point[steep] = np.maximum(point[steep], box.lower[steep] + _OFF * box.width[steep])
        rises = 0
        for number in range(_MAX_STEPS):
            tangents = with_tangents(self._model, self._calls, point, self._box(point), self._price)
            minimum = minimize_once(tangents, self._run)
            if minimum.point is None or minimum.prices is None:
                if self._radius >= 1 or self._run.over:
                    return point if number else None
                self._radius = min(1.0, 10 * max(self._radius, _FIRST_RADIUS))
                continue
            slack = float((minimum.point / tangents.units)[len(point) :].sum())
            before = float(self._broken(point).sum())
            point, is_done = self._step(tangents, point, minimum.point, minimum.prices)
            if slack > _MET and (is_done or slack > (1 - _HEADWAY) * before):
                rises += 1
                self._price *= _DEARER
                self._radius = max(self._radius, _FIRST_RADIUS)
                is_done = rises > _RISES
            if is_done or self._run.over:
                break
        return point

    def _step(
        self, tangents: Model, point: Floats, vertex: Floats, prices: Floats
    ) -> tuple[Floats, bool]:
        """The next point, and whether it is the last. `vertex` solves the LP of the `tangents`."""
        model, size = self._model, len(point)
        weights = self._weights(prices)

        def merit(values: Floats) -> float:
            total = model.cost @ (values - point) + weights @ self._broken(values)
            return float(np.nan_to_num(total, nan=np.inf))

        now = merit(point)
        promised = now - float(tangents.cost[:size] @ (vertex[:size] - point))
        promised -= float(tangents.cost[size:] @ vertex[size:])
        noise = _NO_GAIN * float(np.abs(model.cost) @ np.abs(point) + weights.max())
        if promised <= noise and self._broken(point).max() <= _MET:
            return point, True
        best = vertex[:size]
        least = merit(best)
        radius = self._radius * (2.0 if now - least > 0.5 * promised else 0.5)
        newton = self._newton(tangents, point, vertex, prices)
        # The damping is such that, where nothing curves, the steepest input moves by the reach.
        gradient = (tangents.cost - tangents.matrix.T @ prices)[self._inputs]
        is_open = (model.columns.lower < best) & (best < model.columns.upper)
        steepest = np.abs(gradient * self._widths)[is_open[self._inputs]].max(initial=noise)
        damping = np.zeros(tangents.n_columns)
        for _ in range(_NEWTON_TRIALS):
            damping[self._inputs] = steepest / self._reach / self._widths**2
            moved = newton.step(damping)
            if moved is not None and merit(moved[:size]) < min(least, now) + noise:
                best = moved[:size]
                least = merit(best)
                radius = max(0.5 * self._distance(best, point), 0.1 * self._radius)
                self._reach = min(4 * self._reach, _LONGEST_REACH)
                break
            self._reach = max(self._reach / 8, self._radius / 8)
        if not least < now + noise:
            self._radius /= 4
            return point, self._radius < _SMALLEST_RADIUS
        self._radius = min(radius, 1.0)
        is_settled = now - least <= noise and self._broken(best).max() <= _MET
        return best, is_settled or self._radius < _SMALLEST_RADIUS

    def _newton(self, tangents: Model, point: Floats, vertex: Floats, prices: Floats) -> Newton:
        model, size = self._model, len(point)
        ends = np.cumsum([model.n_rows, *(own.batch.outputs.size for own in self._calls)])
        parts = [
            own.curvature(point, prices[first:last], model.columns)
            for own, first, last in zip(self._calls, ends, ends[1:], strict=False)
        ]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        hessian = sparse.csr_array((entries, (rows, columns)), shape=(tangents.n_columns,) * 2)

        def sums(values: Floats) -> Floats:
            over, under = values[size:].reshape(2, -1)
            curved = tangents.rows.lower[model.n_rows :] + self._residuals(values) - over + under
            return np.concatenate([model.matrix @ values[:size], curved])

        # A root that pushes its argument away from 0 holds it off however near it comes.
        box = Bounds.join([model.columns, tangents.columns[size:]])
        is_held_off = self._is_steep & (hessian.diagonal()[:size] > 0) & (point > box.lower[:size])
        held_off = np.flatnonzero(is_held_off)
        box.lower[held_off] += _HELD_OFF * (point - box.lower[:size])[held_off]
        start = np.concatenate([point, vertex[size:]])
        whole = replace(tangents, columns=box)
        newton = Newton(whole, self._row_units, hessian, start, vertex, sums)
        newton.release(held_off)
        return newton

    def _weights(self, prices: Floats) -> Floats:
        """What a unit costs by which each row is broken. A row without a price matters too."""
        sizes = np.abs(prices) * self._row_units
        weights = 1.5 * sizes + 0.1 * (sizes.max() or self._price)
        calls = slice(self._model.n_rows, None)
        weights[calls] = np.minimum(weights[calls], self._price)
        return weights

    def _residuals(self, values: Floats) -> Floats:
        return np.concatenate([own.residuals(values) for own in self._calls])

    def _broken(self, values: Floats) -> Floats:
        """By how many units each row and each output is off."""
        sums, rows = self._model.matrix @ values, self._model.rows
        excess = sums - np.clip(sums, rows.lower, rows.upper)
        return np.abs(np.concatenate([excess, self._residuals(values)])) / self._row_units

    def _box(self, point: Floats) -> Bounds:
        near = Bounds.at(point[self._inputs]).widened(self._radius * self._widths)
        return self._model.columns.intersect(near, self._inputs)

    def _distance(self, first: Floats, second: Floats) -> float:
        return float((np.abs(first - second)[self._inputs] / self._widths).max(initial=0.0))
