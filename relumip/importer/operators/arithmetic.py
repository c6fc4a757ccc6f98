"""Arithmetic element by element, and sums and products along axes."""

import math
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import onnx

from relumip.importer.advice import IN_THE_PROBLEM
from relumip.importer.factors import power, product
from relumip.importer.node import Node, operator
from relumip.importer.operators.constants import fold
from relumip.importer.probabilities import is_sum_of_positives, shares, sums
from relumip.importer.tensor import (
    EVALUATION_MODE,
    Affine,
    Tensor,
    UnsupportedError,
    add,
    as_affine,
    broadcast_shape,
    check_size,
    equal,
    like,
    multiply,
    rearrange,
    reshape,
    subtract,
    tournament,
)

_BINARY = {"Add": add, "Sum": add, "Sub": subtract}
_REAL = "Export the model with floating-point numbers throughout"


def is_float(dtype: np.dtype) -> bool:
    return "float" in dtype.name


@operator(*_BINARY)
def binary(node: Node) -> Tensor:
    return reduce(_BINARY[node.kind], node.inputs)


@operator("Mul")
def times(node: Node) -> Tensor:
    return product(node.neurons, *node.inputs)


@operator("Mean")
def mean(node: Node) -> Tensor:
    return multiply(reduce(add, node.inputs), 1 / len(node.inputs))


@operator("Neg")
def negate(node: Node) -> Tensor:
    return multiply(node.inputs[0], np.array(-1, dtype=np.int8))


@operator("Div")
def divide(node: Node) -> Tensor:
    dividend, divisor = node.inputs
    if isinstance(divisor, Affine):
        return _quotient(node, as_affine(dividend), divisor)
    broadcast_shape(dividend, divisor)
    if not isinstance(dividend, Affine):
        return np.asarray(dividend / divisor).astype(dividend.dtype)
    if not is_float(divisor.dtype):
        raise UnsupportedError("it divides integers, which rounds", _REAL)
    return multiply(dividend, 1 / divisor.astype(float))


def _quotient(node: Node, dividend: Affine, divisor: Affine) -> Tensor:
    """Taken if the divisor is in fact constant, or is the sum of probabilities that it scales."""
    if is_float(divisor.dtype) and not divisor.varying.any():
        return multiply(dividend, 1 / divisor.offset.reshape(divisor.shape))
    fits = dividend.ndim > 0 and divisor.shape == (*dividend.shape[:-1], 1)
    is_total = fits and equal(sums(dividend), divisor).all()
    if is_total and (result := shares(node.neurons, dividend)) is not None:
        return result
    raise UnsupportedError(
        "it divides by a tensor that depends on the inputs, and so could divide by 0",
        IN_THE_PROBLEM,
    )


@operator("Pow")
def to_the_power(node: Node) -> Tensor:
    base, exponent = node.inputs[0], node.constant(1)
    broadcast_shape(base, exponent)
    if not isinstance(base, Affine):
        return np.asarray(np.power(base, exponent)).astype(base.dtype)
    exponents = exponent.astype(float)
    if not np.all((exponents >= 0) & (exponents % 1 == 0)):
        raise UnsupportedError(
            "a root or a negative power is not defined for all values", IN_THE_PROBLEM
        )
    return power(node.neurons, base, exponents)


def cast_type(node: Node) -> np.dtype:
    if node.kind == "CastLike":
        return np.dtype(node.inputs[1].dtype)
    return np.dtype(onnx.helper.tensor_dtype_to_np_dtype(node.attribute("to")))


@operator("Cast", "CastLike")
def cast(node: Node) -> Tensor:
    tensor, dtype = node.inputs[0], cast_type(node)
    if not isinstance(tensor, Affine):
        return tensor.astype(dtype)
    if dtype.kind == "b" and is_sum_of_positives(node.neurons, tensor):
        return np.ones(tensor.shape, dtype=bool)  # a guard against dividing by that sum
    if dtype.itemsize < 2 or not (is_float(dtype) or dtype.kind == tensor.dtype.kind == "i"):
        if tensor.is_literal:
            return tensor.offset.reshape(tensor.shape).astype(tensor.dtype).astype(dtype)
        raise UnsupportedError(f"a cast to {dtype} rounds", _REAL)
    return replace(tensor, dtype=dtype)


@operator("BatchNormalization")
def batch_normalization(node: Node) -> Tensor:
    if node.attribute("training_mode", 0):
        raise UnsupportedError(*EVALUATION_MODE)
    tensor = node.inputs[0]
    parameters = (node.constant(i).astype(float) for i in range(1, 5))
    scale, bias, centre, variance = (
        values.reshape(values.shape + (1,) * (tensor.ndim - 1 - values.ndim))
        for values in parameters
    )
    factor = scale / np.sqrt(variance + node.attribute("epsilon", float(np.float32(1e-5))))
    return add(multiply(subtract(tensor, centre), factor), bias)


@operator("Scaler")
def scaler(node: Node) -> Tensor:
    centred = subtract(as_affine(node.inputs[0]), np.array(node.attribute("offset", 0.0)))
    scaled = as_affine(multiply(centred, np.array(node.attribute("scale", 1.0))))
    return replace(scaled, dtype=np.dtype(np.float32))


@operator("Imputer")
def imputer(node: Node) -> Tensor:
    """No input is NaN, so an imputer that replaces NaN passes all inputs on."""
    tensor = node.inputs[0]
    kind = "float" if is_float(tensor.dtype) else "int64"
    missing = node.attribute(f"replaced_value_{kind}", 0)
    fillers = np.array(node.attribute(f"imputed_value_{kind}s"), dtype=tensor.dtype)
    if not isinstance(tensor, Affine):
        return np.where(
            np.isnan(tensor) if np.isnan(missing) else tensor == missing, fillers, tensor
        )
    if np.isfinite(missing) and np.any(fillers != missing):
        raise UnsupportedError(
            f"it replaces the value {missing:g}, and so jumps there",
            "Export the model without the imputer, or with NaN as its missing value",
        )
    return tensor


@operator("CumSum")
def running_sum(node: Node) -> Tensor:
    tensor, (axis,) = as_affine(node.inputs[0]), node.integers(1)
    positions = np.moveaxis(tensor.positions(), axis, -1)
    if node.attribute("reverse", 0):
        positions = positions[..., ::-1]
    check_size(tensor.size, tensor.shape[axis], what="weights")
    sums, terms = np.tril_indices(tensor.shape[axis], -node.attribute("exclusive", 0))
    result = tensor.mapped(tensor.shape, positions[..., sums], positions[..., terms], 1.0)
    return like(result, node.inputs[0])


def grouped(node: Node) -> tuple[Tensor, tuple[int, ...]]:
    """A reduction's input with all its reduced axes as one last axis, and its output's shape."""
    tensor = node.inputs[0]
    axes = range(2, tensor.ndim) if node.kind.startswith("Global") else node.integers(1, "axes")
    if not axes:
        axes = [] if node.attribute("noop_with_empty_axes", 0) else range(tensor.ndim)
    axes = sorted({range(tensor.ndim)[axis] for axis in axes})
    others = [axis for axis in range(tensor.ndim) if axis not in axes]
    shape = tuple(tensor.shape[axis] for axis in others)
    layout = (*shape, math.prod(tensor.shape[axis] for axis in axes))
    if node.attribute("keepdims", 1):
        shape = tuple(1 if axis in axes else size for axis, size in enumerate(tensor.shape))
    return rearrange(lambda array: array.transpose(others + axes).reshape(layout), tensor), shape


@operator("ReduceSum", "ReduceMean", "ReduceL1", "GlobalAveragePool")
def total(node: Node) -> Tensor:
    tensor, shape = grouped(node)
    if node.kind == "ReduceL1":
        tensor = node.neurons.leaky(tensor, np.array(-1.0))
    count = tensor.shape[-1]
    divisor = 1 if node.kind in ("ReduceSum", "ReduceL1") else count
    if not isinstance(tensor, Affine):
        return reshape(np.asarray(tensor.sum(axis=-1) / divisor).astype(tensor.dtype), shape)
    return tensor.mapped(shape, tensor.positions() // count, tensor.positions(), 1 / divisor)


@operator("ReduceProd", "ReduceSumSquare")
def total_of_products(node: Node) -> Tensor:
    if not isinstance(node.inputs[0], Affine):
        return fold(node)
    grouping, shape = grouped(node)
    tensor = as_affine(grouping)
    if node.kind == "ReduceSumSquare":
        return reshape(sums(as_affine(product(node.neurons, tensor, tensor))), shape)
    first = tensor.take(tensor.positions()[..., :1])
    if equal(tensor, first).all():
        return reshape(power(node.neurons, first, np.array(tensor.shape[-1])), shape)
    return reshape(tournament(tensor, partial(product, node.neurons)), shape)
