"""LPs within the hulls of a problem, by column generation over the samples.

Each input may leave the mix of the samples in hand, at a price. So every LP has duals, and those
tell which samples to take next.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.scip.cold import minimize_once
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


def minimize_in_hulls(model: Model, problem: Problem, run: Run) -> Mixed | None:
    """The model begins with the problem's columns. None if it has no minimum even in the boxes."""
    price = _PENALTY * (float(np.abs(model.cost * np.nan_to_num(model.units)).sum()) or 1.0)
    chosen = [np.array(hull.recent or [0]) for _, hull in problem.hulls]
    ends = model.n_rows + np.cumsum([len(hull.mixtures.scales) + 1 for _, hull in problem.hulls])
    links = np.setdiff1d(np.arange(model.n_rows, ends[-1]), ends - 1)
    mixed = None
    for _ in range(_MAX_ROUNDS):
        minimum = minimize_once(_elastic(with_weights(model, problem, chosen), links, price), run)
        if minimum.point is None or minimum.prices is None:
            break
        mixed = _mixed(problem, minimum.point, model.n_columns, chosen)
        if run.over or (mixed.is_inside and not model.cost.any()):
            break
        prices = np.split(minimum.prices, [model.n_rows, *ends])[1:-1]
        entering = [
            hull.mixtures.entering(own, _NO_GAIN * price, present)
            for (_, hull), own, present in zip(problem.hulls, prices, chosen, strict=True)
        ]
        if not any(map(len, entering)):
            break
        chosen = list(map(np.concatenate, zip(chosen, entering, strict=True)))
    if mixed is not None:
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
    if not problem.hulls:
        return np.zeros(0)
    mixed = nearest_mixes(problem, values, run)
    return np.full(len(problem.hulls), np.inf) if mixed is None else mixed.misses


def _elastic(model: Model, rows: Indices, price: float) -> Model:
    builder = Builder(model)
    for sign in (-1.0, 1.0):
        builder.add_entries(rows, builder.add_shares(len(rows), False), sign)
    elastic = builder.model()
    cost = np.r_[model.cost, np.full(2 * len(rows), price)]
    return replace(elastic, cost=cost)


def _mixed(problem: Problem, point: Floats, n_columns: int, chosen: list[Indices]) -> Mixed:
    """The misses are worked out from the samples themselves, and rest on nothing in the LP."""
    parts = np.split(point, n_columns + np.cumsum([0, *map(len, chosen)]))[1:-1]
    samples = [own[part > 0] for own, part in zip(chosen, parts, strict=True)]
    weights = [part[part > 0] / part[part > 0].sum() for part in parts]
    misses = []
    for (call, hull), own, shares in zip(problem.hulls, samples, weights, strict=True):
        mixtures = hull.mixtures
        apart = shares @ (mixtures.samples[own] - point[call.inputs])
        misses.append(np.abs(apart[mixtures.varies] * mixtures.scales).max(initial=0.0))
    return Mixed(point[:n_columns], samples, weights, np.array(misses))
