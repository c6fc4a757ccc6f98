"""Operators that only move and copy elements."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise
from operator import itemgetter

import numpy as np

from relumip.importer.node import Node, operator
from relumip.importer.tensor import (
    EVALUATION_MODE,
    OPEN,
    Affine,
    Tensor,
    UnsupportedError,
    as_affine,
    check_size,
    rearrange,
    reshape,
)


@operator("Identity", "Dropout")
def identity(node: Node) -> tuple[Tensor, ...]:
    if node.kind == "Identity":
        return (node.inputs[0],)
    if node.constant(2, default=False).any() and node.constant(1, default=0.5).any():
        raise UnsupportedError(*EVALUATION_MODE)
    return node.inputs[0], np.ones(node.inputs[0].shape, dtype=bool)


@operator("Reshape")
def to_shape(node: Node) -> Tensor:
    tensor, shape = node.inputs[0], node.integers(1, "shape")
    if not node.attribute("allowzero", 0):
        shape = [size or tensor.shape[axis] for axis, size in enumerate(shape)]
    return reshape(tensor, shape)


@operator("Flatten")
def flatten(node: Node) -> Tensor:
    shape, axis = node.inputs[0].shape, node.attribute("axis", 1)
    return reshape(node.inputs[0], (math.prod(shape[:axis]), math.prod(shape[axis:])))


@operator("Squeeze", "Unsqueeze")
def squeeze(node: Node) -> Tensor:
    axes = tuple(node.integers(1, "axes", []))
    if node.kind == "Squeeze":
        return rearrange(partial(np.squeeze, axis=axes or None), node.inputs[0])
    return rearrange(partial(np.expand_dims, axis=axes), node.inputs[0])


@operator("Transpose")
def transpose(node: Node) -> Tensor:
    return rearrange(partial(np.transpose, axes=node.attribute("perm")), node.inputs[0])


@operator("Concat", "ConcatFromSequence")
def concatenate(node: Node) -> Tensor:
    parts = node.inputs if node.kind == "Concat" else node.inputs[0]
    check_size(sum(part.size for part in parts))
    join = np.stack if node.attribute("new_axis", 0) else np.concatenate
    return rearrange(lambda *arrays: join(arrays, node.attribute("axis")), *parts)


@operator("FeatureVectorizer")
def vectorize(node: Node) -> Tensor:
    """Joins the first features of each input, with zeros for those that it lacks."""
    parts = []
    for tensor, width in zip(node.inputs, node.attribute("inputdimensions"), strict=True):
        rows = reshape(tensor, (tensor.shape[0] if tensor.ndim > 1 else 1, -1))
        check_size(rows.shape[0], width)
        zeros = np.zeros((rows.shape[0], max(0, width - rows.shape[1])))
        parts += [rearrange(itemgetter(np.s_[:, :width]), rows), zeros]
    joined = as_affine(rearrange(lambda *arrays: np.hstack(arrays), *parts))
    return replace(joined, dtype=np.dtype(np.float32))


def _pieces(tensor: Tensor, axis: int, lengths: list[int]) -> list[Tensor]:
    if sum(lengths) != tensor.shape[axis]:
        raise ValueError(f"{tensor.shape[axis]} elements cannot be split into {lengths}")
    ends = pairwise(np.cumsum([0, *lengths]))
    return [rearrange(partial(np.take, indices=np.arange(*end), axis=axis), tensor) for end in ends]


def _even_lengths(size: int, length: int) -> list[int]:
    return [min(length, size - start) for start in range(0, size, length)]


@operator("Split")
def split(node: Node) -> tuple[Tensor, ...]:
    tensor, axis = node.inputs[0], node.attribute("axis", 0)
    size, count = tensor.shape[axis], len(node.proto.output)
    lengths = node.integers(1, "split") or [*_even_lengths(size, -(-size // count)), *[0] * count]
    return tuple(_pieces(tensor, axis, lengths[:count]))


@operator("SplitToSequence")
def split_to_sequence(node: Node) -> list[Tensor]:
    tensor, axis, given = node.inputs[0], node.attribute("axis", 0), node.constant(1, default=1)
    lengths = given.tolist() if given.ndim else _even_lengths(tensor.shape[axis], int(given))
    pieces = _pieces(tensor, axis, lengths)
    if node.optional(1) is None and not node.attribute("keepdims", 1):
        return [rearrange(partial(np.squeeze, axis=axis), piece) for piece in pieces]
    return pieces


@operator("SequenceConstruct")
def construct_sequence(node: Node) -> list[Tensor]:
    return node.inputs


@operator("SequenceAt")
def sequence_at(node: Node) -> Tensor:
    return node.inputs[0][node.integers(1)[0]]


@operator("Slice")
def take_slice(node: Node) -> Tensor:
    tensor, starts, ends = node.inputs[0], node.integers(1, "starts"), node.integers(2, "ends")
    axes, steps = (
        node.integers(3, "axes", range(len(starts))),
        node.integers(4, "", [1] * len(starts)),
    )
    slices = [slice(None)] * tensor.ndim
    for start, end, axis, step in zip(starts, ends, axes, steps, strict=True):
        slices[axis] = slice(max(start, -tensor.shape[axis]), end, step)
    return rearrange(lambda array: array[tuple(slices)], tensor)


@operator("Gather", "ArrayFeatureExtractor")
def gather(node: Node) -> Tensor:
    tensor, indices, axis = node.inputs[0], node.constant(1), node.attribute("axis", 0)
    if node.kind == "ArrayFeatureExtractor":
        tensor, indices, axis = rearrange(np.atleast_2d, tensor), indices.ravel(), -1
    check_size(tensor.size / max(1, tensor.shape[axis]), indices.size)
    return rearrange(partial(np.take, indices=indices, axis=axis), tensor)


@operator("Pad")
def pad(node: Node) -> Tensor:
    tensor, pads, mode = (
        node.inputs[0],
        node.integers(1, "pads"),
        node.attribute("mode", "constant"),
    )
    axes = node.integers(3, "", range(tensor.ndim))
    widths = np.zeros((tensor.ndim, 2), dtype=np.int64)
    widths[axes] = np.reshape(pads, (2, len(axes))).T
    check_size(*(tensor.shape + np.maximum(widths, 0).astype(float).sum(axis=1)))
    cropped = tuple(slice(max(0, -before), min(0, after) or None) for before, after in widths)
    filler = node.optional(2)
    if filler is None or not filler.size:
        filler = np.array(node.attribute("value", 0), dtype=tensor.dtype)
    if isinstance(tensor, Affine) and not isinstance(filler, Affine):
        filler = np.maximum(filler.astype(float), -2 * OPEN)  # for a MaxPool, which ignores it

    def padded(array: np.ndarray, value: np.ndarray) -> np.ndarray:
        added = np.maximum(widths, 0)
        if mode == "constant":  # a crop may reach into the other side's padding
            return np.pad(array, added, constant_values=value.ravel()[0])[cropped]
        return np.pad(array[cropped], added, mode)

    return rearrange(padded, tensor, filler)


@operator("Expand")
def expand(node: Node) -> Tensor:
    check_size(*node.integers(1))
    shape = np.broadcast_shapes(node.inputs[0].shape, tuple(node.integers(1)))
    check_size(*shape)
    return rearrange(partial(np.broadcast_to, shape=shape), node.inputs[0])


@operator("Tile")
def tile(node: Node) -> Tensor:
    check_size(node.inputs[0].size, *node.integers(1))
    return rearrange(partial(np.tile, reps=node.integers(1)), node.inputs[0])


@operator("Trilu")
def triangle(node: Node) -> Tensor:
    tensor, (diagonal,) = node.inputs[0], node.integers(1, default=0)
    rows, columns = np.indices(tensor.shape[-2:])
    kept = columns - rows >= diagonal if node.attribute("upper", 1) else columns - rows <= diagonal
    return rearrange(partial(np.where, kept), tensor, np.zeros((), tensor.dtype))


@operator(
    "GatherElements", "GatherND", "Compress", "DepthToSpace", "SpaceToDepth", "ReverseSequence"
)
def moved(node: Node) -> Tensor:
    tensor, others = node.inputs[0], [node.constant(i) for i in range(1, len(node.inputs))]
    if node.kind == "GatherND":
        depth = node.attribute("batch_dims", 0) + others[0].shape[-1]
        check_size(others[0].size, *tensor.shape[depth:])
    return rearrange(lambda array: node.reference()(array, *others)[0], tensor)


@operator("ScatterND", "ScatterElements")
def scatter(node: Node) -> Tensor:
    if node.attribute("reduction", "none") != "none":
        raise UnsupportedError("its reduction is not supported")
    run, indices = node.reference(), node.constant(1)
    return rearrange(lambda old, new: run(old, indices, new)[0], node.inputs[0], node.inputs[2])
