"""LPs within the hulls of a problem, by column generation over the samples.

Each input may leave the mix of the samples in hand, at a price. So every LP has duals, and those
tell which samples to take next.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.network.mixtures import Mixtures
from relumip.problem.model import Held, Problem
from relumip.run import Run
from relumip.scip.lp import Minimum, WarmLP
from relumip.solving.prepare.hulls import with_weights

#: Leaving a hull by an input's range costs this many times all the terms of the cost.
_PENALTY = 100.0
#: Gains under this share of that price are rounding, and so is a miss under this share of a range.
_NO_GAIN = 1e-12
_NO_MISS = 1e-9
_MAX_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Mixed:
    """For each hull: the `samples` that have `weights`, and by how much their mean `misses`."""

    point: Floats
    samples: list[Indices]
    weights: list[Floats]
    misses: Floats

    @property
    def is_inside(self) -> bool:
        return bool(self.misses.max() <= _NO_MISS)


class HullLP(WarmLP):
    """The relaxation of a model that begins with the problem's columns, within its hulls.

    Samples stay once they have entered. Points have only the model's own columns.
    """

    def __init__(self, model: Model, problem: Problem) -> None:
        self._hulls = problem.hulls
        self._units = np.nan_to_num(model.units)
        self._chosen = [np.array(hull.recent or [0]) for _, hull in self._hulls]
        ends = np.cumsum([0, *(len(hull.mixtures.scales) + 1 for _, hull in self._hulls)])
        starts = np.cumsum([0, *map(len, self._chosen)])
        self._rows = [np.arange(*own) for own in pairwise(model.n_rows + ends)]
        self._columns = [np.arange(*own) for own in pairwise(model.n_columns + starts)]
        builder = Builder(with_weights(model, problem, self._chosen))
        links = np.concatenate([rows[:-1] for rows in self._rows])
        self._slacks = builder.add_shares(2 * len(links), False)
        builder.add_entries(np.tile(links, 2), self._slacks, np.repeat([-1.0, 1.0], len(links)))
        super().__init__(builder.model())
        self._point = np.empty(0)

    def minimize(self, cost: Floats, run: Run, *, dual: bool = False) -> Minimum:
        """The bound holds for all samples.

        Slack only widens the LP. A hull's weights add up to 1, so the absent ones lower the bound
        by no more than the least of their reduced costs.
        """
        size = len(self._units)
        price = _PENALTY * (float(np.abs(cost[:size] * self._units).sum()) or 1.0)
        found = Minimum("failed", -np.inf)
        for number in range(_MAX_ROUNDS):
            whole = np.concatenate([cost[:size], np.zeros(self.model.n_columns - size)])
            whole[self._slacks] = price
            minimum = super().minimize(whole, run, dual=dual and number == 0)
            if minimum.point is None or minimum.prices is None:
                return found if number else minimum
            self._point = minimum.point
            found = Minimum("optimal", -np.inf, minimum.point[:size])
            if run.over or (not cost.any() and self.mixed().is_inside):
                break
            if not self._take_samples(minimum.prices, _NO_GAIN * price):
                sizes = np.abs(minimum.prices[np.concatenate(self._rows)]).sum()
                doubt = _NO_GAIN * (price * len(self._hulls) + float(sizes))
                return replace(found, bound=minimum.bound - doubt)
        return found

    def mixed(self) -> Mixed:
        """At the last point that was found."""
        point = np.pad(self._point, (0, self.model.n_columns - len(self._point)))
        parts = [point[own] for own in self._columns]
        samples = [own[part > 0] for own, part in zip(self._chosen, parts, strict=True)]
        weights = [part[part > 0] / part[part > 0].sum() for part in parts]
        misses = [
            _miss(hull.mixtures, own, shares, point[call.inputs])
            for (call, hull), own, shares in zip(self._hulls, samples, weights, strict=True)
        ]
        return Mixed(point[: len(self._units)], samples, weights, np.array(misses))

    def _take_samples(self, prices: Floats, least_gain: float) -> bool:
        """False if none gains."""
        rows: list[Indices] = []
        weights: list[Floats] = []
        for k, (_, hull) in enumerate(self._hulls):
            entering = hull.mixtures.entering(prices[self._rows[k]], least_gain, self._chosen[k])
            places = self.model.n_columns + len(rows) + np.arange(len(entering))
            self._chosen[k] = np.concatenate([self._chosen[k], entering])
            self._columns[k] = np.concatenate([self._columns[k], places])
            rows += [self._rows[k]] * len(entering)
            weights += [np.append(-point, 1.0) for point in hull.mixtures.points[entering]]
        if rows:
            self.add_shares(rows, weights)
        return bool(rows)


def minimize_in_hulls(model: Model, problem: Problem, run: Run) -> Mixed | None:
    """The model begins with the problem's columns. None if it has no minimum even in the boxes."""
    lp = HullLP(model, problem)
    if lp.minimize(model.cost, run, dual=True).point is None:
        return None
    mixed = lp.mixed()
    for (_, hull), samples in zip(problem.hulls, mixed.samples, strict=True):
        hull.remember(samples.tolist())
    return mixed


def nearest_mixes(problem: Problem, values: Floats, run: Run) -> Mixed | None:
    size = len(values)
    model = Model(
        matrix=sparse.csr_array((0, size)),
        rows=Bounds.unbounded(0),
        columns=Bounds.at(values),
        integer=np.zeros(size, dtype=bool),
        cost=np.zeros(size),
        units=np.ones(size),
    )
    return minimize_in_hulls(model, problem, run)


def hull_misses(problem: Problem, values: Floats, run: Run) -> Floats:
    """For each hull, a mean of its samples is this near the call, as a share of each range."""
    misses = np.array([_recent_miss(hull, values[call.inputs]) for call, hull in problem.hulls])
    if (misses <= _NO_MISS).all():
        return misses
    mixed = nearest_mixes(problem, values, run)
    return np.full(len(problem.hulls), np.inf) if mixed is None else mixed.misses


def _recent_miss(hull: Held, inputs: Floats) -> float:
    """Most points come from an LP, whose samples are still at hand."""
    from scipy.optimize import nnls

    mixtures, samples = hull.mixtures, np.array(hull.recent or [0])
    matrix = np.vstack([mixtures.points[samples].T, np.ones(len(samples))])
    try:
        weights = nnls(matrix, np.append(mixtures.scaled(inputs), 1.0))[0]
    except (RuntimeError, ValueError):  # too many steps, or inputs that are not finite
        return np.inf
    return _miss(mixtures, samples, weights / weights.sum(), inputs) if weights.any() else np.inf


def _miss(mixtures: Mixtures, samples: Indices, weights: Floats, inputs: Floats) -> float:
    """This is worked out from the samples themselves, and rests on no solver."""
    apart = weights @ (mixtures.samples[samples] - inputs)
    return float(np.abs(apart[mixtures.varies] * mixtures.scales).max(initial=0.0))
