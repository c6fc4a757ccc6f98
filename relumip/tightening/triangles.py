"""The LP relaxation of the big-M formulation, on which RR bounds one node after another.

With its binary projected away, a neuron is `x - s = b + W a` in the triangle `x / U + s / -L <= 1`.
Every neuron keeps both columns and both rows, so the basis survives any change of bounds.
A smooth neuron has a column for what it passes on and one for its value, tied by `smooth_rows`.
"""

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.big_m import node_units
from relumip.milp.builder import Builder
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds, activations
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.scip.lp import WarmLP
from relumip.tightening.smooth_rows import group_size, smooth_rows


class Triangles:
    """Column i is what node i passes on. A second column for each neuron follows.

    That is a ReLU's negative part, or a smooth neuron's value.
    """

    def __init__(self, network: Network, bounds: Bounds) -> None:
        self._network = network
        self._bounds = Bounds.join([bounds])
        neurons = network.neurons
        builder = Builder()
        is_relu = network.is_relu[neurons]
        #: A node's value is these multiples of its first column and of its second.
        self._first, self._second = np.ones(network.n_nodes), np.where(is_relu, -1.0, 1.0)
        self._first[neurons] = is_relu
        units = node_units(bounds, typical_ranges(network, bounds[network.inputs]))
        hidden = bounds[neurons]
        passed = Bounds.join([network.passed(bounds)[: neurons.stop], bounds[network.outputs]])
        first = builder.add_columns(passed, np.where(self._first, units, passed.width))
        others = activations(Bounds(-hidden.upper, -hidden.lower), 0)
        others.lower[~is_relu] = hidden.lower[~is_relu]
        others.upper[~is_relu] = hidden.upper[~is_relu]
        second = builder.add_columns(others, units[neurons])
        weights, limits = _chords(hidden[is_relu])
        self._chords = np.full(network.n_neurons, -1)
        self._chords[is_relu] = builder.add_limits(limits)
        pairs = np.column_stack([first[neurons], second])
        builder.add_entries(self._chords[is_relu, None], pairs[is_relu], weights)
        rows = np.full(network.n_nodes, -1)
        rows[network.n_inputs :] = builder.add_rows(Bounds.at(-network.bias[network.n_inputs :]))
        builder.add_block(rows, first, network.weights)
        builder.add_entries(rows, first, -self._first)
        builder.add_entries(rows[neurons], second, -self._second)
        #: For each smooth layer, its rows by group.
        self._smooth_rows = [self._reserve_rows(builder, *pair) for pair in network.smooth_layers]
        self._lp = WarmLP(builder.model())
        for (layer, activation), layer_rows in zip(
            network.smooth_layers, self._smooth_rows, strict=True
        ):
            self._enclose(layer, activation, layer_rows)

    def highest(self, node: int, sign: float, run: Run) -> tuple[float, Floats | None]:
        """A bound on `sign` times a node (-inf if infeasible), and all nodes where it is met."""
        network = self._network
        cost = np.zeros(self._lp.model.n_columns)
        cost[node] = -sign * self._first[node]
        if (neuron := self._neuron(node)) is not None:
            cost[network.n_nodes + neuron] = -sign * self._second[neuron]
        minimum = self._lp.minimize(cost, run)
        if minimum.point is None:
            return -minimum.bound, None
        values = self._first * minimum.point[: network.n_nodes]
        values[network.neurons] += self._second * minimum.point[network.n_nodes :]
        return -minimum.bound, values

    def hold(self, node: int, lower: float, upper: float) -> None:
        self._bounds.lower[node], self._bounds.upper[node] = lower, upper
        if (neuron := self._neuron(node)) is None:
            self._lp.set_bounds(node, lower, upper)
        elif self._network.is_relu[node]:
            self._lp.set_bounds(node, max(lower, 0.0), max(upper, 0.0))
            self._lp.set_bounds(self._network.n_nodes + neuron, max(-upper, 0.0), max(-lower, 0.0))
            if lower < 0 < upper:
                weights, limits = _chords(Bounds(np.array([lower]), np.array([upper])))
                self._lp.set_row(int(self._chords[neuron]), weights[0], limits[0])
        else:
            self._lp.set_bounds(self._network.n_nodes + neuron, lower, upper)
            self._enclose_group_of(node)

    def _reserve_rows(self, builder: Builder, layer: slice, activation: Activation) -> Indices:
        """Rows with a place for each weight, which `_enclose` fills: the builder keeps no zeros."""
        shape = smooth_rows(activation, self._bounds[layer])[1].shape
        rows = builder.add_limits(np.full(shape, np.inf).ravel()).reshape(shape)
        groups = np.arange(layer.start, layer.stop).reshape(len(rows), -1)
        columns = np.hstack([groups, groups + self._network.n_nodes - self._network.n_inputs])
        builder.add_entries(rows[:, :, None], columns[:, None, :], 1.0)
        return rows

    def _enclose_group_of(self, node: int) -> None:
        layers = self._network.smooth_layers
        k = next(k for k, (layer, _) in enumerate(layers) if node < layer.stop)
        layer, activation = layers[k]
        size = group_size(activation)
        group = (node - layer.start) // size
        start = layer.start + size * group
        self._enclose(slice(start, start + size), activation, self._smooth_rows[k][group])

    def _enclose(self, nodes: slice, activation: Activation, rows: Indices) -> None:
        """Fit what these smooth neurons pass on, and their rows, to their bounds."""
        reach = activation.reach(self._bounds[nodes])
        for k, node in enumerate(range(nodes.start, nodes.stop)):
            if self._lp.model.columns.lower[node] < self._lp.model.columns.upper[node]:
                self._lp.set_bounds(node, reach.lower[k], reach.upper[k])
        weights, limits = smooth_rows(activation, self._bounds[nodes])
        for row, row_weights, limit in zip(
            rows.flat, np.vstack(list(weights)), limits.flat, strict=True
        ):
            if np.isfinite(limit):
                self._lp.set_row(int(row), row_weights, limit)

    def _neuron(self, node: int) -> int | None:
        neurons = self._network.neurons
        return node - neurons.start if neurons.start <= node < neurons.stop else None


def _chords(bounds: Bounds) -> tuple[Floats, Floats]:
    """The weights on x and s, and the limit, of each triangle's long side.

    Stable ones have none.
    """
    unstable = (bounds.lower < 0) & (bounds.upper > 0)
    weights = np.where(unstable, [-bounds.lower, bounds.upper], 1.0).T
    return weights, np.where(unstable, np.nextafter(-bounds.lower * bounds.upper, np.inf), np.inf)
