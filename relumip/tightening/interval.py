"""LRR: interval arithmetic, layer by layer (the paper's equation 11), rounded outward."""

import numpy as np

from relumip.arrays import group_sums, roundoff
from relumip.errors import InputError
from relumip.network.bounds import Bounds
from relumip.network.domain import Domain
from relumip.network.ir import Network
from relumip.tightening.method import Outcome

_LARGEST = 1e150
#: On a plateau an output's range is one number. A bound that misses it by this share of its size,
#: as a level that was computed elsewhere does, is taken to meet it.
TOUCHING = 1e-12


def initial_bounds(network: Network, domain: Domain) -> Outcome:
    """LRR on a domain. If that shows it to be infeasible, the bounds ignore its outputs."""
    start = Bounds.unbounded(network.n_nodes).intersect(domain.inputs, network.inputs)
    bounds = tighten_intervals(network, start).bounds
    if not np.all(bounds.size < _LARGEST):
        raise InputError(
            f"{network.name}: its values can exceed {_LARGEST:g} on these inputs; "
            "give tighter input bounds"
        )
    within = bounds.intersect(domain.outputs, network.outputs)
    return (
        Outcome(bounds, "infeasible", "interval")
        if within.empty
        else Outcome(within, "valid", "interval")
    )


def tighten_intervals(network: Network, bounds: Bounds) -> Outcome:
    tighter = Bounds.join([bounds])
    passed = Bounds.join([bounds])
    for k, layer in enumerate(network.layers[1:]):
        weights = network.layer_weights[k + 1]
        rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        with np.errstate(over="ignore", invalid="ignore"):
            ends = weights.data * [passed.lower[weights.indices], passed.upper[weights.indices]]
            for sign, side in ((-1.0, tighter.lower), (1.0, tighter.upper)):
                terms = (sign * ends).max(axis=0)
                bias = sign * network.bias[layer]
                size = group_sums(rows, np.abs(terms), len(bias))
                slack = roundoff(np.diff(weights.indptr)) * (size + np.abs(bias)) * (size > 0)
                highest = group_sums(rows, terms, len(bias)) + bias + slack
                side[layer] = sign * np.fmin(sign * side[layer], highest)
        if k < len(network.activations):
            reach = network.activations[k].reach(tighter[layer])
            passed.lower[layer], passed.upper[layer] = reach.lower, reach.upper
    lower, upper = tighter.lower[network.outputs], tighter.upper[network.outputs]
    with np.errstate(over="ignore", invalid="ignore"):
        touching = (upper < lower) & (lower - upper <= TOUCHING * np.abs(lower))
    lower[touching], upper[touching] = upper[touching], lower[touching]
    if tighter.empty:
        return Outcome(bounds, "infeasible", "interval")
    return Outcome(tighter, "valid", "interval")
