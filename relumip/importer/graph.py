"""Makes an ONNX graph ready to be walked: flat, sorted and no larger than needed."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import onnx

from relumip import limits
from relumip.errors import InputError, suggestion

#: Operators that only hand on a class label, and which of their inputs that is.
_CARRIERS = dict.fromkeys(["Cast", "Flatten", "Identity", "LabelEncoder", "Reshape", "Squeeze"], 0)
_CARRIERS |= {"ArrayFeatureExtractor": 1, "Gather": 1}


def normalised(source: onnx.ModelProto, name: str, cut_at: str | None) -> onnx.ModelProto:
    """A copy with functions inlined, only the nodes that its outputs need, and no declared shapes
    but the inputs'. With `cut_at`, that tensor is the one output."""
    if _expanded_size(source, name) > limits.GRAPH_NODES:
        raise InputError(f"{name}: the graph has over {limits.GRAPH_NODES:,} nodes, the limit")
    model = _inlined(source, name)
    graph = model.graph
    outputs = [output.name for output in graph.output]
    if cut_at is not None:
        tensors = [tensor for node in graph.node for tensor in node.output]
        if cut_at not in tensors:
            hint = suggestion(cut_at, tensors) or f" The last are: {', '.join(tensors[-5:])}."
            raise InputError(f"{name}: there is no tensor '{cut_at}' to cut at.{hint}")
        outputs = [cut_at]
    weights = initializers(graph)
    inputs = [value for value in graph.input if value.name not in weights]
    outputs = _scores(_needed(graph.node, outputs, name), outputs, {value.name for value in inputs})
    nodes = _needed(graph.node, outputs, name)
    ends = [onnx.ValueInfoProto(name=output) for output in outputs]
    flat = onnx.helper.make_graph(nodes, "graph", inputs, ends, graph.initializer)
    flat.sparse_initializer.extend(graph.sparse_initializer)
    version = min(max(model.ir_version, 4), 10)
    return onnx.helper.make_model(flat, opset_imports=model.opset_import, ir_version=version)


def initializers(graph: onnx.GraphProto) -> dict[str, onnx.TensorProto | onnx.SparseTensorProto]:
    """The tensors that are stored in a graph, by their names."""
    dense = {tensor.name: tensor for tensor in graph.initializer}
    return dense | {tensor.values.name: tensor for tensor in graph.sparse_initializer}


def opsets_of(model: onnx.ModelProto) -> dict[str, int]:
    """The version of each domain. The standard one, which has two names, is the empty text."""
    return {entry.domain.removesuffix("ai.onnx"): entry.version for entry in model.opset_import}


def reads(node: onnx.NodeProto) -> set[str]:
    """The tensors that a node takes, itself or in its subgraphs."""
    names = set(node.input)
    for attribute in node.attribute:
        names.update(*map(reads, attribute.g.node), (end.name for end in attribute.g.output))
    return names - {""}


def _scores(nodes: Sequence[onnx.NodeProto], outputs: list[str], inputs: set[str]) -> list[str]:
    """A classifier's outputs without its labels, which jump, and with no ZipMap around the rest."""
    varying = set(inputs)
    labels: set[str] = set()
    unzipped: dict[str, str] = {}
    for node in nodes:
        if node.op_type in ("Shape", "Size") or not varying & reads(node):
            continue
        varying.update(node.output)
        carried = node.input[_CARRIERS[node.op_type] :][:1] if node.op_type in _CARRIERS else []
        if node.op_type in ("ArgMax", "Binarizer", "LinearClassifier") or labels & set(carried):
            labels.update(node.output[:1])
        elif node.op_type == "ZipMap":
            unzipped.update(zip(node.output, node.input, strict=False))
    return [unzipped.get(output, output) for output in outputs if output not in labels] or outputs


def _expanded_size(model: onnx.ModelProto, name: str) -> int:
    functions = {(f.domain, f.name, f.overload): f for f in model.functions}

    def count(nodes: Iterable[onnx.NodeProto], depth: int) -> int:
        if depth > limits.NESTING:
            raise InputError(f"{name}: its functions nest over {limits.NESTING} deep, the limit")
        return sum(
            called((node.domain, node.op_type, node.overload), depth)
            + sum(count(a.g.node, depth + 1) for a in node.attribute if a.g.node)
            for node in nodes
        )

    @cache
    def called(key: tuple[str, str, str], depth: int) -> int:
        return 1 + count(functions[key].node, depth + 1) if key in functions else 1

    return count(model.graph.node, 0)


def _inlined(model: onnx.ModelProto, name: str) -> onnx.ModelProto:
    if not model.functions:
        return model
    from onnx.inliner import inline_local_functions

    complete = onnx.ModelProto()
    complete.CopyFrom(model)
    functions = {(f.domain, f.name, f.overload): f for f in complete.functions}
    # The inliner knows nothing of a function's default attributes.
    for node in [*complete.graph.node, *(n for f in complete.functions for n in f.node)]:
        if function := functions.get((node.domain, node.op_type, node.overload)):
            given = {attribute.name for attribute in node.attribute}
            node.attribute.extend(a for a in function.attribute_proto if a.name not in given)
    try:
        return inline_local_functions(complete, convert_version=True)
    except Exception as error:  # onnx raises several unrelated kinds
        raise InputError(f"{name}: its local functions cannot be expanded ({error})") from None


def _needed(nodes: Sequence[onnx.NodeProto], outputs: list[str], name: str) -> list[onnx.NodeProto]:
    """The nodes that `outputs` depend on, each after its sources and else in the file's order."""
    maker = {tensor: i for i, node in enumerate(nodes) for tensor in node.output}
    sources: dict[int, set[int]] = {}
    users = defaultdict(list)
    stack = [maker[output] for output in outputs if output in maker]
    while stack:
        if (i := stack.pop()) not in sources:
            sources[i] = {maker[tensor] for tensor in reads(nodes[i]) if tensor in maker}
            stack.extend(sources[i])
            for source in sources[i]:
                users[source].append(i)
    ready, order = sorted(i for i in sources if not sources[i]), []
    while ready:
        order.append(i := heapq.heappop(ready))
        for user in users[i]:
            sources[user].remove(i)
            if not sources[user]:
                heapq.heappush(ready, user)
    if len(order) < len(sources):
        raise InputError(f"{name}: the graph has a cycle; export the model again")
    return [nodes[i] for i in order]
