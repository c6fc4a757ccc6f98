"""Convolutions and pools. Their matrices stay sparse."""

import math
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Indices
from relumip.importer.node import Node, operator
from relumip.importer.tensor import (
    OPEN,
    Tensor,
    UnsupportedError,
    add,
    as_affine,
    check_size,
    like,
    reshape,
)

_ONLY_PADDING = "one of its windows lies wholly in the padding", "Export it with less padding"


@dataclass(frozen=True, eq=False)
class Windows:
    """For each window and each of its taps, the position in one channel, or -1 in the padding.

    `n_padded` counts each window's taps within the input and its declared padding.
    """

    shape: tuple[int, ...]
    taps: Indices
    n_padded: Indices


def _windows(node: Node, sizes: tuple[int, ...], kernel: tuple[int, ...]) -> Windows:
    rank = len(sizes)
    strides, dilations = (node.attribute(name) or [1] * rank for name in ("strides", "dilations"))
    pads, mode = node.attribute("pads") or [0] * 2 * rank, node.attribute("auto_pad", "NOTSET")
    shape, taps, n_padded = [], np.zeros((1, 1), dtype=np.int64), np.ones(1, dtype=np.int64)
    for axis, (size, length) in enumerate(zip(sizes, kernel, strict=True)):
        stride, span = strides[axis], (length - 1) * dilations[axis] + 1
        before, after = (0, 0) if mode == "VALID" else (pads[axis], pads[rank + axis])
        if mode.startswith("SAME"):
            padding = max(0, (-(-size // stride) - 1) * stride + span - size)
            before = padding // 2 if mode == "SAME_UPPER" else padding - padding // 2
            after = padding - before
        room = size + before + after - span
        count = room // stride + 1
        if node.attribute("ceil_mode", 0) and room % stride and count * stride < size + before:
            count += 1
        if count < 1:
            raise ValueError(f"a window of {span} does not fit in {size} elements")
        check_size(taps.size, count, length, what="weights")
        along = np.arange(count)[:, None] * stride - before + np.arange(length) * dilations[axis]
        taps = _with_axis(taps, along, size)
        n_padded = np.outer(n_padded, (along < size + after).sum(axis=1)).ravel()
        shape.append(count)
    return Windows(tuple(shape), taps, n_padded)


def _with_axis(taps: Indices, along: Indices, size: int) -> Indices:
    """The taps of windows with one more axis, of `size` elements, on which theirs are `along`."""
    earlier, own = taps[:, None, :, None], along[None, :, None, :]
    joined = np.where((earlier >= 0) & (own >= 0) & (own < size), earlier * size + own, -1)
    return joined.reshape(len(taps) * len(along), -1)


def _transposed_windows(
    node: Node, sizes: tuple[int, ...], kernel: tuple[int, ...]
) -> tuple[tuple[int, ...], Indices]:
    """The shape and the taps of a ConvTranspose, in which tap k takes input i to the output
    `i * stride + k * dilation - before`."""
    rank = len(sizes)
    strides, dilations = (node.attribute(name) or [1] * rank for name in ("strides", "dilations"))
    pads, mode = node.attribute("pads") or [0] * 2 * rank, node.attribute("auto_pad", "NOTSET")
    extras, wanted = node.attribute("output_padding") or [0] * rank, node.attribute("output_shape")
    shape, taps = [], np.zeros((1, 1), dtype=np.int64)
    for axis, (size, length) in enumerate(zip(sizes, kernel, strict=True)):
        stride = strides[axis]
        full = (size - 1) * stride + (length - 1) * dilations[axis] + 1 + extras[axis]
        if wanted or mode.startswith("SAME"):
            count = wanted[axis - rank] if wanted else min(size * stride, full)
            padding = max(0, full - count)
            before = padding // 2 if mode == "SAME_UPPER" else padding - padding // 2
        else:
            before, after = (0, 0) if mode == "VALID" else (pads[axis], pads[rank + axis])
            count = full - before - after
        if count < 1:
            raise ValueError(f"its padding leaves nothing of {full} elements")
        check_size(taps.size, count, length, what="weights")
        reached = np.arange(count)[:, None] + before - np.arange(length) * dilations[axis]
        taps = _with_axis(taps, np.where(reached % stride, -1, reached // stride), size)
        shape.append(count)
    return tuple(shape), taps


def _in_channels(tensor: Tensor, taps: Indices) -> Indices:
    """The taps as positions in the tensor, by sample, channel, window and tap."""
    check_size(*tensor.shape[:2], taps.size, what="weights")
    starts = np.arange(0, tensor.size, math.prod(tensor.shape[2:]))
    return np.where(taps >= 0, starts.reshape(*tensor.shape[:2], 1, 1) + taps, -1)


@operator("Conv", "ConvTranspose")
def convolve(node: Node) -> Tensor:
    tensor, kernels = as_affine(node.inputs[0]), node.constant(1)
    groups, window = node.attribute("group", 1), kernels.shape[2:]
    if node.kind == "Conv":
        windows = _windows(node, tensor.shape[2:], window)
        sizes, taps = windows.shape, windows.taps
    else:
        sizes, taps = _transposed_windows(node, tensor.shape[2:], window)
        # Within each group, these kernels come by input channel first.
        by_group = kernels.reshape(groups, -1, *kernels.shape[1:]).swapaxes(1, 2)
        kernels = by_group.reshape(-1, *by_group.shape[2:])
    (n_windows, n_taps), n_samples = taps.shape, tensor.shape[0]
    shape, depth = (n_samples, len(kernels), *sizes), kernels.shape[1]
    check_size(*shape)
    # The axes are: sample, group, kernel, channel, window, tap.
    sources = _in_channels(tensor, taps).reshape(n_samples, groups, 1, depth, n_windows, n_taps)
    targets = np.arange(math.prod(shape)).reshape(n_samples, groups, -1, 1, n_windows, 1)
    weights = kernels.reshape(groups, -1, depth, 1, n_taps)
    result: Tensor = tensor.mapped(shape, targets, sources, weights)
    bias = node.optional(2)
    if node.kind == "ConvTranspose":
        result = like(result, node.inputs[0])
    return result if bias is None else add(result, reshape(bias, (-1, *[1] * len(sizes))))


@operator("AveragePool", "MaxPool")
def pool(node: Node) -> Tensor:
    tensor = as_affine(node.inputs[0])
    windows = _windows(node, tensor.shape[2:], node.attribute("kernel_shape"))
    shape, sources = (*tensor.shape[:2], *windows.shape), _in_channels(tensor, windows.taps)
    counts = (windows.taps >= 0).sum(axis=1)
    if node.attribute("count_include_pad", 0):
        counts = windows.n_padded
    if not counts.all():
        raise UnsupportedError(*_ONLY_PADDING)
    if node.kind == "AveragePool":
        targets = np.arange(math.prod(shape)).reshape(*sources.shape[:3], 1)
        return tensor.mapped(shape, targets, sources, 1 / counts[:, None])
    present = (sources >= 0) & (tensor.varying | (tensor.offset > -OPEN))[sources]
    if not present.any(axis=-1).all():
        raise UnsupportedError(*_ONLY_PADDING)
    filled = np.where(present, sources, np.where(present, sources, -1).max(axis=-1, keepdims=True))
    return reshape(node.neurons.largest(tensor.take(filled)), shape)
