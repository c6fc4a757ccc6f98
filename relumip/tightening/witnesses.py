"""Points that meet a network's bounds, and so show how far its nodes reach."""

import numpy as np

from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.samples import sample_box

_STEPS = 12
_NUMBERS = 1_000_000


def explore(network: Network, bounds: Bounds, ranges: Floats, count: int, seed: int = 0) -> Floats:
    """Traces of about `count` inputs, of which as many as can be meet the outputs' bounds.

    Some are samples. The others climb, each on one side of one node, in shrinking steps.
    """
    box, outputs = bounds[network.inputs], bounds[network.outputs]
    count = max(8, min(count, _NUMBERS // network.n_nodes))
    points = sample_box(box, count, seed)
    climbers = np.arange(min(count // 2, 2 * network.n_nodes))
    targets = np.random.default_rng(seed).permutation(2 * network.n_nodes)[climbers]
    aims = np.zeros((len(climbers), network.n_nodes))
    aims[climbers, targets // 2] = 2 * (targets % 2) - 1
    for step in range(_STEPS):
        slopes = network.slopes(network.trace(points[climbers]), aims)
        moved = points[climbers] + np.sign(slopes) * box.width * 0.7**step
        points[climbers] = _restore(
            network, np.clip(moved, box.lower, box.upper), box, outputs, ranges, 2
        )
    return network.trace(_restore(network, points, box, outputs, ranges, _STEPS))


def _restore(
    network: Network, points: Floats, box: Bounds, outputs: Bounds, ranges: Floats, steps: int
) -> Floats:
    """Newton's steps towards the output bound that each point breaks most."""
    for _ in range(steps):
        values = network.trace(points)
        found = values[:, network.outputs]
        excess = found - np.clip(found, outputs.lower, outputs.upper)
        if not excess.any():
            break
        worst = np.argmax(np.abs(excess) / ranges[network.outputs], axis=1)
        each = np.arange(len(points))
        aims = np.zeros(values.shape)
        aims[each, network.outputs.start + worst] = np.sign(excess[each, worst])
        slopes = network.slopes(values, aims) * box.width
        slopes[np.where(slopes > 0, points <= box.lower, points >= box.upper)] = 0.0
        length = np.abs(excess[each, worst]) / np.maximum((slopes**2).sum(axis=1), 1e-200)
        points = np.clip(points - length[:, None] * slopes * box.width, box.lower, box.upper)
    return points


def extremes(values: Floats, bounds: Bounds, tolerance: Floats) -> Floats:
    """By side, how far each node reaches in the traces whose first nodes meet `bounds`."""
    first = values[:, : len(bounds)]
    allowed = bounds.widened(tolerance[: len(bounds)])
    inside = values[np.all((allowed.lower <= first) & (first <= allowed.upper), axis=1)]
    return np.stack([(-inside).max(axis=0, initial=-np.inf), inside.max(axis=0, initial=-np.inf)])
