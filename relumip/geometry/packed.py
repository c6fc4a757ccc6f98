"""A network in the dense form that the kernels read."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relumip.arrays import UNIT_ROUNDOFF, Floats, Indices
from relumip.network.activation import PRODUCT, RELU_NUMBER
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: Roundings that a value can suffer besides those in sums over nodes: three in the interpolation
#: at each plane of a mesh, and the shift of a neuron's plane (see `subdivision`), counted twice.
MAX_PLANES = 512
_OTHER_ROUNDINGS = 2 * (3 * MAX_PLANES + 64)

#: A weight in a small panel costs about as much as this many in a large one, and a panel narrower
#: than a vector register costs as much as one that fills it.
_SPARSE = 4
_NARROW = 8


class Dense(NamedTuple):
    """A network as *panels*: whole layers, or in a sparse layer runs of nodes with equal sources.

    Panel k has the nodes `starts[k]:starts[k + 1]`. The first is the inputs, and the last the
    outputs. Its weights are `weights[blocks[k]:blocks[k + 1]]`, with a row for each source. Those
    ascend, and are the `picks` from `sources[k]` on; without `picks`, the nodes from there on.

    `lower` and `upper` are the bounds that a point must meet. `roundoff` is the relative error that
    one layer can add to a value.

    A smooth network has the number of each node's activation, and its parameter. For a factor of a
    product, that is the step to the other factor. Without them, every neuron is a ReLU.
    """

    starts: Indices
    sources: Indices
    blocks: Indices
    weights: Floats
    bias: Floats
    lower: Floats
    upper: Floats
    roundoff: float
    picks: Indices = np.empty(0, dtype=np.int64)
    activations: Indices = np.empty(0, dtype=np.int64)
    parameters: Floats = np.empty(0)

    @property
    def is_smooth(self) -> bool:
        return len(self.activations) > 0


@dataclass(frozen=True, eq=False)
class Packed:
    """A network without its fixed inputs, with the others and the outputs measured from `origin`.

    Node i of `dense` is the network's node `nodes[i]`, less `origin[i]`. Rounding errors grow with
    the size of the values, so a box far from zero is moved there, and the outputs lose their bias.
    """

    dense: Dense
    nodes: Indices
    origin: Floats

    @property
    def n_inputs(self) -> int:
        return int(self.dense.starts[1])

    def unpack(self, lower: Floats, upper: Floats, bounds: Bounds) -> Bounds:
        """`bounds` on the network's nodes, cut to these on the packed nodes."""
        moved = self.origin != 0
        lower = np.where(moved, np.nextafter(lower + self.origin, -np.inf), lower)
        upper = np.where(moved, np.nextafter(upper + self.origin, np.inf), upper)
        return bounds.intersect(Bounds(lower, upper), self.nodes)


def layer_roundoff(n_nodes: int) -> float:
    return UNIT_ROUNDOFF * (4 * n_nodes + _OTHER_ROUNDINGS)


def pack(network: Network, bounds: Bounds) -> Packed:
    box = bounds[network.inputs]
    middle = box.lower + box.width / 2
    origin = np.zeros(network.n_nodes)
    origin[network.inputs] = np.where(np.abs(middle) > 2 * box.width, middle, 0.0)
    origin[network.outputs] = network.bias[network.outputs]
    kept = np.ones(network.n_nodes, dtype=bool)
    kept[network.inputs] = box.width > 0
    nodes = np.flatnonzero(kept)

    panels = [(np.empty(0, dtype=np.int64), np.empty((0, int(kept[network.inputs].sum()))))]
    for k, rows in enumerate(network.layer_weights[1:], start=1):
        rows = rows if kept.all() else rows[:, nodes]
        is_hidden = k < len(network.layers) - 1
        panels += _panels(rows, divisible=is_hidden and network.activations[k - 1] != PRODUCT)
    picks, blocks = zip(*panels, strict=True)
    # A moved input's bounds are within a factor of two of its origin, so only outputs can round.
    lower, upper = bounds.lower - origin, bounds.upper - origin
    for ends, outward in ((lower, -np.inf), (upper, np.inf)):
        rounded = (np.arange(network.n_nodes) >= network.outputs.start) & (ends != 0)
        ends[rounded] = np.nextafter(ends[rounded], outward)
    bias = network.bias.copy()
    bias[network.outputs] = 0.0
    dense = Dense(
        starts=np.cumsum([0, *(block.shape[1] for block in blocks)], dtype=np.int64),
        sources=np.cumsum([0, *map(len, picks[:-1])], dtype=np.int64),
        blocks=np.cumsum([0, *(block.size for block in blocks)], dtype=np.int64),
        weights=np.concatenate([block.ravel() for block in blocks]),
        bias=_bias_at(origin[network.inputs], network.weights, bias)[nodes],
        lower=lower[nodes],
        upper=upper[nodes],
        roundoff=layer_roundoff(len(nodes)),
        picks=np.concatenate(picks, dtype=np.int64),
    )
    if network.is_smooth:
        numbers, parameters = _activations(network)
        dense = dense._replace(activations=numbers[nodes], parameters=parameters[nodes])
    return Packed(dense, nodes, origin[nodes])


def _activations(network: Network) -> tuple[Indices, Floats]:
    numbers = np.full(network.n_nodes, RELU_NUMBER, dtype=np.int64)
    parameters = np.zeros(network.n_nodes)
    for layer, activation in network.smooth_layers:
        numbers[layer] = activation.number
        parameters[layer] = activation.parameter
        if activation == PRODUCT:
            parameters[layer] = np.resize([1.0, -1.0], layer.stop - layer.start)
    return numbers, parameters


def _panels(rows: sparse.csr_array, divisible: bool) -> list[tuple[Indices, Floats]]:
    """The sources and the weights of each of a layer's panels."""
    n_nodes = rows.shape[0]
    used = np.flatnonzero(np.bincount(rows.indices))
    if divisible and _SPARSE * rows.nnz < n_nodes * len(used):
        rows = rows.copy()
        rows.sum_duplicates()  # which also sorts each row
        sources = np.split(rows.indices, rows.indptr[1:-1])
        changes = [not np.array_equal(before, after) for before, after in pairwise(sources)]
        firsts = np.flatnonzero([True, *changes])
        runs = list(pairwise([*firsts, n_nodes]))
        cost = sum(len(sources[first]) * max(stop - first, _NARROW) for first, stop in runs)
        if _SPARSE * cost < n_nodes * len(used):
            blocks = np.split(rows.data, rows.indptr[firsts[1:]])
            return [
                (sources[first], block.reshape(stop - first, -1).T)
                for (first, stop), block in zip(runs, blocks, strict=True)
            ]
    block = np.zeros((len(used), n_nodes))
    owners = np.repeat(np.arange(n_nodes), np.diff(rows.indptr))
    np.add.at(block, (np.searchsorted(used, rows.indices), owners), rows.data)
    return [(used, block)]


def _bias_at(origin: Floats, weights: sparse.csr_array, bias: Floats) -> Floats:
    """`bias + weights @ origin`, rounded once: products of halves are exact, and so is fsum."""
    moved = np.flatnonzero(origin)
    if not len(moved):
        return bias
    block = weights[:, moved].toarray()
    products = np.hstack([w * x for w in _halves(block) for x in _halves(origin[moved])])
    return np.array([math.fsum((b, *row)) for b, row in zip(bias, products.tolist(), strict=True)])


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Veltkamp's split into two parts of at most 26 significant bits."""
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high
