"""For each side of each node, the best known point that meets the bounds, moved further uphill.

A smooth network's extremes are at no vertex, so they are found by projected gradient steps. Nothing
here bears on a bound's validity: a point that is reached only shows when a bound is tight enough.
"""

import numpy as np

from relumip.arrays import Floats, Mask, roundoff
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: Steps are in shares of the box's sides. A climber whose step falls under the least has arrived.
_FIRST_STEP, _LEAST_STEP, _LONGEST_STEP = 0.1, 1e-4, 100.0
_NEWTON_STEPS = 5
#: Keeps the projection's equations solvable where their rows are dependent.
_DAMPING = 1e-12
#: The traces of one step hold at most about this many numbers.
_NUMBERS = 200_000


def node_slopes(network: Network, values: Floats, node: int) -> Floats:
    """The gradient of a node in the inputs, at each trace."""
    aims = np.zeros(values.shape)
    aims[:, node] = 1.0
    return network.slopes(values, aims)


class Climbers:
    """`reached` is by side: row 0 is about the nodes' negatives. `ranges` are their units."""

    def __init__(self, network: Network, bounds: Bounds, ranges: Floats, on_level: float) -> None:
        """A point meets a bound if it is within the share `on_level` of the node's range."""
        self._margins = on_level * ranges
        self.reached = np.full((2, network.n_nodes), -np.inf)
        self._network = network
        self._bounds = bounds
        self._ranges = ranges
        self._box = bounds[network.inputs]
        self._points = np.zeros((2, network.n_nodes, network.n_inputs))
        self._steps = np.zeros((2, network.n_nodes))
        self._most = max(8, _NUMBERS // network.n_nodes)

    def offer(self, points: Floats) -> Floats:
        """Move these inputs onto the bounds, and keep the best. Returns the traces that arrive."""
        values = self._network.trace(
            np.clip(points[: self._most], self._box.lower, self._box.upper)
        )
        values = self._restored(values)
        values = values[~self._broken(values).any(axis=1)]
        self._keep(values)
        return values

    def climb(self, wanted: Mask) -> Floats:
        """One step for the `wanted` sides that have not arrived. Returns the better traces."""
        network = self._network
        sides, nodes = np.argwhere(wanted & (self._steps > _LEAST_STEP))[: self._most].T
        if not len(nodes):
            return np.empty((0, network.n_nodes))
        each = np.arange(len(nodes))
        signs = 2.0 * sides - 1
        steps = self._steps[sides, nodes]
        values = network.trace(self._points[sides, nodes])
        aims = np.zeros(values.shape)
        aims[each, nodes] = signs / self._ranges[nodes]
        slopes = network.slopes(values, aims) * self._box.width
        lengths = np.maximum(np.abs(slopes).max(axis=1), 1e-100)
        moves = slopes * (steps / lengths)[:, None]
        values = self._restored(network.trace(self._projected(values, moves)))
        gained = signs * values[each, nodes] > self.reached[sides, nodes]
        gained &= ~self._broken(values).any(axis=1)
        self._keep(values[gained])
        self._steps[sides, nodes] = np.where(
            gained, np.minimum(2 * steps, _LONGEST_STEP), steps / 4
        )
        return values[gained]

    def _keep(self, values: Floats) -> None:
        if not len(values):
            return
        signed = np.stack([-values, values])
        best, highest = signed.argmax(axis=1), signed.max(axis=1)
        better = highest > self.reached
        self._steps[highest > self.reached + _LEAST_STEP**2 * self._ranges] = _FIRST_STEP
        self.reached[better] = highest[better]
        self._points[better] = values[best[better], self._network.inputs]

    def _broken(self, values: Floats) -> Mask:
        margin = self._margins + roundoff(4) * np.abs(values)
        return ~((self._bounds.lower - margin <= values) & (values <= self._bounds.upper + margin))

    def _restored(self, values: Floats) -> Floats:
        """These traces after Newton's steps towards the outputs' bounds."""
        network = self._network
        for _ in range(_NEWTON_STEPS):
            outside = self._broken(values)[:, network.outputs].any(axis=1)
            if not outside.any():
                break
            moves = np.zeros((outside.sum(), network.n_inputs))
            values[outside] = network.trace(self._projected(values[outside], moves))
        return values

    def _projected(self, values: Floats, moves: Floats) -> Floats:
        """The inputs after about the nearest moves that keep to the box and the linearised outputs.

        An output that a move takes past a bound is held there, as `J d = r`, and an input that
        leaves the box is held at its side. The other inputs take the shortest correction:
        `d = move + J' (J J')^-1 (r - J move)`.
        """
        network, box = self._network, self._box
        points = values[:, network.inputs]
        units = np.where(box.width > 0, box.width, 1.0)
        least, most = (box.lower - points) / units, (box.upper - points) / units
        rows, below, above = self._linearised(values, np.clip(moves, least, most))
        free = np.ones(moves.shape, dtype=bool)
        pinned, levels = np.zeros(below.shape, dtype=bool), np.zeros(below.shape)
        found = moves
        for _ in range(network.n_inputs + 1 if below.size else 0):
            changes = np.einsum("poi,pi->po", rows, found)
            past = ~pinned & ((changes < below) | (changes > above))
            levels = np.where(past, np.clip(changes, below, above), levels)
            pinned |= past
            start = np.where(free, moves, found)
            active = rows * pinned[:, :, None] * free[:, None, :]
            missing = pinned * (levels - np.einsum("poi,pi->po", rows, start))
            gram = np.einsum("poi,pqi->poq", active, active) + _DAMPING * np.eye(rows.shape[1])
            prices = np.linalg.solve(gram, missing[:, :, None])[:, :, 0]
            unclipped = start + np.einsum("poi,po->pi", active, prices)
            found = np.clip(unclipped, least, most)
            free &= found == unclipped
            if not past.any() and np.array_equal(found, unclipped):
                break
        return np.clip(points + np.nan_to_num(found) * units, box.lower, box.upper)

    def _linearised(self, values: Floats, moves: Floats) -> tuple[Floats, Floats, Floats]:
        """By point and output, the slopes and how far it may fall and rise, for slopes of size 1.

        Only the outputs that are past a bound after any of the moves are taken.
        """
        network = self._network
        width = self._box.width
        after = network.trace(values[:, network.inputs] + moves * width) if moves.any() else values
        broken = self._broken(after)[:, network.outputs].any(axis=0)
        nodes = network.outputs.start + np.flatnonzero(broken)
        rows = np.empty((len(values), len(nodes), network.n_inputs))
        for k, node in enumerate(nodes):
            rows[:, k] = node_slopes(network, values, node) * width
        sizes = np.maximum(np.abs(rows).max(axis=2), self._margins[nodes])
        below = (self._bounds.lower[nodes] - values[:, nodes]) / sizes
        above = (self._bounds.upper[nodes] - values[:, nodes]) / sizes
        return rows / sizes[:, :, None], below, above
