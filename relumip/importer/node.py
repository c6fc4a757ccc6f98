"""A node as an operator sees it, and the table of operators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper

from relumip.importer.neurons import Neurons
from relumip.importer.tensor import UnsupportedError, check_size

Operator = Callable[["Node"], Any]

#: Each gives its node's output, or a tuple of them. `relumip.importer.operators` fills it.
OPERATORS: dict[str, Operator] = {}


def operator(*names: str) -> Callable[[Operator], Operator]:
    def register(function: Operator) -> Operator:
        OPERATORS.update(dict.fromkeys(names, function))
        return function

    return register


def array_of(tensor: onnx.TensorProto | onnx.SparseTensorProto) -> np.ndarray:
    check_size(*tensor.dims)
    if isinstance(tensor, onnx.TensorProto):
        return numpy_helper.to_array(tensor)
    values, indices = array_of(tensor.values), array_of(tensor.indices)
    dense = np.zeros(tensor.dims, values.dtype)
    dense.flat[
        indices if indices.ndim == 1 else np.ravel_multi_index(tuple(indices.T), dense.shape)
    ] = values
    return dense


@dataclass(frozen=True, eq=False)
class Node:
    """An omitted input is None. `borrowed` collects the operators that call `reference`."""

    proto: onnx.NodeProto
    inputs: list[Any]
    opsets: dict[str, int]
    neurons: Neurons
    borrowed: set[str]

    @property
    def kind(self) -> str:
        return self.proto.op_type

    @property
    def opset(self) -> int:
        return self.opsets.get("", 1)

    def attribute(self, name: str, default: Any = None) -> Any:
        for attribute in self.proto.attribute:
            if attribute.name == name:
                value = onnx.helper.get_attribute_value(attribute)
                if isinstance(value, onnx.TensorProto | onnx.SparseTensorProto):
                    return array_of(value)
                return value.decode() if isinstance(value, bytes) else value
        return default

    def optional(self, index: int) -> Any:
        return self.inputs[index] if index < len(self.inputs) else None

    def constant(self, index: int, name: str = "", default: Any = None) -> Any:
        """A constant input; else the attribute `name` of older opsets, or `default`."""
        value = self.optional(index)
        if value is None:
            value = self.attribute(name, default)
            return None if value is None else np.asarray(value)
        if not isinstance(value, np.ndarray):
            raise UnsupportedError(
                f"its operand '{self.proto.input[index]}' depends on the graph's inputs, and must "
                "be a constant",
                "Export the model with that operand fixed",
            )
        return value

    def integers(self, index: int, name: str = "", default: Any = None) -> Any:
        value = self.constant(index, name, default)
        return None if value is None else [int(entry) for entry in value.ravel()]

    def reference(self) -> Callable[..., list[np.ndarray]]:
        """The node as a function of constant inputs, by ONNX's reference implementation."""
        from onnx.reference import ReferenceEvaluator

        self.borrowed.add(self.kind)
        node = onnx.NodeProto()
        node.CopyFrom(self.proto)
        node.input[:] = [name and f"input{i}" for i, name in enumerate(node.input)]
        evaluator = ReferenceEvaluator(node, opsets=self.opsets)

        def run(*inputs: np.ndarray | None) -> Any:
            return evaluator.run(None, dict(zip(node.input, inputs, strict=True)) | {"": None})

        return run
