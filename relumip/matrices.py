"""Work on sparse matrices without SciPy's constructor, whose checks outlast a small product."""

import copy
from typing import TypeVar

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, spans

Compressed = TypeVar("Compressed", sparse.csr_array, sparse.csc_array)


def with_entries(matrix: Compressed, entries: Floats) -> Compressed:
    """A matrix with these entries in the same places. It shares no array with `matrix`."""
    other = copy.copy(matrix)
    other.data = entries
    other.indices = matrix.indices.copy()
    other.indptr = matrix.indptr.copy()
    return other


def absolute(matrix: sparse.csr_array) -> sparse.csr_array:
    """The same as `abs(matrix)`."""
    matrix.sum_duplicates()
    return with_entries(matrix, np.abs(matrix.data))


def row_entries(matrix: sparse.csr_array, rows: Indices) -> tuple[Indices, Indices]:
    """For each entry of `matrix[rows]`, its row there and its position in `matrix.data`."""
    return spans(matrix.indptr[rows].astype(np.int64), matrix.indptr[rows + 1].astype(np.int64))


def row_maxima(matrix: sparse.csr_array, values: Floats) -> Floats:
    """The largest term in each row of `matrix @ values`, or 0 if it has none."""
    maxima = np.zeros(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        terms = matrix.data * values[matrix.indices]
        maxima[filled] = np.maximum.reduceat(terms, matrix.indptr[:-1][filled])
    return maxima


def components(first: Indices, second: Indices, size: int) -> Indices:
    """For each node, the least node that it is connected to by the pairs (first[k], second[k])."""
    root = np.arange(size)
    while (apart := root[first] != root[second]).any():
        ends = root[first[apart]], root[second[apart]]
        np.minimum.at(root, np.maximum(*ends), np.minimum(*ends))
        while (root[root] != root).any():
            root = root[root]
    return root
