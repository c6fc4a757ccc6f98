"""What sampling a box of inputs shows of a network."""

import numpy as np

from relumip.arrays import Floats
from relumip.matrices import absolute, row_maxima
from relumip.network.activation import Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

_SAMPLES = 128
#: A node that moves by less than this share of its terms does so by rounding alone.
_ROUNDING = 1e-13


def sample_box(box: Bounds, count: int, seed: int = 0) -> Floats:
    """Points of the box, a row each: half of them uniform, and half pushed towards its corners."""
    shares = np.random.default_rng(seed).random((count, len(box)))
    shares[1::2] = np.clip(4 * shares[1::2] - 1.5, 0, 1)
    return np.clip(box.lower + shares * box.width, box.lower, box.upper)


def typical_ranges(network: Network, box: Bounds) -> Floats:
    """How far each node ranges over a box of inputs: its own unit, whatever the user's are.

    A node that hardly moves gets a share of the terms that make it up, so every range is positive.
    """
    values = network.trace(sample_box(box, _SAMPLES)).T
    ranges = np.ptp(values, axis=1)
    ranges[network.inputs] = box.width
    sizes = np.abs(values).max(axis=1)
    # What a neuron passes on is in units of its own: log(p) moves by 1 while p moves by 1e9.
    passed_ranges, passed_sizes = ranges.copy(), sizes.copy()
    # What the samples miss adds up over the layers, so the most that each can move is kept too.
    widest = ranges.copy()
    hidden = network.layers[1:-1], network.layer_weights[1:-1], network.activations
    for layer, weights, activation in zip(*hidden, strict=True):
        weights = absolute(weights)
        # The samples may all miss a narrow peak. So a neuron is taken to pass on its largest term.
        passed_ranges[layer] = np.maximum(ranges[layer], row_maxima(weights, passed_ranges))
        widest[layer] = weights @ widest
        passed = activation.values(values[layer])
        passed_sizes[layer] = np.abs(passed).max(axis=1)
        if activation.is_smooth:
            rise = _rise(activation, values[layer], np.maximum(0.0, widest[layer] - ranges[layer]))
            most = np.fmin(passed_ranges[layer], rise)
            passed_ranges[layer] = np.maximum(np.ptp(passed, axis=1), most)
            widest[layer] = np.maximum(passed_ranges[layer], np.fmin(widest[layer], rise))
    moving = network.weight_sizes @ passed_ranges
    standing = network.weight_sizes @ passed_sizes + sizes
    ranges = np.maximum(ranges, np.where(moving > 0, 1e-3 * moving, 0.0))
    moves = ranges > _ROUNDING * standing
    ranges = np.where(moves, np.maximum(ranges, 1e-9 * standing), 1e-3 * standing)
    return np.where(ranges > 0, ranges, 1.0)


@np.errstate(all="ignore")
def _rise(activation: Activation, samples: Floats, unseen: Floats) -> Floats:
    """How far each curve moves, from `unseen` under its row of samples to as much above."""
    low, high = samples.min(axis=1) - unseen, samples.max(axis=1) + unseen
    # A square or a product may be equal at both ends, so a point between them counts too.
    points = np.column_stack([low, samples[:, 0], high])
    return np.asarray(np.ptp(activation.values(points), axis=1))
