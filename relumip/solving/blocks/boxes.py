"""Many boxes at once: planes around a network on each, and what is left of each within some rows.

A `Bounds` here has a row for each box.
"""

from functools import cache

import numpy as np

from relumip.arrays import Floats, Indices, roundoff
from relumip.geometry.cells import Cells, TooLarge
from relumip.geometry.hull import Hull
from relumip.geometry.linear import relax
from relumip.geometry.mesh import new_mesh
from relumip.geometry.packed import pack
from relumip.geometry.relaxation import new_relaxation
from relumip.network.bounds import Bounds
from relumip.network.ir import Network


class Planes:
    """Parallel planes under and over each output of a network, on boxes within `domain`."""

    def __init__(self, network: Network, domain: Bounds) -> None:
        rest = Bounds.unbounded(network.n_nodes - network.n_inputs)
        self._network = network
        self._domain = domain
        self._packed = pack(network, Bounds.join([domain, rest]))
        self._state = new_relaxation(self._packed.dense)

    def on(self, boxes: Bounds) -> tuple[Floats, Bounds]:
        """For each box and output: slopes, and bounds on the output less slopes @ inputs.

        They hold on the part of the box that is in the domain. They need not be finite.
        """
        packed, state, domain = self._packed, self._state, self._domain
        n_free, n_outputs = packed.n_inputs, self._network.n_outputs
        free, origin = packed.nodes[:n_free], packed.origin[:n_free]
        low = np.clip(boxes.lower, domain.lower, domain.upper)[:, free] - origin
        high = np.clip(boxes.upper, domain.lower, domain.upper)[:, free] - origin
        below, above = np.empty((2, len(low), n_outputs, 1 + n_free))
        under, over = state.below[:, -n_outputs:].T, state.above[:, -n_outputs:].T
        for k, box in enumerate(np.ascontiguousarray(np.hstack([low, high]))):
            relax(packed.dense, state, box)
            below[k], above[k] = under, over
        slopes = np.zeros((len(low), n_outputs, len(domain)))
        with np.errstate(all="ignore"):
            slopes[:, :, free] = mean = (below[:, :, 1:] + above[:, :, 1:]) / 2
            tilt = above[:, :, 1:] - mean
            rise = np.maximum(tilt * low[:, None], tilt * high[:, None]).sum(axis=2)
            shift = packed.origin[-n_outputs:] - mean @ origin
            rests = Bounds(below[:, :, 0] - rise + shift, above[:, :, 0] + rise + shift)
            sizes = (np.abs(mean) + np.abs(tilt)) @ domain.size[free] + rests.size + np.abs(shift)
            return slopes, rests.widened(roundoff(8 + 4 * n_free) * sizes)


def halved(boxes: Bounds, weights: Floats) -> Bounds:
    """Each box cut in two, across the side that is longest with these weights."""
    at = np.arange(len(boxes)), (boxes.width * weights).argmax(axis=1)
    lower, upper = boxes.lower.copy(), boxes.upper.copy()
    lower[at] = upper[at] = (boxes.lower[at] + boxes.upper[at]) / 2
    return Bounds(np.vstack([boxes.lower, lower]), np.vstack([upper, boxes.upper]))


def clipped_boxes(
    columns: Floats, slack: Floats, rows: Floats, row_slack: Floats
) -> tuple[Cells, Indices] | None:
    """The parts of cubes where no row is positive, and the cube of each vertex. None if empty.

    For each cube, each of the `columns` and `rows` is a constant and a weight for each side, which
    runs from -1 to 1. The cubes are one mesh, in which an edge's key is the number of its cube.
    """
    n_cubes, n_columns, n_terms = columns.shape
    if n_terms == 1:
        kept = np.flatnonzero((rows[:, :, 0] <= row_slack).all(axis=1))
        ends = np.repeat(np.arange(len(kept))[:, None], 2, axis=1)
        return (Cells(columns[kept, :, 0], ends, slack), kept) if len(kept) else None
    corners, ends, planes = _cube(n_terms - 1)
    values = np.concatenate([columns, rows], axis=1) @ corners
    numbers = np.arange(n_cubes)
    hull: Hull | None = Hull(
        points=values.transpose(1, 0, 2).reshape(values.shape[1], -1),
        slack=np.append(slack, row_slack),
        ends=(ends + corners.shape[1] * numbers[:, None, None]).reshape(-1, 2).astype(np.uint32),
        signs=np.column_stack([np.tile(planes, n_cubes), np.repeat(numbers, len(planes))]),
        one_sided=np.ones(2 * (n_terms - 1), dtype=bool),
    )
    if hull is not None and len(row_slack):
        limits = np.full(2 * len(hull.slack), np.inf)
        limits[-len(row_slack) :] = 0.0
        room = (2 + n_terms) * len(hull) + 1024
        hull = hull.clipped(limits, new_mesh(n_terms - 1, 1 + len(hull.slack), room))
    if hull is None:
        raise TooLarge
    if not len(hull):
        return None
    owners = np.zeros(len(hull), dtype=np.int64)
    owners[hull.ends] = hull.signs[:, 1:]
    edges = hull.ends.astype(np.int64)
    return Cells(hull.points[:n_columns].T, edges, 2 * slack, hull, n_terms - 1), owners


@cache
def _cube(n_sides: int) -> tuple[Floats, Indices, Indices]:
    """A column of terms for each corner; the edges; and their planes, as `mesh.start` has them."""
    bits = 63 // max(1, n_sides - 1)
    numbers = np.arange(1 << n_sides)
    corners = np.vstack([numbers * 0 + 1.0, 2 * (numbers >> np.arange(n_sides)[:, None] & 1) - 1])
    ends, planes = [], []
    for corner in range(1 << n_sides):
        for side in (side for side in range(n_sides) if not corner >> side & 1):
            packed = 0
            for other in (other for other in range(n_sides) if other != side):
                packed = packed << bits | 2 * other + (corner >> other & 1)
            ends.append((corner, corner | 1 << side))
            planes.append(packed)
    return corners, np.array(ends), np.array(planes)
