"""A network in the dense form that the kernels read."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from relumip.arrays import UNIT_ROUNDOFF, Floats, Indices
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: Roundings that a value can suffer besides those in sums over nodes: three in the interpolation
#: at each plane of a mesh, and the shift of a neuron's plane (see `subdivision`), counted twice.
MAX_PLANES = 512
_OTHER_ROUNDINGS = 2 * (3 * MAX_PLANES + 64)


class Dense(NamedTuple):
    """Layer k has the nodes `starts[k]:starts[k + 1]`, and draws on those from `sources[k]` on.

    Its weights begin at `weights[blocks[k]]`, with one row for each node that it draws on. `lower`
    and `upper` are the bounds that a point must meet. `roundoff` is the relative error that one
    layer can add to a value.
    """

    starts: Indices
    sources: Indices
    blocks: Indices
    weights: Floats
    bias: Floats
    lower: Floats
    upper: Floats
    roundoff: float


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

    starts = np.cumsum([0, int(kept[network.inputs].sum()), *network.sizes[1:]])
    sources, blocks = [0], [np.empty(0)]
    for start, rows in zip(starts[1:], network.layer_weights[1:], strict=False):
        block = rows.toarray()[:, nodes[:start]].T
        used = np.flatnonzero(block.any(axis=1))
        sources.append(used[0] if len(used) else start)
        blocks.append(block[sources[-1] :].ravel())
    # A moved input's bounds are within a factor of two of its origin, so only outputs can round.
    lower, upper = bounds.lower - origin, bounds.upper - origin
    for ends, outward in ((lower, -np.inf), (upper, np.inf)):
        rounded = (np.arange(network.n_nodes) >= network.outputs.start) & (ends != 0)
        ends[rounded] = np.nextafter(ends[rounded], outward)
    bias = network.bias.copy()
    bias[network.outputs] = 0.0
    dense = Dense(
        starts=starts.astype(np.int64),
        sources=np.array(sources, dtype=np.int64),
        blocks=np.cumsum([0, *map(len, blocks)], dtype=np.int64),
        weights=np.concatenate(blocks),
        bias=_bias_at(origin[network.inputs], network.weights, bias)[nodes],
        lower=lower[nodes],
        upper=upper[nodes],
        roundoff=layer_roundoff(len(nodes)),
    )
    return Packed(dense, nodes, origin[nodes])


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
