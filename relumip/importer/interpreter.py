"""Walks a graph, with each tensor a constant or an affine function of the activations so far."""

from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
from scipy import sparse

import relumip.importer.operators  # noqa: F401
from relumip.errors import InputError, argument
from relumip.importer.advice import STANDARD_DOMAINS, advice, unsupported
from relumip.importer.formulas import Formula, formula_of, start
from relumip.importer.graph import initializers, opsets_of, reads
from relumip.importer.imported import Port
from relumip.importer.neurons import Neurons
from relumip.importer.node import OPERATORS, Node, array_of
from relumip.importer.operators.jumps import Jump, jump_error, with_jumps
from relumip.importer.recognition import EXACT, recognised
from relumip.importer.rounding import SINGLE, Rounding
from relumip.importer.tensor import (
    Affine,
    Refused,
    UnsupportedError,
    as_affine,
    check_size,
    rearrange,
)
from relumip.network.ir import Network

_MANTISSA_BITS = {"float16": 11, "bfloat16": 8, "float32": 24}
#: In any type, onnxruntime rounds these operators' results or constants to float32.
_IN_FLOAT32 = ("Celu", "Gelu", "HardSwish", "Selu", "Shrink")
#: The first operand of which these operators need only the shape or the number type.
_UNREAD_FROM = {"CastLike": 1, "Shape": 0, "Size": 0}


@dataclass(frozen=True, eq=False)
class Interpretation:
    """`roundoff` is that of the coarsest number type."""

    network: Network
    outputs: tuple[Port, ...]
    roundoff: float
    rounding: Rounding
    #: The rank of each Gemm's first operand, by the Gemm's output.
    gemm_ranks: dict[str, int]
    #: The operators that ONNX's reference evaluator computed.
    borrowed: tuple[str, ...]


def interpret(
    model: onnx.ModelProto, name: str, inputs: Sequence[Port], batch: int
) -> Interpretation:
    """The function of one sample, when the graph is given `batch` and the others are all zero."""
    n_inputs = sum(port.n_free for port in inputs)
    walk = _Walk(model, name, Neurons(n_inputs, batch))
    values: dict[str, Any] = {}
    first = 0
    for port in inputs:
        values[port.name] = walk.noted(_input(port, first, n_inputs, batch))
        first += port.n_free
    with np.errstate(all="ignore"):
        results = walk.graph(model.graph, values)
    outputs, samples = [], []
    for end, result in zip(model.graph.output, results, strict=True):
        if isinstance(result, Jump):
            error = jump_error(result)
            raise InputError(
                f"{name}: its output '{end.name}' cannot be imported: {error}. {error.remedy}; or "
                f"end the graph before that with {argument('cut_at')}"
            )
        if not isinstance(result, Affine | np.ndarray) or result.dtype.kind in "OUS":
            raise InputError(
                f"{name}: its output '{end.name}' is not a tensor of numbers; end the graph "
                f"before that with {argument('cut_at')}"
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
    network, rounding = walk.neurons.network(name, joined)
    roundoff, borrowed = 2.0**-walk.bits, tuple(sorted(walk.borrowed))
    return Interpretation(network, tuple(outputs), roundoff, rounding, walk.gemm_ranks, borrowed)


def _input(port: Port, first: int, n_inputs: int, batch: int) -> Affine | np.ndarray:
    """Its free elements are the network's inputs from `first` on, and its categories constants."""
    shape = (batch, *port.shape[1:]) if batch > 1 else port.shape
    dtype = np.dtype(onnx.helper.tensor_dtype_to_np_dtype(port.element_type))
    constants = port.filled(np.zeros((batch, port.n_free), dtype))
    if not port.n_free:
        return constants.reshape(shape)
    ones = np.ones(port.n_free), (port.free, first + np.arange(port.n_free))
    matrix = sparse.csr_array(ones, shape=(port.size * batch, n_inputs))
    return Affine.exact(shape, matrix, constants.astype(float).ravel(), dtype)


class _Walk:
    def __init__(self, model: onnx.ModelProto, name: str, neurons: Neurons) -> None:
        self.neurons, self.bits = neurons, 53
        self.gemm_ranks: dict[str, int] = {}
        self.borrowed: set[str] = set()
        self._name = name
        self._formulas: dict[str, Formula | None] = {}
        self._opsets = opsets_of(model)

    def noted(self, value: Any) -> Any:
        """Take note of a tensor's number type."""
        if isinstance(value, Affine):
            self.bits = min(self.bits, _MANTISSA_BITS.get(value.dtype.name, 53))
        return value

    def graph(self, graph: onnx.GraphProto, values: MutableMapping[str, Any]) -> list[Any]:
        """The values of a graph's outputs. A tensor is let go after its last use."""
        values.update(initializers(graph))
        last_use = {tensor: i for i, node in enumerate(graph.node) for tensor in reads(node)}
        last_use.update((end.name, -1) for end in graph.output)
        for i, node in enumerate(graph.node):
            try:
                results = self._results(graph, i, values)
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
                        self._formulas.pop(tensor, None)
        ends = [self._value(end.name, values) for end in graph.output]
        for end in ends:
            if isinstance(end, Refused):
                raise self._refusal(end)
        return ends

    def _results(
        self, graph: onnx.GraphProto, at: int, values: MutableMapping[str, Any]
    ) -> Sequence[Any]:
        """Each node is lowered on its own. If it ends the spelling of an activation, one layer
        takes the place of its result, and the layers of the steps before are left unused."""
        proto = graph.node[at]
        inputs = [self._value(tensor, values) if tensor else None for tensor in proto.input]
        node = Node(proto, inputs, self._opsets, self.neurons, self.borrowed)
        formula = self._formula(node)
        needed = inputs[: _UNREAD_FROM.get(node.kind)]
        refused = next((value for value in needed if isinstance(value, Refused)), None)
        if refused is None:
            try:
                results = self._apply(node, values)
            except UnsupportedError as error:
                operand = next((t for t in proto.input if isinstance(values.get(t), Affine)), "")
                advised = UnsupportedError(str(error), advice(error, graph.node, at, operand))
                refused = Refused(proto, advised, (), np.dtype(float))
        if refused is not None:
            if formula is None:
                raise self._refusal(refused)
            results = [replace(refused, shape=formula.shape, dtype=formula.dtype)]
        if formula is None:
            return results
        formula.value = results[0]
        self.neurons.tensor = str(proto.output[0])
        if match := recognised(formula, max(2.0**-self.bits, SINGLE)):
            formula.value = match.lowered(self.neurons, formula.dtype)
            if match.misfit > EXACT:
                self.bits = min(self.bits, _MANTISSA_BITS["float32"])
        self._formulas[proto.output[0]] = formula
        return [formula.value]

    def _formula(self, node: Node) -> Formula | None:
        if node.proto.domain not in STANDARD_DOMAINS:
            return None
        for tensor, value in zip(node.proto.input, node.inputs, strict=True):
            known = self._formulas.get(tensor)
            if known is None or known.value is not value:
                self._formulas[tensor] = start(value)
        return formula_of(node, [self._formulas[tensor] for tensor in node.proto.input])

    def _refusal(self, value: Refused) -> InputError:
        return InputError(
            f"{self._place(value.source)} cannot be imported: {value.error}. {value.error.remedy}"
        )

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

    def _apply(self, node: Node, values: MutableMapping[str, Any]) -> Sequence[Any]:
        proto, inputs = node.proto, node.inputs
        if node.kind == "If":
            branch = node.attribute("then_branch" if node.constant(0).all() else "else_branch")
            return self.graph(branch, ChainMap({}, values))
        if node.kind not in OPERATORS or proto.domain not in STANDARD_DOMAINS:
            raise unsupported(proto)
        self.neurons.tensor = str(proto.output[0])
        jumps = any(isinstance(value, Jump) for value in inputs)
        result = with_jumps(node) if jumps else OPERATORS[node.kind](node)
        if node.kind == "Gemm":
            self.gemm_ranks[proto.output[0]] = node.inputs[0].ndim
        if node.kind in _IN_FLOAT32:
            self.bits = min(self.bits, _MANTISSA_BITS["float32"])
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
