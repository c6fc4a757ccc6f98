"""The LP relaxation of formulation (4), on which RR bounds one node after another.

With its binary projected away, a neuron is `x - s = b + W a` in the triangle `x / U + s / -L <= 1`.
Every neuron keeps both columns and both rows, so the basis survives any change of bounds.
"""

import numpy as np

from relumip.arrays import Floats
from relumip.milp.big_m import node_units
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds, activations
from relumip.network.ir import Network
from relumip.network.samples import typical_ranges
from relumip.run import Run
from relumip.scip.lp import WarmLP


class Triangles:
    """Column i is node i, or its positive part; the neurons' negative parts follow."""

    def __init__(self, network: Network, bounds: Bounds) -> None:
        assert not network.is_smooth
        self._network = network
        neurons, builder = network.neurons, Builder()
        units = node_units(bounds, typical_ranges(network, bounds[network.inputs]))
        hidden = bounds[neurons]
        parts = [bounds[network.inputs], activations(hidden, 0), bounds[network.outputs]]
        positive = builder.add_columns(Bounds.join(parts), units)
        mirrored = activations(Bounds(-hidden.upper, -hidden.lower), 0)
        negative = builder.add_columns(mirrored, units[neurons])
        weights, limits = _chords(hidden)
        chords = builder.add_limits(limits)
        builder.add_entries(
            chords[:, None], np.column_stack([positive[neurons], negative]), weights
        )
        rows = np.full(network.n_nodes, -1)
        rows[network.n_inputs :] = builder.add_rows(Bounds.at(-network.bias[network.n_inputs :]))
        builder.add_block(rows, positive, network.weights)
        builder.add_entries(rows, positive, -1.0)
        builder.add_entries(rows[neurons], negative, 1.0)
        self._lp = WarmLP(builder.model())

    def highest(self, node: int, sign: float, run: Run) -> tuple[float, Floats | None]:
        """A bound on `sign` times a node (-inf if infeasible), and all nodes where it is met."""
        network, cost = self._network, np.zeros(self._lp.model.n_columns)
        cost[node] = -sign
        if (neuron := self._neuron(node)) is not None:
            cost[network.n_nodes + neuron] = sign
        minimum = self._lp.minimize(cost, run)
        if minimum.point is None:
            return -minimum.bound, None
        values = minimum.point[: network.n_nodes]
        values[network.neurons] -= minimum.point[network.n_nodes :]
        return -minimum.bound, values

    def hold(self, node: int, lower: float, upper: float) -> None:
        if (neuron := self._neuron(node)) is None:
            self._lp.set_bounds(node, lower, upper)
            return
        self._lp.set_bounds(node, max(lower, 0.0), max(upper, 0.0))
        self._lp.set_bounds(self._network.n_nodes + neuron, max(-upper, 0.0), max(-lower, 0.0))
        if lower < 0 < upper:
            weights, limits = _chords(Bounds(np.array([lower]), np.array([upper])))
            self._lp.set_row(neuron, weights[0], limits[0])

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
