"""Piecewise-linear operators, each lowered exactly to ReLUs and skip terms."""

from functools import reduce

import numpy as np

from relumip.importer.node import Node, operator
from relumip.importer.operators.arithmetic import grouped
from relumip.importer.operators.jumps import CONTINUOUS
from relumip.importer.probabilities import is_positive
from relumip.importer.tensor import (
    Affine,
    Tensor,
    UnsupportedError,
    add,
    multiply,
    reshape,
    subtract,
)


@operator("Relu")
def relu(node: Node) -> Tensor:
    return node.neurons.relu(node.inputs[0], whole=True)


@operator("LeakyRelu")
def leaky_relu(node: Node) -> Tensor:
    slope = node.attribute("alpha", float(np.float32(0.01)))
    return node.neurons.leaky(node.inputs[0], np.array(slope))


@operator("PRelu")
def parametric_relu(node: Node) -> Tensor:
    return node.neurons.leaky(node.inputs[0], node.constant(1).astype(float))


@operator("Abs")
def absolute(node: Node) -> Tensor:
    tensor = node.inputs[0]
    if not isinstance(tensor, Affine):
        return abs(tensor)
    return tensor if is_positive(node.neurons, tensor) else node.neurons.absolute(tensor)


@operator("Max", "Min")
def extreme(node: Node) -> Tensor:
    return reduce(node.neurons.maximum if node.kind == "Max" else node.neurons.minimum, node.inputs)


@operator("Clip")
def clip(node: Node) -> Tensor:
    tensor = node.inputs[0]
    for index, name, hold in ((1, "min", node.neurons.maximum), (2, "max", node.neurons.minimum)):
        end = node.optional(index) if node.opset >= 11 else node.constant(index, name)
        if end is not None:
            tensor = hold(tensor, reshape(end, ()) if end.size == 1 else end)
    return tensor


def hard_sigmoid_line(node: Node) -> tuple[float, float]:
    """The slope of a HardSigmoid, and its value at 0 before it is clipped."""
    return node.attribute("alpha", float(np.float32(0.2))), node.attribute("beta", 0.5)


@operator("HardSigmoid")
def hard_sigmoid(node: Node) -> Tensor:
    slope, centre = hard_sigmoid_line(node)
    line = add(multiply(node.inputs[0], slope), np.array(centre))
    return node.neurons.minimum(node.neurons.relu(line), np.ones(()))


@operator("ThresholdedRelu", "Shrink")
def threshold(node: Node) -> Tensor:
    """These jump at their threshold, unless that is where their line meets zero."""
    tensor, shrink = node.inputs[0], node.kind == "Shrink"
    level = node.attribute("lambd", 0.5) if shrink else node.attribute("alpha", 1.0)
    if level != node.attribute("bias", 0.0) or level < 0:
        raise UnsupportedError(
            "it jumps at its threshold, and only continuous functions are taken", CONTINUOUS
        )
    above = node.neurons.relu(subtract(tensor, np.array(level)))
    return (
        subtract(above, node.neurons.relu(subtract(np.array(-level), tensor))) if shrink else above
    )


@operator("ReduceMax", "ReduceMin", "GlobalMaxPool")
def reduce_extreme(node: Node) -> Tensor:
    tensor, shape = grouped(node)
    if not isinstance(tensor, Affine):
        return reshape(
            np.asarray(tensor.min(-1) if node.kind == "ReduceMin" else tensor.max(-1)), shape
        )
    sign = -1.0 if node.kind == "ReduceMin" else 1.0
    return reshape(multiply(node.neurons.largest(multiply(tensor, sign)), sign), shape)
