"""Walks a graph, with each tensor a constant or an affine function of the activations so far."""

from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from scipy import sparse

import relumip.importer.operators  # noqa: F401
from relumip.errors import InputError
from relumip.importer.graph import reads
from relumip.importer.imported import Port
from relumip.importer.neurons import Neurons
from relumip.importer.node import OPERATORS, Node, array_of
from relumip.importer.operators.piecewise import Comparison
from relumip.importer.rounding import Rounding
from relumip.importer.tensor import Affine, UnsupportedError, as_affine, check_size, rearrange
from relumip.network.ir import Network

_SQUASHING = ("Softmax", "LogSoftmax", "Sigmoid")
_WEIGHTED = ("Gemm", "MatMul", "Conv", "Einsum")
_STANDARD = ("", "ai.onnx", "ai.onnx.ml")
_MANTISSA_BITS = {"float16": 11, "bfloat16": 8, "float32": 24}


@dataclass(frozen=True, eq=False)
class Interpretation:
    """`roundoff` is that of the coarsest number type."""

    network: Network
    outputs: tuple[Port, ...]
    roundoff: float
    rounding: Rounding
    #: The outputs of the Gemm nodes whose first operand had to be flattened.
    flattened: tuple[str, ...]
    #: The operators that ONNX's reference evaluator computed.
    borrowed: tuple[str, ...]


def interpret(
    model: onnx.ModelProto, name: str, inputs: Sequence[Port], batch: int
) -> Interpretation:
    """The function of one sample, when the graph is given `batch` and the others are all zero."""
    n_inputs = sum(port.size for port in inputs)
    walk = _Walk(model, name, Neurons(n_inputs, batch))
    values: dict[str, Any] = {}
    first = 0
    for port in inputs:
        shape = (batch, *port.shape[1:]) if batch > 1 else port.shape
        matrix = sparse.eye_array(port.size, n_inputs, k=first, format="csr")
        matrix.resize(port.size * batch, n_inputs)
        zeros = np.zeros(port.size * batch)
        dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(port.element_type))
        values[port.name] = walk.noted(Affine(shape, matrix, zeros, zeros, dtype))
        first += port.size
    with np.errstate(all="ignore"):
        results = walk.graph(model.graph, values)
    outputs, samples = [], []
    for end, result in zip(model.graph.output, results, strict=True):
        if not isinstance(result, Affine | np.ndarray) or result.dtype.kind in "OUS":
            raise InputError(
                f"{name}: its output '{end.name}' is not a tensor of numbers; use --cut-at"
            )
        tensor = as_affine(result)
        samples.append(tensor.take(np.arange(tensor.size // batch)))
        shape = (1, *tensor.shape[1:]) if batch > 1 else tensor.shape
        counted = inputs[0].batch if tensor.shape[:1] == (batch,) else None
        if batch > 1 and counted is None:
            raise InputError(f"{name}: its output '{end.name}' has no batch axis")
        outputs.append(
            Port(end.name, onnx.helper.np_dtype_to_tensor_dtype(tensor.dtype), shape, counted)
        )
    joined = as_affine(rearrange(lambda *parts: np.concatenate(parts), *samples))
    if not joined.size or not np.isfinite(joined.offset).all():
        raise InputError(f"{name}: its outputs are empty or not finite; export the model again")
    network, bulk = walk.neurons.network(name, joined)
    rounding = Rounding(network, abs(network.weights), bulk)
    flattened, borrowed = tuple(walk.flattened), tuple(sorted(walk.borrowed))
    return Interpretation(network, tuple(outputs), 2.0**-walk.bits, rounding, flattened, borrowed)


class _Walk:
    def __init__(self, model: onnx.ModelProto, name: str, neurons: Neurons) -> None:
        self.neurons, self.bits = neurons, 53
        self.flattened: list[str] = []
        self.borrowed: set[str] = set()
        self._name = name
        self._opsets = {o.domain.removesuffix("ai.onnx"): o.version for o in model.opset_import}

    def noted(self, value: Any) -> Any:
        """Take note of a tensor's number type."""
        if isinstance(value, Affine):
            self.bits = min(self.bits, _MANTISSA_BITS.get(value.dtype.name, 53))
        return value

    def graph(self, graph: onnx.GraphProto, values: MutableMapping[str, Any]) -> list[Any]:
        """The values of a graph's outputs. A tensor is let go after its last use."""
        stored = {t.name: t for t in graph.initializer} | {
            t.values.name: t for t in graph.sparse_initializer
        }
        values.update(stored)
        last_use = {tensor: i for i, node in enumerate(graph.node) for tensor in reads(node)}
        last_use.update((end.name, -1) for end in graph.output)
        for i, node in enumerate(graph.node):
            try:
                results = self._apply(node, values)
            except UnsupportedError as error:
                raise InputError(self._refusal(node, str(error), graph.node[i:])) from None
            except (InputError, MemoryError):
                raise
            except Exception as error:  # whatever NumPy makes of a malformed node
                raise InputError(
                    f"{self._place(node)} does not fit its inputs ({error}); check the shapes that "
                    "the model was exported with"
                ) from None
            values.update(zip(node.output, map(self.noted, results), strict=False))
            if isinstance(values, dict):
                for tensor in reads(node):
                    if last_use[tensor] == i:
                        values.pop(tensor, None)
        return [self._value(end.name, values) for end in graph.output]

    def _value(self, tensor: str, values: MutableMapping[str, Any]) -> Any:
        if tensor not in values:
            raise InputError(
                f"{self._name}: nothing that is supported gives the tensor '{tensor}'; "
                "export the model without it"
            )
        if isinstance(values[tensor], onnx.TensorProto | onnx.SparseTensorProto):
            try:
                values[tensor] = array_of(values[tensor])
            except Exception as error:  # onnx raises several unrelated kinds
                raise InputError(
                    f"{self._name}: the weights '{tensor}' cannot be read: {error}"
                ) from None
        return values[tensor]

    def _apply(self, proto: onnx.NodeProto, values: MutableMapping[str, Any]) -> Sequence[Any]:
        inputs = [self._value(tensor, values) if tensor else None for tensor in proto.input]
        node = Node(proto, inputs, self._opsets, self.neurons, self.borrowed)
        if node.kind == "If":
            branch = node.attribute("then_branch" if node.constant(0).all() else "else_branch")
            return self.graph(branch, ChainMap({}, values))
        if node.kind not in OPERATORS or proto.domain not in _STANDARD:
            raise UnsupportedError("it is not among the piecewise-linear operators that are known")
        if node.kind != "Where" and any(isinstance(value, Comparison) for value in inputs):
            raise UnsupportedError("it takes a comparison, which jumps")
        if node.kind == "Gemm" and getattr(inputs[0], "ndim", 0) > 2:
            self.flattened.append(proto.output[0])
        self.neurons.tensor = str(proto.output[0])
        result = OPERATORS[node.kind](node)
        results = result if isinstance(result, tuple) else (result,)
        results = tuple(np.asarray(r) if isinstance(r, np.generic) else r for r in results)
        for tensor in results:
            if isinstance(tensor, Affine):
                check_size(tensor.matrix.nnz, what="weights")
                self._check_finite(node, tensor)
        return results

    def _check_finite(self, node: Node, tensor: Affine) -> None:
        if np.isfinite(tensor.matrix.data).all() and np.isfinite(tensor.offset).all():
            return
        for name, value in zip(node.proto.input, node.inputs, strict=True):
            if isinstance(value, np.ndarray) and not np.isfinite(value.astype(float)).all():
                raise InputError(
                    f"{self._place(node.proto)} has NaN or infinite weights in '{name}'; "
                    "the training probably diverged, so train and export the model again"
                )
        raise InputError(
            f"{self._place(node.proto)} gives NaN or infinite weights; look for a division by zero "
            "or a negative variance, such as from a column that is constant in the training data"
        )

    def _place(self, node: onnx.NodeProto) -> str:
        return (
            f"{self._name}: node '{node.name or ''.join(map(str, node.output[:1]))}' "
            f"({node.op_type})"
        )

    def _refusal(self, node: onnx.NodeProto, reason: str, rest: Sequence[onnx.NodeProto]) -> str:
        before = str(node.input[0]) if node.input else "TENSOR"
        cut = f"--cut-at '{before}' (in a problem file, {{file: ..., cut_at: '{before}'}})"
        last = not any(later.op_type in _WEIGHTED for later in rest)
        if "limit" in reason:
            advice = "Use a smaller network"
        elif last and node.op_type in _SQUASHING:
            advice = f"Optimise the logits instead: end the graph before it with {cut}"
        else:
            advice = "Retrain or export the model without it, with activations such as ReLU"
            advice += f"; or end the graph before it with {cut}" if last else ""
        return f"{self._place(node)} cannot be imported: {reason}. {advice}"
