"""CROWN: each node is bounded by a linear function of the inputs (Zhang et al., 2018).

A node's row is carried back through the layers. At each, a ReLU is replaced by its chord where the
row weighs it positively, and else by a line under it; a smooth neuron by one side of its band. Each
step can round by a share of the sizes of the terms that it adds up, which widens the bound.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, roundoff
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening.interval import tighten_intervals
from relumip.tightening.method import Outcome

#: Rows are carried back in chunks of about this many numbers.
_CHUNK = 2_000_000


class _Lines(NamedTuple):
    """The lines under and over each neuron of a layer, and the size of the terms in them."""

    under_slope: Floats
    under: Floats
    over_slope: Floats
    over: Floats
    sizes: Floats


def tighten_crown(network: Network, bounds: Bounds, run: Run) -> Outcome:
    best = bounds
    lines: list[_Lines] = []
    # A layer's lines, and the size of what it passes on, are final once its own bounds are.
    passed = np.zeros(network.n_nodes)
    passed[network.inputs] = bounds[network.inputs].size
    for k, layer in enumerate(network.layers[2:], start=2):
        ended, activation = network.layers[k - 1], network.activations[k - 2]
        lines.append(_lines(activation, best[ended], _sizes(network, best, passed, ended)))
        passed[ended] = _passed_size(activation, best[ended])
        sizes = _sizes(network, best, passed, layer)
        step = max(1, _CHUNK // (2 * layer.stop + network.weights.nnz // 16))
        for first in range(layer.start, layer.stop, step):
            if run.over:
                return Outcome(best, "stopped", "crown")
            run.step(f"crown: {network.layer_names[k]}", fraction=first / network.n_nodes)
            nodes = slice(first, min(first + step, layer.stop))
            lower, upper = np.split(_highest(network, best, sizes, lines, nodes), 2)
            best = best.intersect(Bounds(-lower, upper), nodes)
        if best.empty:
            return Outcome(bounds, "infeasible", "crown")
    outcome = tighten_intervals(network, best)
    return Outcome(outcome.bounds, outcome.status, "crown")


def _sizes(network: Network, bounds: Bounds, passed: Floats, layer: slice) -> Floats:
    """For each node t = w y + b of the layer, the most that |w| |y| + |b| + |t| can be."""
    return (network.weight_sizes @ passed)[layer] + np.abs(network.bias[layer]) + bounds[layer].size


def _passed_size(activation: Activation, bounds: Bounds) -> Floats:
    return activation.reach(bounds).size if activation.is_smooth else np.maximum(bounds.upper, 0.0)


def _lines(activation: Activation, bounds: Bounds, sizes: Floats) -> _Lines:
    if activation.is_smooth:
        slope, under, over, _, _ = activation.band(bounds)
        return _Lines(slope, under, slope, over, np.abs(slope) * sizes + np.maximum(-under, over))
    low, high = np.minimum(bounds.lower, 0.0), np.maximum(bounds.upper, 0.0)
    chord = high / np.where(high > low, high - low, 1.0)
    rise = np.maximum(-chord * low, (1 - chord) * high)
    return _Lines((high > -low).astype(float), np.zeros(len(low)), chord, rise, sizes)


def _highest(
    network: Network, bounds: Bounds, sizes: Floats, lines: list[_Lines], nodes: slice
) -> Floats:
    """Upper bounds on the negatives of these nodes, and then on the nodes.

    `sizes` are those of their layer, and `lines` those of the layers of neurons before it.
    """
    k = len(lines) + 1
    first = network.layers[k].start
    whole = network.layer_transposes[k]
    part = slice(nodes.start - first, nodes.stop - first)
    columns = (whole if nodes == network.layers[k] else whole[:, part]).toarray()
    rows = np.hstack([-columns, columns])
    total = np.concatenate([-network.bias[nodes], network.bias[nodes]])
    size = np.tile(sizes[part], 2)
    for j in range(k - 1, 0, -1):
        layer = network.layers[j]
        weights = rows[layer]
        layer_lines = lines[j - 1]
        total += layer_lines.over @ np.maximum(weights, 0.0)
        if layer_lines.under.any():
            total += layer_lines.under @ np.minimum(weights, 0.0)
        size += layer_lines.sizes @ np.abs(weights)
        weights *= np.where(
            weights > 0, layer_lines.over_slope[:, None], layer_lines.under_slope[:, None]
        )
        total += network.bias[layer] @ weights
        rows[: layer.start] += network.layer_transposes[j] @ weights
    box, weights = bounds[network.inputs], rows[network.inputs]
    total += box.upper @ np.maximum(weights, 0.0) + box.lower @ np.minimum(weights, 0.0)
    return total + roundoff(2 * network.layers[k].stop) * (size + box.size @ np.abs(weights))
