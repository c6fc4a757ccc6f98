"""Kernels for a polyhedral subdivision of a box that keeps only its vertices and edges.

Each vertex holds the values of some *terms*: functions that are affine on every cell. Each edge
holds its sign vector, as the list of the planes that it lies in and a key of the set that it is
above. A new plane splits the edges whose ends are on different sides, and the new vertices are
joined in pairs across the 2-faces that those edges border. A face's sign vector is an edge's with
one zero made a sign, so hashing finds the pairs. This is the edge subdivision of Berzins (ICML
2023).

Why rounding cannot lose a region: whichever side each vertex is put on, the boundary of a face
crosses the plane an even number of times, and any pairing of the crossings leaves every cell with a
closed boundary. Vertices on the box's facets stay exactly on them. So the convex hulls of the cells
cover the box.

The first planes have a bit each in the key. Later ones share its bits, so two faces could have the
same key. That would show as a face with four crossings, and the mesh is then given up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relumip.arrays import Floats, Indices, Mask
from relumip.geometry.compiler import helper, whole
from relumip.geometry.packed import MAX_PLANES

VERTICES, EDGES, PLANES, _INPUTS = range(4)

_ZERO, _PLUS = 0, 1
_FREE, _PAIRED = -1, -2
_OWN_BITS = 64
_KEYS = np.random.RandomState(0).randint(-(2**63), 2**63, MAX_PLANES, dtype=np.int64)
_KEYS[:_OWN_BITS] = 1 << np.arange(_OWN_BITS, dtype=np.int64)
_MIXERS = _KEYS[-3:].view(np.uint64) | np.uint64(1)


class Mesh(NamedTuple):
    """A subdivision in storage of a fixed size. A kernel that needs more returns False."""

    #: The value of each term at each vertex. Term 0 is the constant 1 and is not stored.
    points: Floats
    #: Each edge's two vertices.
    ends: NDArray[np.uint32]
    #: Each edge's planes, as numbers packed into one word, and its key.
    signs: Indices
    #: Whether each plane bounds the mesh.
    one_sided: Mask
    counts: Indices
    # The rest is scratch space: for each vertex, for each edge that is split, and for the faces.
    values: Floats
    above: NDArray[np.uint8]
    numbers: NDArray[np.uint32]
    split_edges: NDArray[np.uint32]
    shares: Floats
    faces: Indices


def new_mesh(n_inputs: int, n_terms: int, n_vertices: int) -> Mesh:
    n_vertices = max(n_vertices, 1 << n_inputs)
    n_edges = n_vertices * max(1, n_inputs)
    return Mesh(
        points=np.empty((n_terms, n_vertices)),
        ends=np.empty((n_edges, 2), dtype=np.uint32),
        signs=np.empty((n_edges, 2), dtype=np.int64),
        one_sided=np.zeros(min(MAX_PLANES, 1 << 63 // max(1, n_inputs - 1)), dtype=bool),
        counts=np.array([0, 0, 0, n_inputs], dtype=np.int64),
        values=np.empty(n_vertices),
        above=np.empty(n_vertices, dtype=np.uint8),
        numbers=np.empty(n_vertices, dtype=np.uint32),
        split_edges=np.empty((n_vertices, 3), dtype=np.uint32),
        shares=np.empty(n_vertices),
        faces=np.empty((1 << (2 * n_edges).bit_length(), 3), dtype=np.int64),
    )


def faces_of_edges(signs: Indices, one_sided: Mask, n_inputs: int) -> tuple[Indices, Indices]:
    """For each time that an edge borders a 2-face: the edge, and the face's sign vector."""
    bits = 63 // max(1, n_inputs - 1)
    edges, keys = [], []
    for place in range(n_inputs - 1):
        later = signs[:, _ZERO] & (1 << place * bits) - 1
        earlier = signs[:, _ZERO] >> place * bits
        opened = earlier & (1 << bits) - 1
        below = np.column_stack([earlier >> bits << place * bits | later, signs[:, _PLUS]])
        two_sided = np.flatnonzero(~one_sided[opened])
        above = below[two_sided]
        above[:, _PLUS] ^= _KEYS[opened[two_sided]]
        edges += [np.arange(len(signs)), two_sided]
        keys += [below, above]
    return np.concatenate(edges), np.concatenate(keys)


@helper
def start(mesh: Mesh, lower: Floats, upper: Floats) -> None:
    """Make the mesh of a box alone. Planes 2j and 2j + 1 are the two facets of input j."""
    n_inputs = mesh.counts[_INPUTS]
    n_edges = 0
    bits = 63 // max(1, n_inputs - 1)
    for corner in range(1 << n_inputs):
        for j in range(n_inputs):
            mesh.points[1 + j, corner] = upper[j] if corner >> j & 1 else lower[j]
            if not corner >> j & 1:
                zero = 0
                for other in range(n_inputs):
                    if other != j:
                        zero = zero << bits | 2 * other + (corner >> other & 1)
                mesh.ends[n_edges, 0] = corner
                mesh.ends[n_edges, 1] = corner | 1 << j
                mesh.signs[n_edges, _ZERO], mesh.signs[n_edges, _PLUS] = zero, 0
                n_edges += 1
    for plane in range(2 * n_inputs):
        mesh.one_sided[plane] = True
    mesh.counts[VERTICES] = 1 << n_inputs
    mesh.counts[EDGES] = n_edges
    mesh.counts[PLANES] = 2 * n_inputs


@helper
def evaluate(points: Floats, row: Floats, values: Floats) -> None:
    """Set `values` to the terms at the first vertices, weighted by `row`."""
    for vertex in range(len(values)):
        values[vertex] = row[0]
    for term in range(1, len(row)):
        weight, source = row[term], points[term]
        if weight != 0:
            for vertex in range(len(values)):
                values[vertex] += weight * source[vertex]


@helper
def split(mesh: Mesh, row: Floats, n_terms: int, one_sided: bool) -> bool:
    """Add the plane where the terms weighted by `row` are zero; if `one_sided`, drop all above it.

    The vertices carry `n_terms` terms.
    """
    counts, above = mesh.counts, mesh.above
    n_old = counts[VERTICES]
    n_above = 0
    evaluate(mesh.points, row, mesh.values[:n_old])
    for vertex in range(n_old):
        above[vertex] = mesh.values[vertex] > 0
        n_above += mesh.values[vertex] > 0
    if n_above == n_old and one_sided:
        counts[VERTICES] = counts[EDGES] = 0
    if n_above == 0 or n_above == n_old:
        return True
    if counts[PLANES] == len(mesh.one_sided) or not _split_edges(mesh, n_terms):
        return False
    if not _join(mesh, counts[VERTICES] - n_old):
        return False
    mesh.one_sided[counts[PLANES]] = one_sided
    counts[PLANES] += 1
    if one_sided:
        _drop_above(mesh, n_terms)
    return True


@helper
def _hash(zero: int, plus: int, bits: int) -> int:
    mixed = np.uint64(zero) * _MIXERS[0] + np.uint64(plus) * _MIXERS[1]
    return int(whole((mixed ^ mixed >> np.uint64(29)) * _MIXERS[2] >> np.uint64(64 - bits)))


@helper
def _split_edges(mesh: Mesh, n_terms: int) -> bool:
    """Put a vertex on each edge that crosses the new plane. The edge keeps its lower half."""
    ends = mesh.ends
    signs = mesh.signs
    above = mesh.above
    crossing = mesh.split_edges
    n_old = mesh.counts[VERTICES]
    n_edges = mesh.counts[EDGES]
    key = _KEYS[mesh.counts[PLANES]]
    n_new = 0
    room = min(len(above) - n_old, len(ends) - n_edges)
    for edge in range(n_edges):
        first, second = whole(above[ends[edge, 0]]), whole(above[ends[edge, 1]])
        signs[edge, _PLUS] ^= key * (first & second)
        crossing[n_new, 2] = edge
        n_new += first ^ second
        if n_new > room:
            return False
    for i in range(n_new):
        edge = crossing[i, 2]
        vertex = n_old + i
        half = n_edges + i
        low, high = ends[edge, 0], ends[edge, 1]
        if above[low]:
            low, high = high, low
        crossing[i, 0], crossing[i, 1] = low, high
        mesh.shares[i] = mesh.values[low] / (mesh.values[low] - mesh.values[high])
        ends[edge, 0], ends[edge, 1] = low, vertex
        ends[half, 0], ends[half, 1] = vertex, high
        signs[half, _ZERO], signs[half, _PLUS] = signs[edge, _ZERO], signs[edge, _PLUS] ^ key
        above[vertex] = 0
    for term in range(1, n_terms):
        old = mesh.points[term]
        new = mesh.points[term, n_old:]
        for i in range(n_new):
            origin = old[crossing[i, 0]]
            new[i] = origin + mesh.shares[i] * (old[crossing[i, 1]] - origin)
    mesh.counts[VERTICES], mesh.counts[EDGES] = n_old + n_new, n_edges + n_new
    return True


@helper
def _join(mesh: Mesh, n_new: int) -> bool:
    """Join the last `n_new` vertices in pairs, across the faces that the new plane crosses."""
    ends = mesh.ends
    signs = mesh.signs
    faces = mesh.faces
    n_edges = mesh.counts[EDGES]
    plane = mesh.counts[PLANES]
    n_zeros = mesh.counts[_INPUTS] - 1
    if n_edges + n_new * n_zeros > len(ends):
        return False
    bits = 63 // max(1, n_zeros)
    table_bits = whole(1)
    while 1 << table_bits < 2 * n_new * n_zeros:
        table_bits += 1
    last_slot = (1 << table_bits) - 1
    waiting = 0
    for slot in range(last_slot + 1):
        faces[slot, 0] = _FREE
    for i in range(n_new):
        edge = mesh.split_edges[i, 2]
        vertex = mesh.counts[VERTICES] - n_new + i
        for place in range(n_zeros):
            later = signs[edge, _ZERO] & (1 << place * bits) - 1
            earlier = signs[edge, _ZERO] >> place * bits
            opened = earlier & (1 << bits) - 1
            zero = earlier >> bits << place * bits | later
            for side in range(1 if mesh.one_sided[opened] else 2):
                plus = signs[edge, _PLUS] ^ side * _KEYS[opened]
                slot = _hash(zero, plus, table_bits)
                face = faces[slot]
                while face[0] != _FREE and (face[1] != zero or face[2] != plus):
                    slot = slot + 1 & last_slot
                    face = faces[slot]
                if face[0] == _PAIRED and plane > _OWN_BITS:
                    return False
                if face[0] < 0:
                    face[0] = vertex
                    face[1] = zero
                    face[2] = plus
                    waiting += 1
                    if waiting > n_new * n_zeros:
                        return False
                else:
                    ends[n_edges, 0] = face[0]
                    ends[n_edges, 1] = vertex
                    signs[n_edges, _ZERO] = zero << bits | plane
                    signs[n_edges, _PLUS] = plus
                    face[0] = _PAIRED
                    n_edges += 1
                    waiting -= 1
    mesh.counts[EDGES] = n_edges
    return waiting == 0


@helper
def _drop_above(mesh: Mesh, n_terms: int) -> None:
    ends = mesh.ends
    signs = mesh.signs
    above = mesh.above
    numbers = mesh.numbers
    n_vertices = n_edges = 0
    for vertex in range(mesh.counts[VERTICES]):
        numbers[vertex] = n_vertices
        n_vertices += 1 - whole(above[vertex])
    # A dropped vertex has the number of the next one that is kept, which overwrites it.
    for term in range(1, n_terms):
        values = mesh.points[term]
        for vertex in range(mesh.counts[VERTICES]):
            values[numbers[vertex]] = values[vertex]
    for edge in range(mesh.counts[EDGES]):
        first, second = ends[edge, 0], ends[edge, 1]
        if not above[first] | above[second]:
            ends[n_edges, 0], ends[n_edges, 1] = numbers[first], numbers[second]
            signs[n_edges, _ZERO], signs[n_edges, _PLUS] = signs[edge, _ZERO], signs[edge, _PLUS]
            n_edges += 1
    mesh.counts[VERTICES], mesh.counts[EDGES] = n_vertices, n_edges
