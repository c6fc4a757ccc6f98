"""A network as an ONNX model of Gemm nodes and activations, which computes in float64."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import onnx
from onnx import helper, numpy_helper

from relumip import limits
from relumip.errors import InputError
from relumip.importer.imported import Port
from relumip.network.activation import PRODUCT, Activation
from relumip.network.ir import Network

_DOUBLE = onnx.TensorProto.DOUBLE


class _Graph:
    def __init__(self, taken: set[str]) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self._taken = taken

    def name(self, wish: str) -> str:
        name = wish
        while name in self._taken:
            name = f"{name}_{len(self._taken)}"
        self._taken.add(name)
        return name

    def add(
        self, kind: str, *inputs: str | float | np.ndarray, output: str = "", **attributes: int
    ) -> str:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = output or self.name(kind.lower())
        self.nodes.append(helper.make_node(kind, names, [output], **attributes))  # type: ignore[arg-type]
        return output

    def join(self, parts: Sequence[str]) -> str:
        return parts[0] if len(parts) == 1 else self.add("Concat", *parts, axis=1)

    def _constant(self, values: float | np.ndarray) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(values), self.name("constant")))
        return self.constants[-1].name


def to_onnx(
    network: Network, inputs: Sequence[Port] = (), outputs: Sequence[Port] = ()
) -> onnx.ModelProto:
    """Given a model's inputs and outputs, the result can stand in for that model."""
    inputs = inputs or [Port("input", _DOUBLE, (1, network.n_inputs), "batch")]
    outputs = outputs or [Port("output", _DOUBLE, (1, network.n_outputs), "batch")]
    if any(port.batch for port in inputs):  # scikit-learn stacks all samples' outputs in one column
        outputs = [replace(p, batch=p.batch or "rows") if p.shape else p for p in outputs]
    graph = _Graph({port.name for port in (*inputs, *outputs)})
    flat = (graph.add("Reshape", port.name, np.array([-1, port.size])) for port in inputs)
    passed = [graph.join([graph.add("Cast", tensor, to=_DOUBLE) for tensor in flat])]
    layer_of = np.repeat(np.arange(len(network.sizes)), network.sizes)
    # Two factors pass on half their product each, so the first one's weights are the product's.
    is_passed = np.ones(network.n_nodes, dtype=bool)
    for layer, activation in network.smooth_layers:
        is_passed[layer][1::2] = activation != PRODUCT
    for k, rows in enumerate(network.layer_weights[1:], start=1):
        sources = np.unique(layer_of[rows.indices]) if rows.nnz else np.array([0])
        columns = np.flatnonzero(np.isin(layer_of, sources) & is_passed)
        if rows.shape[0] * len(columns) > limits.TENSOR_ELEMENTS:
            raise InputError(
                f"{network.name}: layer '{network.layer_names[k]}' is too large to write"
            )
        operands = graph.join([passed[source] for source in sources]), rows[:, columns].toarray()
        values = graph.add("Gemm", *operands, network.bias[network.layers[k]], transB=1)
        if k < len(network.sizes) - 1:
            kind, last = _last_step(graph, network.activations[k - 1], values, rows.shape[0])
            passed.append(graph.add(kind, *last, output=graph.name(network.layer_names[k])))
    ends = np.cumsum([0, *(port.size for port in outputs)])
    for i, port in enumerate(outputs):
        part = graph.add("Slice", values, ends[[i]], ends[[i + 1]], np.array([1]))
        shape = np.array([-1, *port.shape[1:]] if port.batch else port.shape, dtype=np.int64)
        graph.add("Cast", graph.add("Reshape", part, shape), output=port.name, to=port.element_type)
    declared = [[_declared(port) for port in ports] for ports in (inputs, outputs)]
    proto = helper.make_graph(graph.nodes, network.name, declared[0], declared[1], graph.constants)
    opsets = [helper.make_opsetid("", 14)]
    return helper.make_model(proto, opset_imports=opsets, ir_version=8, producer_name="relumip")


def _last_step(
    graph: _Graph, activation: Activation, x: str, size: int
) -> tuple[str, list[str | float]]:
    """Add all of an activation's nodes but the last, and give that one's operator and operands.

    They are operators that onnxruntime has in float64, which Softplus and Elu are not.
    """
    add, name = graph.add, activation.name

    def softplus_terms() -> list[str | float]:
        small = add("Exp", add("Neg", add("Abs", x)))
        return [add("Max", x, 0.0), add("Log", add("Add", small, 1.0))]

    if name in ("relu", "tanh", "sigmoid", "exp", "log"):
        return name.capitalize(), [x]
    if name == "product":
        return "Mul", [add("Gather", x, np.arange(first, size, 2), axis=1) for first in (0, 1)]
    if name == "power":
        return "Pow", [x, float(activation.parameter)]
    if name == "softplus":
        return "Add", softplus_terms()
    if name == "softsign":
        return "Div", [x, add("Add", add("Abs", x), 1.0)]
    if name in ("elu", "selu"):
        left = add("Sub", add("Exp", add("Min", x, 0.0)), 1.0)
        return "Add", [add("Max", x, 0.0), add("Mul", left, float(activation.parameter))]
    if name == "gelu":
        gate = add("Mul", add("Add", add("Erf", add("Div", x, math.sqrt(2))), 1.0), 0.5)
    elif name == "gelu_tanh":
        cubic = add("Add", x, add("Mul", add("Pow", x, 3.0), 0.044715))
        gate = add("Sigmoid", add("Mul", cubic, math.sqrt(8 / math.pi)))
    elif name == "mish":
        gate = add("Tanh", add("Add", *softplus_terms()))
    elif name == "hardswish":
        gate = add("Div", add("Clip", add("Add", x, 3.0), 0.0, 6.0), 6.0)
    else:
        assert name == "silu"
        gate = add("Sigmoid", x)
    return "Mul", [x, gate]


def _declared(port: Port) -> onnx.ValueInfoProto:
    shape = [port.batch, *port.shape[1:]] if port.batch else list(port.shape)
    return helper.make_tensor_value_info(port.name, port.element_type, shape)
