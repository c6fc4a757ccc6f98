"""Operators that turn scores into probabilities."""

import math
from dataclasses import replace

import numpy as np

from relumip.importer.advice import unsupported
from relumip.importer.node import Node, operator
from relumip.importer.operators.arithmetic import grouped
from relumip.importer.operators.constants import fold
from relumip.importer.operators.products import einsum
from relumip.importer.probabilities import log_softmax, log_sum_exp, shares, sigmoids, softmax
from relumip.importer.tensor import (
    Affine,
    Refused,
    Tensor,
    UnsupportedError,
    add,
    as_affine,
    rearrange,
    reshape,
)

#: Before this opset, a Softmax goes over all axes from its own on.
_SOFTMAX_ON_ONE_AXIS = 13


@operator("Softmax", "LogSoftmax")
def normalised_exponential(node: Node) -> Tensor:
    tensor = node.inputs[0]
    if not isinstance(tensor, Affine):
        return fold(node)
    function = softmax if node.kind == "Softmax" else log_softmax
    if node.opset < _SOFTMAX_ON_ONE_AXIS:
        rows = reshape(tensor, (-1, math.prod(tensor.shape[node.attribute("axis", 1) :])))
        result = function(node.neurons, as_affine(rows))
        return result if result.shape == tensor.shape else reshape(result, tensor.shape)
    axis = range(tensor.ndim)[node.attribute("axis", -1)]
    if axis == tensor.ndim - 1:
        return function(node.neurons, tensor)
    result = function(node.neurons, tensor.take(tensor.positions().swapaxes(axis, -1)))
    return rearrange(lambda array: array.swapaxes(axis, -1), result)


@operator("ReduceLogSumExp")
def reduce_log_sum_exp(node: Node) -> Tensor:
    if not isinstance(node.inputs[0], Affine):
        return fold(node)
    tensor, shape = grouped(node)
    return reshape(log_sum_exp(node.neurons, as_affine(tensor)), shape)


@operator("Normalizer")
def normalizer(node: Node) -> Tensor:
    """Taken where it scales probabilities so that they add up to 1."""
    tensor = as_affine(node.inputs[0])
    result = shares(node.neurons, tensor) if node.attribute("norm", "MAX") == "L1" else None
    if result is None:
        raise unsupported(node.proto)
    return replace(as_affine(result), dtype=np.dtype(np.float32))


@operator("LinearRegressor")
def linear_regressor(node: Node) -> Tensor:
    if (transform := node.attribute("post_transform", "NONE")) != "NONE":
        raise _unknown_transform(transform)
    return _scores(node, node.attribute("targets", 1))


@operator("LinearClassifier")
def linear_classifier(node: Node) -> tuple[Refused, Tensor]:
    classes = node.attribute("classlabels_ints") or node.attribute("classlabels_strings", ())
    if len(node.attribute("intercepts", classes)) != len(classes):
        raise UnsupportedError(
            "it does not have a score for each class", "Export the model again with skl2onnx"
        )
    scores = _scores(node, len(classes))
    error = UnsupportedError("its label jumps", "Use its probabilities, which are its next output")
    label = Refused(node.proto, error, scores.shape[:1], np.dtype(np.int64))
    transform = node.attribute("post_transform", "NONE")
    if transform == "NONE":
        return label, scores
    if transform not in ("LOGISTIC", "SOFTMAX"):
        raise _unknown_transform(transform)
    return label, (softmax if transform == "SOFTMAX" else sigmoids)(node.neurons, scores)


def _scores(node: Node, count: int) -> Affine:
    weights = np.array(node.attribute("coefficients")).reshape(count, -1)
    samples = reshape(node.inputs[0], (-1, weights.shape[1]))
    weighted = einsum(node.neurons, "ik,jk->ij", [samples, weights])
    result = add(weighted, np.array(node.attribute("intercepts", 0.0)))
    return replace(as_affine(result), dtype=np.dtype(np.float32))


def _unknown_transform(name: str) -> UnsupportedError:
    return UnsupportedError(
        f"its post_transform {name} is not supported", "Export the model without that transform"
    )
