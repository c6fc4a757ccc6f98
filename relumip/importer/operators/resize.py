"""Resize and Upsample: each axis is resampled by a matrix, and these act together."""

import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask
from relumip.importer.node import Node, operator
from relumip.importer.tensor import Affine, Tensor, add, as_affine, check_size, like

#: The first opset with coordinate modes. Before it, coordinates are asymmetric.
_MODERN = 11


@dataclass(frozen=True)
class _Axis:
    """`size` elements become `length`. `start` and `end` are the shares of it that a crop keeps."""

    size: int
    length: int
    scale: float
    start: float = 0.0
    end: float = 1.0

    @property
    def changes(self) -> bool:
        return self != _Axis(self.size, self.size, 1.0)


@dataclass(frozen=True, eq=False)
class _Sampling:
    """Each new element of an axis is its row of `weights` times the old ones at its `taps`.

    One that is not `inside` the input has weights of zero.
    """

    taps: Indices
    weights: Floats
    inside: Mask


@operator("Resize", "Upsample")
def resize(node: Node) -> Tensor:
    tensor, axes = as_affine(node.inputs[0]), _axes(node)
    shape = tuple(axis.length for axis in axes)
    check_size(*shape)
    samplings = [_sampling(node, axis) for axis in axes]
    matrix = _together(samplings, tensor.shape)
    result = tensor.mapped(shape, matrix.row, matrix.col, matrix.data)
    if node.attribute("mode", "nearest") != "nearest":
        # A runtime rounds each coordinate, which is up to its axis's size, and so each weight.
        reach = sum(axis.size for axis in axes if axis.changes)
        every_tap = [replace(s, weights=np.ones(s.taps.shape)) for s in samplings]
        near = _together(every_tap, tensor.shape)
        result = _with_sizes_of(tensor.mapped(shape, near.row, near.col, reach), result)
    inside = reduce(np.logical_and.outer, [sampling.inside for sampling in samplings])
    filler = np.where(inside, 0.0, node.attribute("extrapolation_value", 0.0))
    return like(add(result, filler), node.inputs[0])


def _together(samplings: list[_Sampling], shape: tuple[int, ...]) -> sparse.coo_array:
    """The Kronecker product. Digests rest on the order of its sums: by axis, then by tap."""
    check_size(*(max(s.taps.size, size) for s, size in zip(samplings, shape, strict=True)))
    matrix = sparse.eye_array(math.prod(shape), format="csr")
    for axis, sampling in enumerate(samplings):
        positions = np.arange(matrix.shape[0]).reshape(
            -1, shape[axis], math.prod(shape[axis + 1 :])
        )
        # The axes are: the earlier ones, this one, the later ones, tap.
        columns = positions[:, sampling.taps].swapaxes(2, 3)
        weights = np.broadcast_to(sampling.weights[:, None], columns.shape)
        starts = np.arange(0, columns.size + 1, columns.shape[-1])
        parts = weights.ravel(), columns.ravel(), starts
        matrix = sparse.csr_array(parts, shape=(len(starts) - 1, matrix.shape[0])) @ matrix
    return matrix.tocoo()


def _with_sizes_of(other: Affine, tensor: Affine) -> Affine:
    return replace(tensor, terms=tensor.terms + other.terms, bulk=tensor.bulk + other.bulk)


def _axes(node: Node) -> list[_Axis]:
    shape = node.inputs[0].shape
    chosen = node.attribute("axes", range(len(shape)))
    before = np.array([shape[axis] for axis in chosen])
    lengths = node.integers(3)
    if not lengths:
        scales = node.constant(2 if node.opset >= _MODERN else 1, "scales").astype(np.float32)
        lengths = np.floor(before.astype(np.float32) * scales)
    else:
        scales = lengths / before
        policy = node.attribute("keep_aspect_ratio_policy", "stretch")
        if policy != "stretch":
            scales[:] = scales.min() if policy == "not_larger" else scales.max()
            lengths = np.floor(scales * before + 0.5)
    check_size(*np.maximum(lengths, 1))
    region = np.repeat([[0.0], [1.0]], len(before), axis=1)
    if _coordinate_mode(node) == "tf_crop_and_resize":
        region = node.constant(1).reshape(2, -1)
    axes = [_Axis(size, size, 1.0) for size in shape]
    for axis, length, *shares in zip(chosen, lengths, scales, *region, strict=True):
        axes[axis] = _Axis(shape[axis], int(length), *map(float, shares))
    return axes


def _coordinate_mode(node: Node) -> str:
    default = "half_pixel" if node.opset >= _MODERN else "asymmetric"
    return node.attribute("coordinate_transformation_mode", default)


def _coordinates(mode: str, axis: _Axis, dtype: type) -> Floats:
    """Where each new element lies among the old ones."""
    index: Floats = np.arange(axis.length, dtype=dtype)
    last, steps = axis.size - 1, axis.length - 1
    match mode:
        case "half_pixel":
            return (index + 0.5) / axis.scale - 0.5
        case "half_pixel_symmetric":
            offset = axis.size / 2 * (1 - axis.length / (axis.scale * axis.size))
            return offset + (index + 0.5) / axis.scale - 0.5
        case "pytorch_half_pixel":
            return (index + 0.5) / axis.scale - 0.5 if steps else index
        case "tf_half_pixel_for_nn":
            return (index + 0.5) / axis.scale
        case "asymmetric":
            return index / axis.scale
        case "align_corners":
            return index * last / steps if steps else index
        case "tf_crop_and_resize" if steps:
            return axis.start * last + index * (axis.end - axis.start) * last / steps
        case "tf_crop_and_resize":
            return index + (axis.start + axis.end) * last / 2
    raise ValueError(f"there is no coordinate mode '{mode}'")


def _sampling(node: Node, axis: _Axis) -> _Sampling:
    inside = np.ones(axis.length, dtype=bool)
    if not axis.changes:
        return _Sampling(np.arange(axis.size)[:, None], np.ones((axis.size, 1)), inside)
    mode = _coordinate_mode(node)
    # Which element is nearest at a tie hangs on rounding, and runtimes work in float32.
    coarse = _coordinates(mode, axis, np.float32)
    if mode == "tf_crop_and_resize":
        inside = (coarse >= 0) & (coarse <= axis.size - 1)
    if node.attribute("mode", "nearest") == "nearest":
        taps = _nearest(node, coarse, axis.scale)[:, None]
        weights = np.ones(taps.shape)
    else:
        taps, weights = _interpolation(node, _coordinates(mode, axis, np.float64), axis)
    clamped = np.clip(taps, 0, axis.size - 1).astype(np.int64)
    return _Sampling(clamped, np.where(inside[:, None], weights, 0.0), inside)


def _nearest(node: Node, coordinates: Floats, scale: float) -> Floats:
    old = "ceil" if scale < 1 else "floor"
    match node.attribute("nearest_mode", "round_prefer_floor" if node.opset >= _MODERN else old):
        case "round_prefer_floor":
            return np.ceil(coordinates - 0.5)
        case "round_prefer_ceil":
            return np.floor(coordinates + 0.5)
        case "floor":
            return np.floor(coordinates)
        case "ceil":
            return np.ceil(coordinates)
    raise ValueError(f"there is no nearest mode '{node.attribute('nearest_mode')}'")


def _interpolation(node: Node, coordinates: Floats, axis: _Axis) -> tuple[Floats, Floats]:
    """The old elements around each coordinate, and their weights, by their distance d.

    Linear: 1 - d. Cubic: Keys's kernel. Antialiasing stretches either by 1 / scale.
    """
    cubic, antialias = node.attribute("mode") == "cubic", node.attribute("antialias", 0)
    shrink = min(axis.scale, 1.0) if antialias else 1.0
    radius = int(np.ceil((2 if cubic else 1) / shrink))
    check_size(axis.length, 2 * radius + 1, what="weights")
    taps: Floats = np.rint(coordinates)[:, None] + np.arange(-radius, radius + 1)
    below = np.floor(coordinates)[:, None]
    offsets, fraction = taps - below, coordinates[:, None] - below
    d = np.abs(offsets - fraction) * shrink
    if cubic:
        a = node.attribute("cubic_coeff_a", -0.75)
        near, far = ((a + 2) * d - (a + 3)) * d * d + 1, ((a * d - 5 * a) * d + 8 * a) * d - 4 * a
        weights = np.select([d < 1, (d > 1) & (d < 2)], [near, far])
    elif antialias:
        weights = np.maximum(1 - d, 0.0)
    else:
        weights = np.select([offsets == 0, offsets == 1], [1 - fraction, fraction])
    exclude = node.attribute("exclude_outside", 0)
    if exclude:
        weights *= (taps >= 0) & (taps < axis.size)
    if exclude or antialias:
        weights /= weights.sum(axis=1, keepdims=True)
    return taps, weights
