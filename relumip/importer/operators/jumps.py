"""Comparisons and signs. They jump, and are taken where a `Where` makes the whole continuous."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relumip.arrays import Floats
from relumip.importer.node import OPERATORS, Node, operator
from relumip.importer.tensor import (
    Affine,
    Tensor,
    UnsupportedError,
    add,
    as_affine,
    broadcast,
    broadcast_shape,
    multiply,
    rearrange,
    subtract,
    widened,
)

_COMPARISONS = {
    "Greater": np.greater,
    "GreaterOrEqual": np.greater_equal,
    "Less": np.less,
    "LessOrEqual": np.less_equal,
}
CONTINUOUS = "Retrain the model with a continuous function in its place, such as Clip or Softshrink"


@dataclass(frozen=True, eq=False)
class Comparison:
    """True where `excess` is positive."""

    excess: Affine


@dataclass(frozen=True, eq=False)
class Signed:
    """`base + factor * sign(argument)`"""

    base: Tensor
    factor: Tensor
    argument: Affine


Jump = Comparison | Signed


def jump_error(value: Jump) -> UnsupportedError:
    source = "a comparison" if isinstance(value, Comparison) else "a Sign"
    return UnsupportedError(f"it comes from {source}, which jumps", CONTINUOUS)


@operator(*_COMPARISONS)
def compare(node: Node) -> Comparison | Tensor:
    first, second = node.inputs
    broadcast_shape(first, second)
    if not isinstance(first, Affine) and not isinstance(second, Affine):
        return np.asarray(_COMPARISONS[node.kind](first, second))
    excess = subtract(first, second) if "Greater" in node.kind else subtract(second, first)
    return Comparison(as_affine(excess))


@operator("Sign")
def sign(node: Node) -> Signed | Tensor:
    tensor = node.inputs[0]
    if not isinstance(tensor, Affine):
        return np.sign(tensor)
    return Signed(np.zeros(()), np.ones(()), tensor)


def with_jumps(node: Node) -> Any:
    """An operator of which an operand jumps. Sums and constant multiples carry a sign along."""
    jumps = [value for value in node.inputs if isinstance(value, Jump)]
    if node.kind == "Where":
        return where(node)
    signed = jumps[0]
    if len(jumps) > 1 or not isinstance(signed, Signed) or node.kind not in ("Add", "Sub", "Mul"):
        raise jump_error(signed)
    if node.kind == "Mul" and any(isinstance(value, Affine) for value in node.inputs):
        raise jump_error(signed)
    bases = [signed.base if value is signed else value for value in node.inputs]
    others = node.inputs if node.kind == "Mul" else [np.zeros(())] * 2
    factors = [
        signed.factor if v is signed else o for v, o in zip(node.inputs, others, strict=True)
    ]
    base, factor = (OPERATORS[node.kind](replace(node, inputs=part)) for part in (bases, factors))
    return Signed(base, factor, signed.argument)


@operator("Where")
def where(node: Node) -> Tensor:
    """On a comparison, it is continuous if the branches differ by a multiple of the excess."""
    condition, chosen, other = node.inputs
    if isinstance(condition, Comparison) and not isinstance(other, Jump):
        if isinstance(chosen, Signed):
            return _outside_band(node, condition.excess, chosen, other)
        if not isinstance(chosen, Jump):
            return add(other, _hinge(node, condition.excess, subtract(chosen, other)))
    for value in (chosen, other):
        if isinstance(value, Jump):
            raise jump_error(value)
    broadcast_shape(node.constant(0), chosen, other)
    return rearrange(lambda a, b: np.where(condition, a, b), chosen, other)


def _outside_band(node: Node, excess: Affine, chosen: Signed, other: Tensor) -> Tensor:
    """`|s| > level >= 0` is `s > level`, where sign(s) is 1, or `-s > level`, where it is -1."""
    magnitude = node.neurons.release_absolute(chosen.argument)
    level = None if magnitude is None else as_affine(subtract(magnitude, excess))
    if level is None or level.matrix.count_nonzero() or np.any(level.offset < 0):
        raise jump_error(chosen)
    result = other
    for side in (1.0, -1.0):
        beyond = subtract(multiply(chosen.argument, side), level.offset.reshape(level.shape))
        step = subtract(add(chosen.base, multiply(chosen.factor, side)), other)
        result = add(result, _hinge(node, beyond, step))
    return result


def _hinge(node: Node, excess: Tensor, step: Tensor) -> Tensor:
    """`step` where `excess` is positive, and else 0. That is `k relu(excess)` if `step` is
    `k excess`."""
    shape = broadcast_shape(excess, step)
    excess, step = broadcast(excess, shape), broadcast(step, shape)
    factors = _nearest_multiples(excess, step).reshape(shape)
    rest = as_affine(subtract(step, multiply(excess, factors)))
    left = abs(rest.matrix).sum(axis=1) + np.abs(rest.offset)
    if np.any(left > 1e-12 * (abs(step.matrix).sum(axis=1) + step.bulk)):
        raise UnsupportedError(
            "it jumps where its condition changes, and only continuous functions are taken",
            CONTINUOUS,
        )
    return multiply(node.neurons.relu(excess), factors)


def _nearest_multiples(excess: Affine, step: Affine) -> Floats:
    width = max(excess.matrix.shape[1], step.matrix.shape[1])
    lengths = excess.matrix.multiply(excess.matrix).sum(axis=1)
    overlaps = widened(excess.matrix, width).multiply(widened(step.matrix, width)).sum(axis=1)
    flat = np.where(excess.offset == 0, 0.0, step.offset / excess.offset)
    return np.where(lengths > 0, overlaps / lengths, flat)
