"""What the hulls that have no rows in a problem add to a model, and to the bounds on neurons."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relumip.arrays import Indices, roundoff
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.mixtures import Mixtures
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.prepare.known import Known

#: Products of this many entries stay in the cache.
_ENTRIES = 1 << 17
#: A solution may be outside a hull by rounding, so bounds allow for this share of each range.
_MARGIN = 1e-9


def with_weights(model: Model, problem: Problem, chosen: Sequence[Indices] | None = None) -> Model:
    """With the rows of each of the problem's `hulls`, and weights for all or `chosen` samples."""
    if not problem.hulls:
        return model
    builder = Builder(model)
    for k, (call, hull) in enumerate(problem.hulls):
        mixtures = hull.mixtures
        points = mixtures.points if chosen is None else mixtures.points[chosen[k]]
        rows = builder.add_rows(Bounds.at(np.r_[mixtures.offsets, 1.0]))
        weights = builder.add_shares(len(points), False)
        builder.add_entries(rows[:-1], call.inputs[mixtures.varies], mixtures.scales)
        builder.add_entries(rows[:-1, None], weights, -points.T)
        builder.add_entries(rows[-1], weights, 1.0)
    return builder.model()


def within_hulls(problem: Problem, known: Known, run: Run) -> Known:
    """A neuron of the first layer is affine in the inputs, so it has its extremes at samples."""
    nodes = dict(known.nodes)
    reaches: dict[tuple[int, Mixtures], Bounds] = {}
    for call, hull in problem.hulls:
        key = id(call.network), hull.mixtures
        if key not in reaches:
            reaches[key] = _reach(call.network, hull.mixtures, run)
        narrower = nodes[call].intersect(reaches[key], call.network.layers[1])
        if not narrower.empty:  # else the search finds the conflict
            nodes[call] = narrower
    return replace(known, nodes=nodes)


def _reach(network: Network, mixtures: Mixtures, run: Run) -> Bounds:
    weights = network.layer_weights[1][:, network.inputs].toarray()
    bias, samples, box = network.bias[network.layers[1]], mixtures.samples, mixtures.box
    lower, upper = np.full(len(bias), np.inf), np.full(len(bias), -np.inf)
    step = max(64, _ENTRIES // len(bias))
    for start in run.checked(range(0, len(samples), step)):
        values = weights @ samples[start : start + step].T
        lower = np.minimum(lower, values.min(axis=1))
        upper = np.maximum(upper, values.max(axis=1))
    error = roundoff(network.n_inputs + 2) * (np.abs(weights) @ box.size + np.abs(bias))
    return Bounds(lower + bias, upper + bias).widened(error + _MARGIN * np.abs(weights) @ box.width)
