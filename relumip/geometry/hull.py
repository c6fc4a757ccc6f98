"""The convex hull of a network's graph over a small region, from the vertices of its mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from relumip.arrays import Floats, Indices, Mask
from relumip.geometry.compiler import flag, kernel
from relumip.geometry.mesh import EDGES, PLANES, VERTICES, Mesh, split
from relumip.geometry.vectors import fill
from relumip.network.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Hull:
    """A mesh that keeps only the inputs and outputs, each to within its `slack`.

    `points` has a row for each of those coordinates and a column for each vertex.
    """

    points: Floats
    slack: Floats
    ends: NDArray[np.uint32]
    signs: Indices
    one_sided: Mask

    @staticmethod
    def of(mesh: Mesh, points: Floats, slack: Floats) -> "Hull":
        edges, planes = slice(mesh.counts[EDGES]), slice(mesh.counts[PLANES])
        ends, signs = mesh.ends[edges].copy(), mesh.signs[edges].copy()
        return Hull(np.array(points, order="C"), slack, ends, signs, mesh.one_sided[planes].copy())

    def __len__(self) -> int:
        return self.points.shape[1]

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.points.min(axis=1) - self.slack, self.points.max(axis=1) + self.slack)

    def support(self, directions: Floats) -> Floats:
        """The most that each direction, as weights on the coordinates, reaches on the graph."""
        return (directions @ self.points).max(axis=-1) + np.abs(directions) @ self.slack

    @cached_property
    def reach(self) -> Floats:
        """The most that the coordinates' negatives, and then the coordinates, clearly reach.

        A plane beyond that would cut a facet only by noise, which the mesh cannot follow.
        """
        margin = 4 * self.slack
        return np.concatenate([-self.bounds.lower - margin, self.bounds.upper - margin])

    def clipped(self, limits: Floats, mesh: Mesh) -> "Hull | None":
        """The part where the coordinates' negatives, and then the coordinates, are within `limits`.

        `mesh` is scratch space. None if it is too small, or fails its check.
        """
        n_terms = 1 + len(self.points)
        n_edges = len(self.ends)
        mesh.points[1:n_terms, : len(self)] = self.points
        mesh.ends[:n_edges] = self.ends
        mesh.signs[:n_edges] = self.signs
        mesh.one_sided[: len(self.one_sided)] = self.one_sided
        mesh.counts[[VERTICES, EDGES, PLANES]] = len(self), n_edges, len(self.one_sided)
        if not _clip(mesh, self.reach, limits, self.slack, np.empty(n_terms)):
            return None
        return Hull.of(mesh, mesh.points[1:n_terms, : mesh.counts[VERTICES]], self.slack)


@kernel
def _clip(mesh: Mesh, reach: Floats, limits: Floats, slack: Floats, row: Floats) -> bool:
    for k in range(len(limits)):
        if limits[k] < reach[k]:
            coordinate = k % len(slack)
            fill(row, 0.0)
            row[0] = -limits[k] - slack[coordinate]
            row[1 + coordinate] = 1.0 if k >= len(slack) else -1.0
            if not split(mesh, row, len(row), flag(True)):
                return False
    return True
