"""The incremental model of a network with one free input.

Its graph is a chain of segments. Each has a share d of it that is used, and can be used only when
the one before is used up:

    point = first + sum of d[k] * step[k],    d[k + 1] <= z[k] <= d[k]

The LP relaxation is the convex hull of the graph.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.milp.builder import Builder
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

_MAX_BREAKPOINTS = 2000
#: Bends and steps smaller than this share of the graph's extent are rounding errors.
_STRAIGHT = 1e-12


@dataclass(frozen=True, eq=False)
class Chain:
    """The columns of a chain whose breakpoints have the values `knots` in the column `along`."""

    along: int
    knots: Floats
    shares: Indices
    binaries: Indices

    def fill(self, values: Floats) -> None:
        """Complete `values` from its input."""
        used = (values[self.along] - self.knots[:-1]) / np.diff(self.knots)
        values[self.shares] = np.clip(used, 0.0, 1.0)
        values[self.binaries] = used[1:] > 0


def breakpoints(network: Network, box: Bounds) -> Floats | None:
    """A row of inputs and outputs for each bend of the graph, in order. None if too many."""
    along = int(np.argmax(box.width))
    points = np.stack([box.lower, box.upper])
    for layer in network.layers[1:-1]:
        values = network.trace(points)[:, layer]
        segment, neuron = np.nonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
        before, after = values[segment, neuron], values[segment + 1, neuron]
        steps = np.diff(points, axis=0)[segment] * (before / (before - after))[:, None]
        points = np.vstack([points, np.minimum(points[segment] + steps, box.upper)])
        points = points[np.unique(points[:, along], return_index=True)[1]]
        if len(points) > _MAX_BREAKPOINTS:
            return None
    return _without_straights(np.hstack([points, network.evaluate(points)]), along)


def _without_straights(points: Floats, along: int) -> Floats:
    tolerance = _STRAIGHT * np.ptp(points, axis=0) + 1e-15 * np.abs(points).max(axis=0)
    kept = [points[0]]
    for point, following in pairwise(points[1:]):
        share = (point[along] - kept[-1][along]) / (following[along] - kept[-1][along])
        if np.any(np.abs(kept[-1] + share * (following - kept[-1]) - point) > tolerance):
            kept.append(point)
    return np.array([*kept, points[-1]])


def add_chain(builder: Builder, network: Network, points: Floats, columns: Indices) -> Chain:
    """Hold `columns`, the network's inputs and outputs, to the chain through its `points`.

    The outputs get room for the points' rounding. Without it, an output that only touches a
    required value at a bend could be proven to miss it.
    """
    inputs, outputs = np.split(points, [network.n_inputs], axis=1)
    along = int(np.argmax(np.ptp(inputs, axis=0)))
    terms = network.without_signs.evaluate(np.abs(inputs).max(axis=0))
    errors = roundoff(network.n_nodes) * terms + _STRAIGHT * np.ptp(outputs, axis=0)
    room = np.concatenate([np.zeros(network.n_inputs), errors])
    steps = np.diff(points, axis=0)
    shares = builder.add_shares(len(steps), integer=False)
    binaries = builder.add_shares(len(steps) - 1, integer=True)
    rows = builder.add_rows(Bounds.at(points[0]).widened(room))
    builder.add_entries(rows, columns, 1.0)
    builder.add_entries(rows, shares[:, None], -steps)
    for smaller, larger in ((shares[1:], binaries), (binaries, shares[:-1])):
        rows = builder.add_limits(np.zeros(len(binaries)))
        builder.add_entries(rows, smaller, 1.0)
        builder.add_entries(rows, larger, -1.0)
    return Chain(int(columns[along]), points[:, along], shares, binaries)
