"""Copies of a model that mean the same, for where onnxruntime cannot run the model itself.

Each function changes its model in place, and says what it did: "" if there was nothing to do.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from relumip.importer.operators.products import GEMM_OF_ANY_RANK

_TYPES = onnx.TensorProto
_OTHER_REALS = (_TYPES.DOUBLE, _TYPES.FLOAT16, _TYPES.BFLOAT16)
#: onnxruntime has kernels for all of this opset's forms.
_SETTLED_OPSET = 13
#: Steps from x to y, each a result, an operator and its operands. The first give 1 in x's type.
_ONE = (("zero", "Sub", "x", "x"), ("one", "Exp", "zero"))
_WRITTEN_OUT: dict[str, tuple[tuple[str, ...], ...]] = {
    "Erfc": (("t", "Erf", "x"), ("y", "Sub", "one", "t")),
    "Expm1": (("t", "Exp", "x"), ("y", "Sub", "t", "one")),
    "Log1p": (("t", "Add", "one", "x"), ("y", "Log", "t")),
}


def with_plain_gemms(model: onnx.ModelProto, ranks: Mapping[str, int]) -> str:
    """Leave no Gemm but on matrices. `ranks` has each one's first operand's, by its output."""
    opset, change = _standard(model).version, ""
    for graph in list(_graphs(model.graph))[::-1]:  # a node is copied with its subgraphs
        nodes = []
        for node in graph.node:
            rank = ranks.get(node.output[0], 2)
            if node.op_type == "Gemm" and opset >= GEMM_OF_ANY_RANK:
                nodes += _as_matmul(node, rank)
                change = "with MatMul for Gemm"
            elif node.op_type == "Gemm" and rank > 2:
                flat = f"{node.output[0]}/flattened"
                nodes += [helper.make_node("Flatten", node.input[:1], [flat]), node]
                node.input[0] = flat
                change = "with a Flatten put before Gemm"
            else:
                nodes.append(node)
        _replace_nodes(graph, nodes)
    return change


def _as_matmul(gemm: onnx.NodeProto, rank: int) -> list[onnx.NodeProto]:
    """`alpha * A' @ B' + beta * C`"""
    given = {attribute.name: helper.get_attribute_value(attribute) for attribute in gemm.attribute}
    nodes: list[onnx.NodeProto] = []

    def emit(kind: str, *inputs: str, **attributes: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"{gemm.output[0]}/{len(nodes)}"]))
        nodes[-1].attribute.extend(helper.make_attribute(*pair) for pair in attributes.items())
        return nodes[-1].output[0]

    def scaled(tensor: str, name: str) -> str:
        factor = emit("Constant", value_float=given.get(name, 1.0))
        return emit("Mul", tensor, emit("CastLike", factor, tensor))

    first, second, bias = [*gemm.input, ""][:3]
    if given.get("transA") and rank > 1:
        first = emit("Transpose", first, perm=[*range(rank - 2), rank - 1, rank - 2])
    if given.get("transB"):
        second = emit("Transpose", second)
    product = scaled(emit("MatMul", first, second), "alpha")
    if bias and given.get("beta", 1.0):
        emit("Add", product, scaled(bias, "beta"))
    nodes[-1].output[0] = gemm.output[0]
    return nodes


def with_standard_functions(model: onnx.ModelProto) -> str:
    """Write out Erfc, Expm1 and Log1p. ONNX has none, but TensorFlow's exporter leaves them in."""
    kinds = set()
    for graph in list(_graphs(model.graph))[::-1]:
        nodes = []
        for node in graph.node:
            if node.op_type not in _WRITTEN_OUT:
                nodes.append(node)
                continue
            kinds.add(node.op_type)
            names = {"x": node.input[0], "y": node.output[0]}
            names |= {name: f"{node.output[0]}/{name}" for name in ("zero", "one", "t")}
            for result, kind, *operands in (*_ONE, *_WRITTEN_OUT[node.op_type]):
                nodes.append(helper.make_node(kind, [names[o] for o in operands], [names[result]]))
        _replace_nodes(graph, nodes)
    return f"with {' and '.join(sorted(kinds))} written out" if kinds else ""


def in_oldest_opset(model: onnx.ModelProto) -> str:
    """Declare the oldest opset in which each of the model's operators has today's definition."""
    declared = _standard(model)
    if declared.version > onnx.defs.onnx_opset_version():
        return ""
    kinds = {
        node.op_type
        for graph in _graphs(model.graph)
        for node in graph.node
        if node.domain in ("", "ai.onnx") and onnx.defs.has(node.op_type, declared.version)
    }
    versions = [onnx.defs.get_schema(kind, declared.version).since_version for kind in kinds]
    oldest = max([_SETTLED_OPSET, *versions])
    if oldest >= declared.version:
        return ""
    declared.version = oldest
    return f"as opset {oldest}"


def in_float32(model: onnx.ModelProto) -> str:
    """Make every real number a float32, the one type for which onnxruntime has all operators."""
    changed = False
    for graph in _graphs(model.graph):
        attributes = [attribute for node in graph.node for attribute in node.attribute]
        tensors = [*graph.initializer, *(sparse.values for sparse in graph.sparse_initializer)]
        tensors += [tensor for a in attributes for tensor in (a.t, a.sparse_tensor.values)]
        for tensor in tensors:
            if tensor.data_type in _OTHER_REALS:
                with np.errstate(all="ignore"):
                    values = numpy_helper.to_array(tensor).astype(np.float32)
                tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))
                changed = True
        for attribute in attributes:
            if attribute.name in ("to", "dtype") and attribute.i in _OTHER_REALS:
                attribute.i = _TYPES.FLOAT
                changed = True
        for value in (*graph.input, *graph.output, *graph.value_info):
            if value.type.tensor_type.elem_type in _OTHER_REALS:
                value.type.tensor_type.elem_type = _TYPES.FLOAT
                changed = True
    return "in float32" if changed else ""


def _replace_nodes(graph: onnx.GraphProto, nodes: list[onnx.NodeProto]) -> None:
    """Some may be the graph's own, so they are copied in before the old ones go."""
    n_old = len(graph.node)
    graph.node.extend(nodes)
    del graph.node[:n_old]


def _standard(model: onnx.ModelProto) -> onnx.OperatorSetIdProto:
    imports = (entry for entry in model.opset_import if entry.domain in ("", "ai.onnx"))
    return next(imports, onnx.OperatorSetIdProto())


def _graphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    yield graph
    for node in graph.node:
        for attribute in node.attribute:
            if attribute.HasField("g"):
                yield from _graphs(attribute.g)
