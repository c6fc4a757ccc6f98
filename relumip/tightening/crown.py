"""CROWN: each node is bounded by a linear function of the inputs (Zhang et al., 2018).

A node's row is carried back through the layers. At each, a ReLU is replaced by its chord where the
row weighs it positively, and else by a line under it. Each step can round by a share of the sizes
of the terms that it adds up, and the bound is widened by that.
"""

import numpy as np

from relumip.arrays import Floats, roundoff
from relumip.network.bounds import Bounds, activations
from relumip.network.ir import Network
from relumip.run import Run
from relumip.tightening.interval import tighten_intervals
from relumip.tightening.method import Outcome

#: Rows are carried back in chunks of about this many numbers.
_CHUNK = 2_000_000


def tighten_crown(network: Network, bounds: Bounds, run: Run) -> Outcome:
    best = bounds
    for k, layer in enumerate(network.layers[2:], start=2):
        passed = activations(best, network.n_inputs).size
        sizes = network.weight_sizes @ passed + np.abs(network.bias) + best.size
        step = max(1, _CHUNK // (2 * layer.stop + network.weights.nnz // 16))
        for first in range(layer.start, layer.stop, step):
            if run.over:
                return Outcome(best, "stopped", "crown")
            run.step(f"crown: {network.layer_names[k]}", fraction=first / network.n_nodes)
            nodes = slice(first, min(first + step, layer.stop))
            lower, upper = np.split(_highest(network, best, sizes, k, nodes), 2)
            best = best.intersect(Bounds(-lower, upper), nodes)
        if best.empty:
            return Outcome(bounds, "infeasible", "crown")
    outcome = tighten_intervals(network, best)
    return Outcome(outcome.bounds, outcome.status, "crown")


def _highest(network: Network, bounds: Bounds, sizes: Floats, k: int, nodes: slice) -> Floats:
    """Upper bounds on the negatives of these nodes of layer k, and then on the nodes."""
    first, whole = network.layers[k].start, network.layer_transposes[k]
    part = slice(nodes.start - first, nodes.stop - first)
    own = (whole if nodes == network.layers[k] else whole[:, part]).toarray()
    rows = np.hstack([-own, own])
    total = np.concatenate([-network.bias[nodes], network.bias[nodes]])
    size = np.tile(sizes[nodes], 2)
    for j in range(k - 1, 0, -1):
        layer = network.layers[j]
        low, high = np.minimum(bounds.lower[layer], 0.0), np.maximum(bounds.upper[layer], 0.0)
        chord = high / np.where(high > low, high - low, 1.0)
        rise = np.maximum(-chord * low, (1 - chord) * high)
        weights = rows[layer]
        total += rise @ np.maximum(weights, 0.0)
        size += sizes[layer] @ np.abs(weights)
        weights *= np.where(weights > 0, chord[:, None], (high > -low)[:, None])
        total += network.bias[layer] @ weights
        rows[: layer.start] += network.layer_transposes[j] @ weights
    box, weights = bounds[network.inputs], rows[network.inputs]
    total += box.upper @ np.maximum(weights, 0.0) + box.lower @ np.minimum(weights, 0.0)
    return total + roundoff(2 * network.layers[k].stop) * (size + box.size @ np.abs(weights))
