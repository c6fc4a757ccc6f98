"""A tensor is a constant array, or an affine function of the activations so far."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from scipy import sparse

from relumip import limits
from relumip.arrays import Floats, Indices, Mask

#: Exporters write "no bound" as infinity or as the largest float. Both are beyond this.
OPEN = 1e30


class UnsupportedError(Exception):
    """A node cannot be written as layers of neurons: why, and what to do about it."""

    def __init__(self, reason: str, remedy: str = "Export the model without it") -> None:
        super().__init__(reason)
        self.remedy = remedy


SMALLER = "Use a smaller network"
EVALUATION_MODE = "it is in training mode", "Call model.eval() before the export"


def check_size(*shape: float, what: str = "elements") -> None:
    if (size := math.prod(map(float, shape))) > limits.TENSOR_ELEMENTS:
        limit = limits.TENSOR_ELEMENTS
        raise UnsupportedError(f"it needs {size:,.0f} {what}, over the limit of {limit:,}", SMALLER)


def widened(matrix: sparse.csr_array, n_columns: int) -> sparse.csr_array:
    parts = matrix.data, matrix.indices, matrix.indptr
    return sparse.csr_array(parts, shape=(matrix.shape[0], n_columns))


@dataclass(frozen=True, eq=False)
class Affine:
    """Its elements, in row-major order, are `matrix @ activations + offset`.

    Merged operators can cancel, which hides their rounding. So `terms` and `bulk` are what
    `matrix` and `offset` would be if every weight and constant were positive, and `steps` is the
    most roundings that the graph makes on a way from an activation to an element.
    """

    shape: tuple[int, ...]
    matrix: sparse.csr_array
    offset: Floats
    terms: sparse.csr_array
    bulk: Floats
    steps: int
    dtype: np.dtype

    @staticmethod
    def exact(
        shape: tuple[int, ...], matrix: sparse.csr_array, offset: Floats, dtype: np.dtype
    ) -> "Affine":
        """A tensor that took no arithmetic."""
        return Affine(shape, matrix, offset, abs(matrix), np.abs(offset), 0, dtype)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def varying(self) -> Mask:
        return np.diff(self.matrix.indptr) > 0

    @property
    def is_literal(self) -> bool:
        """Whether it holds only constants that took no arithmetic, and so no rounding."""
        return not self.matrix.nnz and not self.steps

    def positions(self) -> Indices:
        return np.arange(self.size).reshape(self.shape)

    def take(self, positions: Indices) -> "Affine":
        """The elements at these positions, in their shape."""
        flat = np.ravel(positions)
        if len(flat) == self.size and np.array_equal(flat, np.arange(self.size)):
            return replace(self, shape=np.shape(positions))
        check_size(np.diff(self.matrix.indptr)[flat].sum(), what="weights")
        parts = self.matrix[flat], self.offset[flat], self.terms[flat], self.bulk[flat]
        return Affine(np.shape(positions), *parts, self.steps, self.dtype)

    def mapped(
        self, shape: Sequence[int], to: ArrayLike, of: ArrayLike, weights: ArrayLike
    ) -> "Affine":
        """The tensor whose positions `to` add up `weights` times the positions `of`, but -1."""
        check_size(*np.broadcast_shapes(*map(np.shape, (to, of, weights))), what="weights")
        rows, columns, values = np.broadcast_arrays(to, of, np.asarray(weights, dtype=float))
        kept = (columns >= 0) & (values != 0)
        entries = values[kept], (rows[kept], columns[kept])
        operator = sparse.csr_array(entries, shape=(math.prod(shape), self.size))
        products = np.diff(self.matrix.indptr)[operator.indices].sum()
        check_size(min(products, operator.shape[0] * self.matrix.shape[1]), what="weights")
        exact = operator @ self.matrix, operator @ self.offset
        sizes = abs(operator) @ self.terms, abs(operator) @ self.bulk
        steps = self.steps + int(np.diff(operator.indptr).max(initial=0))
        return Affine(tuple(shape), *exact, *sizes, steps, self.dtype)


Tensor = np.ndarray | Affine


@dataclass(frozen=True, eq=False)
class Refused:
    """What the node `source` gives, or a function of that. It is an error only once it is needed,
    since it may be one step in the spelling of an activation."""

    source: onnx.NodeProto
    error: UnsupportedError
    shape: tuple[int, ...]
    dtype: np.dtype


def as_affine(tensor: Tensor) -> Affine:
    if isinstance(tensor, Affine):
        return tensor
    values = tensor.astype(float).ravel()
    return Affine.exact(tensor.shape, sparse.csr_array((tensor.size, 1)), values, tensor.dtype)


def like(result: Tensor, operand: Tensor) -> Tensor:
    """The result of an affine operator, as a constant if its operand is one."""
    if isinstance(operand, Affine) or not isinstance(result, Affine):
        return result
    return result.offset.reshape(result.shape).astype(operand.dtype)


def broadcast_shape(*tensors: Tensor) -> tuple[int, ...]:
    shape = np.broadcast_shapes(*(tensor.shape for tensor in tensors))
    check_size(*shape)
    return shape


def broadcast(tensor: Tensor, shape: tuple[int, ...]) -> Affine:
    affine = as_affine(tensor)
    if affine.shape == shape:
        return affine
    return affine.take(np.broadcast_to(affine.positions(), shape))


def add(first: Tensor, second: Tensor) -> Tensor:
    shape = broadcast_shape(first, second)
    if not isinstance(first, Affine):
        return add(second, first) if isinstance(second, Affine) else np.asarray(first + second)
    first = broadcast(first, shape)
    if not isinstance(second, Affine):
        values = np.broadcast_to(second, shape).astype(float).ravel()
        offset, bulk = first.offset + values, first.bulk + np.abs(values)
        return replace(first, offset=offset, bulk=bulk, steps=first.steps + 1)
    second = broadcast(second, shape)
    width = max(first.matrix.shape[1], second.matrix.shape[1])
    matrix = widened(first.matrix, width) + widened(second.matrix, width)
    terms = widened(first.terms, width) + widened(second.terms, width)
    offset, bulk = first.offset + second.offset, first.bulk + second.bulk
    return Affine(
        shape, matrix, offset, terms, bulk, max(first.steps, second.steps) + 1, first.dtype
    )


def subtract(first: Tensor, second: Tensor) -> Tensor:
    return add(first, multiply(second, np.array(-1, dtype=np.int8)))


def multiply(first: Tensor, second: Tensor | float) -> Tensor:
    second = second if isinstance(second, Affine) else np.asarray(second)
    shape = broadcast_shape(first, second)
    if not isinstance(first, Affine):
        return multiply(second, first) if isinstance(second, Affine) else np.asarray(first * second)
    assert not isinstance(second, Affine), "a product of two variables takes neurons"
    first, factors = broadcast(first, shape), np.broadcast_to(second, shape).astype(float).ravel()
    exact = _scaled_rows(first.matrix, factors), first.offset * factors
    sizes = _scaled_rows(first.terms, np.abs(factors)), first.bulk * np.abs(factors)
    return Affine(shape, *exact, *sizes, first.steps + 1, first.dtype)


def _scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    scaled.eliminate_zeros()
    return scaled


def equal(first: Affine, second: Affine) -> Mask:
    """Which elements are the same function in both."""
    difference = as_affine(subtract(first, second))
    return ~difference.varying & (difference.offset == 0)


def rearrange(move: Callable[..., Any], *tensors: Tensor) -> Tensor:
    """Apply a function of arrays that only moves and copies their elements."""
    variable = next((tensor for tensor in tensors if isinstance(tensor, Affine)), None)
    if variable is None:
        return np.asarray(move(*tensors))
    parts = [as_affine(tensor) for tensor in tensors]
    starts = np.cumsum([0, *(part.size for part in parts)])
    positions = move(
        *(part.positions() + start for part, start in zip(parts, starts, strict=False))
    )
    if len(parts) > 1:
        width = max(part.matrix.shape[1] for part in parts)
        matrix = sparse.vstack([widened(part.matrix, width) for part in parts], format="csr")
        terms = sparse.vstack([widened(part.terms, width) for part in parts], format="csr")
        offset, bulk = np.hstack([(part.offset, part.bulk) for part in parts])
        steps = max(part.steps for part in parts)
        variable = Affine((len(offset),), matrix, offset, terms, bulk, steps, variable.dtype)
    return variable.take(np.asarray(positions).astype(np.int64))


def reshape(tensor: Tensor, shape: Sequence[int]) -> Tensor:
    return rearrange(lambda array: array.reshape(shape), tensor)


def tournament(tensor: Tensor, combine: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
    """Reduce the last axis, by combining its elements in pairs."""
    while (count := tensor.shape[-1]) > 1:
        entrants = as_affine(tensor)
        positions, half = entrants.positions(), count // 2
        pairs = (entrants.take(positions[..., start : start + half]) for start in (0, half))
        rest = entrants.take(positions[..., 2 * half :])
        tensor = rearrange(lambda *parts: np.concatenate(parts, -1), combine(*pairs), rest)
    return rearrange(lambda array: array[..., 0], tensor)
