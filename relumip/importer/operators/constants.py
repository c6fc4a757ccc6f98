"""Operators that give constants: literals, shapes, and any function of other constants."""

import numpy as np

from relumip.importer.advice import unsupported
from relumip.importer.node import Node, operator
from relumip.importer.tensor import Affine, broadcast_shape, check_size

#: None of these gives an output much larger than its inputs broadcast together.
_FOLDED = """
    Acos Acosh And ArgMax ArgMin Asin Asinh Atan Atanh Ceil Cos Cosh DequantizeLinear Equal Erf
    EyeLike Floor Log LpNormalization Mod NonZero Not Or QuantizeLinear Reciprocal ReduceL2 Round
    Sin Sinh Sqrt Tan Xor
"""
_BROADCASTING = ("And", "Equal", "Mod", "Or", "Xor")


@operator("Constant")
def constant(node: Node) -> np.ndarray:
    (attribute,) = node.proto.attribute
    return np.asarray(
        node.attribute(attribute.name), np.float32 if "float" in attribute.name else None
    )


@operator("Shape")
def shape(node: Node) -> np.ndarray:
    sizes = node.inputs[0].shape[node.attribute("start", 0) : node.attribute("end")]
    return np.array(sizes, dtype=np.int64)


@operator("Size")
def size(node: Node) -> np.ndarray:
    return np.array(node.inputs[0].size, dtype=np.int64)


@operator("ConstantOfShape")
def constant_of_shape(node: Node) -> np.ndarray:
    check_size(*node.integers(0))
    return np.full(node.integers(0), node.attribute("value", np.zeros(1, np.float32)).ravel()[0])


@operator("Range")
def arange(node: Node) -> np.ndarray:
    start, limit, step = (node.constant(i).item() for i in range(3))
    check_size((limit - start) / step)
    return np.arange(start, limit, step, dtype=node.inputs[0].dtype)


@operator("IsNaN", "IsInf")
def is_not_finite(node: Node) -> np.ndarray:
    """What depends on the inputs is finite."""
    tensor = node.inputs[0]
    if isinstance(tensor, Affine):
        return np.zeros(tensor.shape, dtype=bool)
    values = tensor.astype(float)
    if node.kind == "IsNaN":
        return np.isnan(values)
    wanted = np.where(
        values > 0, *(node.attribute(f"detect_{s}", 1) for s in ("positive", "negative"))
    )
    return np.isinf(values) & (wanted != 0)


@operator(*_FOLDED.split())
def fold(node: Node) -> np.ndarray:
    if not all(value is None or isinstance(value, np.ndarray) for value in node.inputs):
        raise unsupported(node.proto)
    if node.kind in _BROADCASTING:
        broadcast_shape(*node.inputs)
    return np.asarray(node.reference()(*node.inputs)[0])
