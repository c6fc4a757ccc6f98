"""Finds the inputs that hold a category: texts, and numbers that an encoder reads.

An encoder jumps from one category to the next, so such an input is never a variable. The model is
imported once for each choice of categories, as a network of its other inputs.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import onnx

from relumip import limits
from relumip.errors import InputError
from relumip.importer.advice import CATEGORIES
from relumip.importer.graph import opsets_of
from relumip.importer.imported import Category, Choice, Port
from relumip.importer.neurons import Neurons
from relumip.importer.node import OPERATORS, Node, array_of
from relumip.importer.operators.encoders import ENCODERS, keys_of

#: Operators that hand on the elements of their first operand, or of all if they are a Concat.
_MOVES = (
    *("ArrayFeatureExtractor", "Concat", "Flatten", "Gather", "Identity", "Reshape", "Slice"),
    *("Split", "Squeeze", "Transpose", "Unsqueeze"),
)


def find_categories(
    model: onnx.ModelProto, place: str, ports: Sequence[Port]
) -> tuple[Category, ...]:
    has_text = any(port.element_type == onnx.TensorProto.STRING for port in ports)
    if not has_text and not any(node.op_type in ENCODERS for node in model.graph.node):
        return ()
    if sum(port.size for port in ports) > limits.NEURONS:
        raise InputError(f"{place}: the graph has over {limits.NEURONS:,} inputs, the limit")
    lists: dict[int, list[list[Choice]]] = defaultdict(list)
    for positions, keys in _encoded(model, ports):
        for position in np.unique(positions).tolist():
            lists[position].append(keys)
    found: list[Category] = []
    first = 0
    for port in ports:
        is_text = port.element_type == onnx.TensorProto.STRING
        for i in range(port.size):
            known = _known(lists.get(first + i, []), is_text)
            if known or is_text:
                name = port.name if port.size == 1 else f"{port.name}[{i}]"
                found.append(Category(first + i, name, known, is_text))
        first += port.size
    if has_text and not any(category.known for category in found if category.is_text):
        name = next(category.name for category in found if category.is_text)
        raise InputError(
            f"{place}: the input '{name}' holds text, but no one-hot or label encoder reads it. "
            + CATEGORIES
        )
    if len(found) == first:
        raise InputError(
            f"{place}: every input is a category, so the model is a table of its predictions; "
            "write those to a file, and read it as a parameter"
        )
    return tuple(found)


def with_choices(
    ports: Sequence[Port], categories: Sequence[Category], choices: Sequence[Choice]
) -> list[Port]:
    chosen = {category.position: c for category, c in zip(categories, choices, strict=True)}
    fixed, first = [], 0
    for port in ports:
        own = tuple((at - first, c) for at, c in chosen.items() if 0 <= at - first < port.size)
        fixed.append(replace(port, fixed=own))
        first += port.size
    return fixed


def _known(lists: Sequence[list[Choice]], is_text: bool) -> tuple[Choice, ...]:
    """The longest list comes first. An imputer's has only its mark for a missing value."""
    keys = (key for keys in sorted(lists, key=len, reverse=True) for key in keys)
    if is_text:
        return tuple(dict.fromkeys(key for key in keys if isinstance(key, str) and key))
    return tuple(dict.fromkeys(k for k in keys if not isinstance(k, str) and math.isfinite(k)))


def _encoded(
    model: onnx.ModelProto, ports: Sequence[Port]
) -> Iterator[tuple[np.ndarray, list[Choice]]]:
    """For each encoder of the graph's own inputs, their flattened positions and its keys.

    The positions go through the graph in place of the values. A trail that is lost does no harm:
    the import then meets an encoder of a variable, and refuses it.
    """
    opsets = opsets_of(model)
    constants: dict[str, np.ndarray] = {}
    for tensor in model.graph.initializer:
        if tensor.data_type in (onnx.TensorProto.INT32, onnx.TensorProto.INT64):
            with contextlib.suppress(Exception):  # the import says what is wrong with it
                constants[tensor.name] = array_of(tensor)
    ends = np.cumsum([port.size for port in ports])
    trails = {
        port.name: np.arange(end - port.size, end).reshape(port.shape)
        for port, end in zip(ports, ends, strict=True)
    }
    neurons = Neurons(1, 1)
    for proto in model.graph.node:
        inputs = [trails.get(name, constants.get(name)) for name in proto.input]
        node = Node(proto, inputs, opsets, neurons, set())
        followed = [name in trails for name in proto.input]
        with contextlib.suppress(Exception):  # likewise
            if node.kind == "Constant":
                constants[proto.output[0]] = OPERATORS[node.kind](node)
            elif node.kind in ENCODERS and followed[0]:
                yield trails[proto.input[0]], keys_of(node)
            elif node.kind == "Cast" and followed[0]:
                trails[proto.output[0]] = trails[proto.input[0]]
            elif node.kind == "Where" and followed == [False, False, True]:  # an imputer
                trails[proto.output[0]] = trails[proto.input[2]]
            elif node.kind in _MOVES and followed[0] and _moves_only(node.kind, followed):
                moved = OPERATORS[node.kind](node)
                results = moved if isinstance(moved, tuple) else (moved,)
                trails.update(zip(proto.output, results, strict=False))


def _moves_only(kind: str, followed: Sequence[bool]) -> bool:
    """Whether positions are neither mixed with constants nor taken for indices."""
    return all(followed) if kind == "Concat" else not any(followed[1:])
