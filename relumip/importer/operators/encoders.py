"""Encoders of categories. They are taken on constants, which a chosen category is."""

from typing import Any

import numpy as np

from relumip.importer.advice import unsupported
from relumip.importer.imported import Choice
from relumip.importer.node import Node, operator
from relumip.importer.tensor import Affine, UnsupportedError, check_size

ENCODERS = ("LabelEncoder", "OneHotEncoder")
#: The type and the default of a LabelEncoder's values, by the end of their attribute's name.
_VALUES: dict[str, tuple[type, Choice]] = {
    "string": (object, "_Unused"),
    "int64": (np.int64, -1),
    "float": (np.float32, -0.0),
}


def keys_of(node: Node) -> list[Choice]:
    """The categories that an encoder knows, in its order."""
    for attribute in node.proto.attribute:
        if attribute.name.startswith(("cats_", "keys_")):
            return _listed(node.attribute(attribute.name))
    raise UnsupportedError("it lists no categories", "Export the model with a newer opset")


@operator("OneHotEncoder")
def one_hot(node: Node) -> np.ndarray:
    given, keys = _operand(node), keys_of(node)
    check_size(given.size, len(keys))
    if given.dtype.kind == "f":
        given = given.astype(np.int64)
    hot = given.astype(object)[..., None] == np.array(keys, dtype=object)
    if not node.attribute("zeros", 1) and not hot.any(axis=-1).all():
        raise UnsupportedError("it is given a category that it does not know", "Use another")
    return hot.astype(np.float32)


@operator("LabelEncoder")
def label(node: Node) -> np.ndarray:
    given, keys = _operand(node), keys_of(node)
    values, default, dtype = _labels(node)
    table = dict(zip(keys, values, strict=True))
    found = [table.get(key, default) for key in given.ravel().tolist()]
    return np.array(found, dtype=dtype).reshape(given.shape)


def _labels(node: Node) -> tuple[list[Choice], Choice, Any]:
    """A LabelEncoder's values, its value for any other key, and their type."""
    for kind, (dtype, default) in _VALUES.items():
        if (values := node.attribute(f"values_{kind}s")) is not None:
            return (
                _listed(values),
                _default(node, node.attribute(f"default_{kind}", default)),
                dtype,
            )
    values = node.attribute("values_tensor")
    kind = {"O": "string", "f": "float"}.get(values.dtype.kind, "int64")
    return _listed(values), _default(node, _VALUES[kind][1]), values.dtype


def _default(node: Node, otherwise: Choice) -> Choice:
    return _listed(node.attribute("default_tensor", [otherwise]))[0]


def _operand(node: Node) -> np.ndarray:
    tensor = node.inputs[0]
    if not isinstance(tensor, Affine):
        return np.asarray(tensor)
    if not tensor.is_literal:
        raise unsupported(node.proto)
    return tensor.offset.reshape(tensor.shape).astype(tensor.dtype)


def _listed(entries: Any) -> list[Choice]:
    plain = entries.ravel().tolist() if isinstance(entries, np.ndarray) else entries
    return [entry.decode() if isinstance(entry, bytes) else entry for entry in plain]
