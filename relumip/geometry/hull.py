"""The convex hull of a network's graph over a small region, from the vertices of its mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from relumip.arrays import Floats, Indices, Mask
from relumip.geometry.mesh import EDGES, PLANES, VERTICES, Mesh, split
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

    def clipped(self, half_spaces: Floats, mesh: Mesh) -> "Hull | None":
        """The part where no row's constant and weighted coordinates add up to more than zero.

        `mesh` is scratch space. None if it is too small, or fails its check.
        """
        n_terms, n_edges = 1 + len(self.points), len(self.ends)
        mesh.points[1:n_terms, : len(self)] = self.points
        mesh.ends[:n_edges], mesh.signs[:n_edges] = self.ends, self.signs
        mesh.one_sided[: len(self.one_sided)] = self.one_sided
        mesh.counts[[VERTICES, EDGES, PLANES]] = len(self), n_edges, len(self.one_sided)
        rows = half_spaces.copy()
        rows[:, 0] -= np.abs(rows[:, 1:]) @ self.slack
        if not all(split(mesh, row, n_terms, True) for row in rows):
            return None
        return Hull.of(mesh, mesh.points[1:n_terms, : mesh.counts[VERTICES]], self.slack)
