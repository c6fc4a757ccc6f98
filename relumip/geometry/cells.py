"""A union of convex cells, as the vertices, edges and 2-faces of a mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices, spans
from relumip.geometry.hull import Hull
from relumip.geometry.linear import relax
from relumip.geometry.mesh import VERTICES, Mesh, faces_of_edges
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import new_relaxation, output_forms
from relumip.geometry.subdivision import subdivide


class TooLarge(Exception):
    """There are more cells than are worth listing."""


@dataclass(frozen=True, eq=False)
class Cells:
    """`vertices` has a row for each. Every point is within `slack` of a cell, in each coordinate.

    A lone vertex has an edge to itself.
    """

    vertices: Floats
    edges: Indices
    slack: Floats
    _hull: Hull | None = None
    _n_inputs: int = 0

    @staticmethod
    def at(vertex: Floats, slack: Floats) -> "Cells":
        return Cells(vertex[None], np.zeros((1, 2), dtype=np.int64), slack)

    @staticmethod
    def of(dense: Dense, offsets: Floats, mesh: Mesh) -> "Cells | None":
        """Where a network meets its bounds, if anywhere. Its first outputs are the coordinates."""
        n_inputs = int(dense.starts[1])
        n_nodes = len(dense.bias)
        state = new_relaxation(dense)
        relax(dense, state, np.concatenate([dense.lower[:n_inputs], dense.upper[:n_inputs]]))
        if subdivide(dense, state, mesh, n_nodes, np.empty((0, 1 + n_inputs))):
            raise TooLarge
        if not mesh.counts[VERTICES]:
            return None
        nodes = slice(dense.starts[-2], dense.starts[-2] + len(offsets))
        n_terms = state.n_terms[-1]
        forms = output_forms(dense, state)[: len(offsets)]
        points = forms[:, 1:] @ mesh.points[1:n_terms, : mesh.counts[VERTICES]] + forms[:, :1]
        hull = Hull.of(mesh, points, 2 * state.slack[nodes] + 1e-15 * np.abs(offsets))
        return Cells(points.T + offsets, hull.ends.astype(np.int64), hull.slack, hull, n_inputs)

    @cached_property
    def triangles(self) -> Indices:
        """The 2-faces, each cut into a fan from one of its vertices."""
        if self._hull is None or self._n_inputs < 2:
            return np.empty((0, 3), dtype=np.int64)
        edge, keys = faces_of_edges(self._hull.signs, self._hull.one_sided, self._n_inputs)
        _, first, face = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        apex = self.edges[edge[first], 0][face.ravel()]
        rim = self.edges[edge]
        return np.column_stack([apex, rim])[(rim != apex[:, None]).all(axis=1)]

    def sliced(
        self, along: Floats, levels: Floats, values: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """The segments in which the 2-faces have `along` at one of the ascending `levels`.

        `along` and `values` have a row for each vertex. Returns the level's number for each
        segment, and the `values` at its two ends.
        """
        corners = np.take_along_axis(self.triangles, along[self.triangles].argsort(axis=1), axis=1)
        first = np.searchsorted(levels, along[corners[:, 0]], side="right")
        triangle, level = spans(first, np.searchsorted(levels, along[corners[:, 2]]))
        low, middle, high = corners[triangle].T
        at = levels[level]

        def crossing(start: Indices, stop: Indices) -> Floats:
            share = (at - along[start]) / (along[stop] - along[start])
            return values[start] + share[:, None] * (values[stop] - values[start])

        return level, crossing(low, high), crossing(middle, np.where(at < along[middle], low, high))
