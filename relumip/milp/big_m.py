"""The big-M formulation of a network.

A neuron with the value t in [L, U] gets its positive part x, its negative part s and a binary z:

    x - s = t = b + W a,    0 <= x <= U z,    0 <= s <= -L (1 - z)

An active neuron needs x alone, and a dead one no column. Both keep `L <= t <= U`: if they are
stable only thanks to output bounds, the model would otherwise admit points that the network does
not have.

A smooth neuron gets a column for t and one for what it passes on, which the rows of `smooth` only
enclose.
"""

from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices, Mask, roundoff
from relumip.milp.builder import Builder
from relumip.milp.smooth import Curves, add_curves
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds, activations, stability
from relumip.network.ir import Network

#: The unit of a neuron that passes on all but nothing.
_LEAST_UNIT = 1e-30


@dataclass(frozen=True, eq=False)
class Embedding:
    """The columns of each node, or -1. An input's or output's value counts as its `positive`.

    So does what a smooth neuron passes on; the first of two factors has their whole product. The
    rows do not hold those neurons exactly, so `curves` lists them, with an entry for each layer.
    """

    network: Network
    positive: Indices
    negative: Indices
    active: Indices
    curves: tuple[Curves, ...] = ()

    def fill(self, values: Floats) -> None:
        """Complete `values` with the forward pass from its inputs."""
        neurons = self.network.neurons
        trace = self.network.trace(values[self.positive[self.network.inputs]])
        smooth = zip(self.network.smooth_layers, self.curves, strict=True)
        for (layer, _), curves in smooth:
            values[curves.arguments.ravel()] = trace[layer]
            curves.fill(values)
        trace = trace[neurons]
        parts = np.maximum(trace, 0.0), np.maximum(-trace, 0.0), trace > 0
        for columns, part in zip((self.positive, self.negative, self.active), parts, strict=True):
            present = (columns[neurons] >= 0) & self.network.is_relu[neurons]
            values[columns[neurons][present]] = part[present]


def node_units(bounds: Bounds, ranges: Floats) -> Floats:
    """The nodes' widths; but a solver's tolerances should not shrink with them for ever."""
    return np.clip(bounds.width, 1e-2 * ranges, 1e2 * ranges)


def add_network(
    builder: Builder,
    network: Network,
    bounds: Bounds,
    units: Floats,
    ends: tuple[Indices, Indices],
    relaxed: Mask | bool = False,
) -> Embedding:
    """Tie the columns `ends`, its inputs and outputs, together. `relaxed` neurons get no binary."""
    dead, active, unstable = (mask & network.is_relu for mask in stability(bounds))
    positive, negative, binary = np.full((3, network.n_nodes), -1)
    positive[network.inputs], positive[network.outputs] = ends
    alive, low, high = active | unstable, bounds.lower[unstable], bounds.upper[unstable]
    positive[alive] = builder.add_columns(activations(bounds[alive], 0), units[alive])
    negative[unstable] = builder.add_columns(Bounds(np.zeros(len(low)), -low), units[unstable])
    integer = ~np.broadcast_to(relaxed, network.n_nodes)[unstable]
    binary[unstable] = builder.add_shares(len(low), integer)

    own = positive.copy()
    smooth = []
    for layer, activation in network.smooth_layers:
        curves = _add_smooth(builder, activation, bounds[layer], units[layer])
        own[layer] = curves.arguments.ravel()
        positive[layer][:: curves.arguments.shape[1]] = curves.results
        smooth.append(curves)

    sides = Bounds.at(-network.bias)
    slack = roundoff(2) * (np.abs(network.bias) + bounds.size)[dead]
    sides.lower[dead] += bounds.lower[dead] - slack
    sides.upper[dead] += bounds.upper[dead] + slack
    rows = np.full(network.n_nodes, -1)
    rows[network.n_inputs :] = builder.add_rows(sides[network.n_inputs :])
    builder.add_block(rows, positive, network.weights)
    builder.add_entries(rows, own, -1.0)
    builder.add_entries(rows, negative, 1.0)

    for columns, limit, weight in ((positive, 0 * low, -high), (negative, -low, -low)):
        rows = builder.add_limits(limit)
        builder.add_entries(rows, columns[unstable], 1.0)
        builder.add_entries(rows, binary[unstable], weight)
    return Embedding(network, positive, negative, binary, tuple(smooth))


def _add_smooth(builder: Builder, activation: Activation, bounds: Bounds, units: Floats) -> Curves:
    count = 2 if activation == PRODUCT else 1
    arguments = builder.add_columns(bounds, units).reshape(-1, count)
    reach = activation.reach(bounds)[::count]
    reach = Bounds(count * reach.lower, count * reach.upper)
    # A result's unit follows its argument's, which does not shrink for ever.
    shares = np.maximum(bounds.width / units, 1e-2)[::count]
    heights = np.maximum(reach.width / shares, 1e-6 * reach.size)
    results = builder.add_columns(reach, np.maximum(heights, _LEAST_UNIT))
    boxes = Bounds(bounds.lower.reshape(-1, count), bounds.upper.reshape(-1, count))
    curves = Curves(activation, arguments, results, boxes)
    add_curves(builder, curves)
    return curves
