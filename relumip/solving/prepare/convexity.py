"""From which side each term must be held, and so which terms need no branching."""

import numpy as np

from relumip.arrays import Mask
from relumip.network.activation import PRODUCT, Activation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.network.terms import curvature
from relumip.problem.model import Call, Problem

_RISING = ("relu", "tanh", "sigmoid", "softplus", "softsign", "exp", "log")


def convex_terms(problem: Problem, columns: Bounds) -> set[Call]:
    """The curves that need only be held from the side on which tangents hold them."""
    curves = [(call, call.term) for call in problem.calls if call.term and call.term != PRODUCT]
    if not curves:
        return set()
    tempted, convex = temptations(problem, columns), set()
    for call, curve in curves:
        [argument], (too_low, too_high) = call.inputs, tempted[call.outputs[0]]
        bend = curvature(curve, columns.lower[argument], columns.upper[argument])
        if (bend > 0 or not too_low) and (bend < 0 or not too_high):
            convex.add(call)
    return convex


def temptations(problem: Problem, columns: Bounds) -> Mask:
    """For each column, whether anything may gain from its being too low, and too high.

    A term that nothing gains from raising need only be held from below. Where a solution leaves it
    too high, its true value does at least as well.
    """
    linear = problem.linear
    tempted = np.c_[
        (linear.cost > 0) | np.isfinite(linear.columns.upper),
        (linear.cost < 0) | np.isfinite(linear.columns.lower),
    ]
    entries = linear.matrix[: problem.n_constraints].tocoo()
    for is_lower, ends in enumerate((linear.rows.upper, linear.rows.lower)):
        binding = np.isfinite(ends[entries.row])
        tempted[entries.col[binding], (entries.data[binding] < 0) ^ is_lower] = True
    for step in reversed(problem.definitions):
        if isinstance(step, Call):
            reads, own = step.inputs, tempted[step.outputs].any(axis=0) | (step.domain is not None)
            rises, falls = _directions(step.term, columns[reads])
        else:
            reads, own = step.matrix.indices, tempted[step.column]
            rises, falls = step.matrix.data > 0, step.matrix.data < 0
        np.logical_or.at(tempted, reads, np.outer(rises, own) | np.outer(falls, own[::-1]))
    return tempted


def node_temptations(network: Network, bounds: Bounds, outputs: Mask) -> Mask:
    """The same for what each node of a network passes on, from that for its outputs."""
    tempted = np.zeros((network.n_nodes, 2), dtype=bool)
    tempted[network.outputs] = outputs
    own = outputs
    for k in range(len(network.layers) - 1, 0, -1):
        layer, back = network.layers[k], network.layer_transposes[k]
        if k <= len(network.activations):
            rises, falls = _directions(network.activations[k - 1], bounds[layer])
            own = rises[:, None] & tempted[layer] | falls[:, None] & tempted[layer, ::-1]
        tempted[: layer.start] |= (back > 0) @ own | (back < 0) @ own[:, ::-1]
    return tempted


def _directions(activation: Activation | None, box: Bounds) -> tuple[Mask, Mask]:
    """Whether a result may rise with each argument, and whether it may fall."""
    every = np.ones(len(box), dtype=bool)
    if activation == PRODUCT:
        others = box[np.arange(len(box)) ^ 1]
        return others.upper > 0, others.lower < 0
    if activation is None or activation.name != "power":
        return every, every & (activation is None or activation.name not in _RISING)
    exponent = activation.parameter
    right = np.sign(exponent) * (box.upper > 0)
    left = np.sign(exponent) * (box.lower < 0) * (-1 if exponent % 2 == 0 else 1)
    return (right > 0) | (left > 0), (right < 0) | (left < 0)
