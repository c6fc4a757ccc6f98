"""Convex sets around a network's graph, for any box that a search asks about.

The graph's coordinates are the network's free inputs and its outputs. On a large box it is enclosed
by linear bounds. Once a box can be subdivided it is enclosed by its exact convex hull, and smaller
boxes get theirs by cutting that mesh.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.hull import Hull
from relumip.geometry.linear import (
    bound_by_terms,
    forward,
    new_relaxation,
    relax,
    score_inputs,
)
from relumip.geometry.mesh import VERTICES, Mesh, new_mesh
from relumip.geometry.packed import pack
from relumip.geometry.subdivision import MAX_TERMS, few_unstable, subdivide
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: `weights @ point <= limit`
Cut = tuple[Floats, float]

_MAX_VERTICES = 200_008
_KEPT_HULLS, _KEPT_VERTICES = 48, 300_000


@dataclass(frozen=True)
class Workshop:
    """Scratch meshes by the number of inputs, which the graphs of one search share."""

    meshes: dict[int, Mesh] = field(default_factory=dict)

    def mesh(self, n_inputs: int) -> Mesh:
        if n_inputs not in self.meshes:
            self.meshes[n_inputs] = new_mesh(n_inputs, MAX_TERMS, _MAX_VERTICES)
        return self.meshes[n_inputs]


class Graph:
    """The points (inputs, outputs) of a network. It has a box in hand, which `enclose` sets.

    `units` are the coordinates' typical ranges. Boxes are widened by `margin` of them, so that a
    point is not lost that a solver's tolerances put just outside.
    """

    def __init__(
        self, network: Network, bounds: Bounds, units: Floats, margin: float, workshop: Workshop
    ) -> None:
        ends = np.r_[network.inputs, network.outputs]
        packed = pack(network, Bounds.unbounded(network.n_nodes).intersect(bounds[ends], ends))
        #: Which of the network's inputs and outputs are coordinates.
        self.kept = np.isin(ends, packed.nodes)
        self.n_inputs = packed.n_inputs
        self.units = units[self.kept]
        self._nodes = np.flatnonzero(np.isin(packed.nodes, ends))
        self._origin = packed.origin[self._nodes]
        self._margin = margin * self.units
        self._dense, self._state = packed.dense, new_relaxation(packed.dense)
        self._mesh = workshop.mesh(self.n_inputs)
        self._values = np.zeros(len(packed.nodes))
        self._half_spaces = np.empty((0, 1 + self.n_inputs))
        self._largest_meshable = math.inf
        self._boxes = np.full((_KEPT_HULLS, 2 * len(self._nodes)), -np.inf)
        self._hulls: dict[int, Hull] = {}
        self._sizes = np.zeros(_KEPT_HULLS)
        self._n_kept = 0
        self._hull: Hull | None = None
        self._scores = np.zeros(self.n_inputs)
        self.few = few_unstable(self.n_inputs)

    def call_kernels(self) -> None:
        relax(self._dense, self._state, np.zeros(2 * self.n_inputs))
        subdivide(self._dense, self._state, self._mesh, 0, self._half_spaces)
        self.error(self._origin)
        self._line(self._nodes[-1], 1.0)
        self.scores(self._origin)
        point = Hull.of(self._mesh, self._origin[:, None], self._margin)
        point.nearest(self._origin, self._margin)

    @property
    def vertices(self) -> Floats | None:
        """A row for each vertex in the box in hand, if that has been subdivided."""
        return None if self._hull is None else self._hull.points.T + self._origin

    @property
    def meshable(self) -> bool:
        """Whether large boxes can be subdivided, so that half-spaces make a difference."""
        return self.few > 4 * self.n_inputs

    def restrict(self, directions: Floats, limits: Floats) -> None:
        """From now on, leave out the inputs where `directions @ inputs > limits`."""
        inputs = slice(self.n_inputs)
        constants = directions @ self._origin[inputs] - np.abs(directions) @ self._margin[inputs]
        rows = np.column_stack([constants - limits, directions])
        self._half_spaces = np.vstack([rows, self._half_spaces])
        self._largest_meshable = math.inf
        self._boxes.fill(-np.inf)
        self._hulls.clear()
        self._n_kept = 0

    def enclose(self, box: Bounds) -> Bounds | None:
        """Take up a box. Returns bounds on the graph's part in it, or None if there is none."""
        lower = box.lower - self._origin - self._margin
        upper = box.upper - self._origin + self._margin
        self._hull = self._inherited(lower, upper)
        if self._hull is None:
            inputs, outputs = slice(self.n_inputs), self._nodes[self.n_inputs :]
            self._dense.lower[outputs] = lower[self.n_inputs :]
            self._dense.upper[outputs] = upper[self.n_inputs :]
            relax(self._dense, self._state, np.concatenate([lower[inputs], upper[inputs]]))
            found = Bounds(self._state.lower[self._nodes], self._state.upper[self._nodes])
            if (found.lower > upper).any() or (found.upper < lower).any():
                return None
            score_inputs(self._dense, self._state, self._state.n_terms[-1], self._scores)
            self._hull = self._subdivided(lower, upper)
        if self._hull is not None:
            if not len(self._hull):
                return None
            found = self._hull.bounds
        return Bounds(found.lower + self._origin, found.upper + self._origin)

    def error(self, point: Floats) -> float:
        """How far the point's outputs are from the network's at its inputs, in their units."""
        return float(np.abs(self._residuals(point)).max())

    def cuts(self, point: Floats) -> list[Cut]:
        """Inequalities that hold on the graph in the box in hand, and are tight near `point`."""
        if self._hull is not None:
            scale = self._local_scale(self._hull)
            return self.supports([-self._hull.nearest(point - self._origin, scale).gap * scale])
        residuals = self._residuals(point)
        nodes = self._nodes[self.n_inputs :]
        return [self._line(nodes[i], -np.sign(residuals[i])) for i in np.flatnonzero(residuals)]

    def supports(self, directions: "Floats | list[Floats]") -> list[Cut]:
        """The tightest inequalities in these directions, for a box that has been subdivided."""
        assert self._hull is not None
        weights = np.asarray(directions)
        limits = self._hull.support(weights) + weights @ self._origin
        return list(zip(weights, limits.tolist(), strict=True))

    def scores(self, point: Floats) -> Floats:
        """How much each input is to blame for `point` being in the enclosure; they add up to 1."""
        scores = self._scores
        if self._hull is not None:
            scale = self._local_scale(self._hull)
            corral = self._hull.nearest(point - self._origin, scale)
            spread = corral.weights @ np.abs(corral.offsets) / scale
            scores = (spread / self.units)[: self.n_inputs]
        return scores / max(scores.sum(), 1e-300)

    def _local_scale(self, hull: Hull) -> Floats:
        return 1 / (hull.bounds.width + 1e-3 * self.units)

    def _residuals(self, point: Floats) -> Floats:
        moved = point - self._origin
        self._values[: self.n_inputs] = moved[: self.n_inputs]
        forward(self._dense, self._values)
        return ((moved - self._values[self._nodes]) / self.units)[self.n_inputs :]

    def _line(self, node: int, sign: float) -> Cut:
        """A linear bound on one output, from below for a positive `sign`, near the last point."""
        state, n_inputs = self._state, self.n_inputs
        bound_by_terms(state, node, sign, 1 + n_inputs, self._values)
        weights = -sign * (self._nodes == node)
        weights[:n_inputs] = state.row[1 : 1 + n_inputs]
        return weights, float(weights @ self._origin - state.row[0] + state.slack[node])

    def _inherited(self, lower: Floats, upper: Floats) -> Hull | None:
        """The hull on this box, if it can be cut from the smallest that is kept around it."""
        if not self._hulls:
            return None
        limits = np.concatenate([-lower, upper])
        around = np.flatnonzero((limits <= self._boxes).all(axis=1))
        if not len(around):
            return None
        hull = self._hulls[around[self._sizes[around].argmin()]]
        if not len(hull):
            return hull
        cutting = limits < np.concatenate([-hull.bounds.lower, hull.bounds.upper])
        if not cutting.any():
            return hull
        axes = np.eye(len(lower))
        rows = np.column_stack([-limits, np.vstack([-axes, axes])])
        clipped = hull.clipped(rows[cutting], self._mesh)
        return None if clipped is None else self._keep(clipped, limits)

    def _subdivided(self, lower: Floats, upper: Floats) -> Hull | None:
        state, mesh, n_inputs = self._state, self._mesh, self.n_inputs
        n_terms, n_nodes = state.n_terms[-1], len(self._values)
        n_unstable = n_terms - 1 - n_inputs
        if n_unstable > self.few or len(self._nodes) >= MAX_TERMS:
            return None
        size = float(np.log2((upper - lower)[:n_inputs]).sum())
        if size > self._largest_meshable:
            return None
        if n_left := subdivide(self._dense, state, mesh, n_nodes, self._half_spaces):
            share_done = max(0.1, 1 - n_left / max(1, n_unstable))
            self._largest_meshable = size - 1 + n_inputs * math.log2(share_done)
            # What the attempt learnt of the neurons holds only on part of the box.
            relax(self._dense, state, np.concatenate([lower[:n_inputs], upper[:n_inputs]]))
            return None
        forms = state.forms[:n_terms, self._nodes].T
        points = forms[:, 1:] @ mesh.points[1:n_terms, : mesh.counts[VERTICES]] + forms[:, :1]
        hull = Hull.of(mesh, points, 2 * state.slack[self._nodes])
        return self._keep(hull, np.concatenate([-lower, upper]))

    def _keep(self, hull: Hull, limits: Floats) -> Hull:
        """Keep a hull in place of the oldest. The first stays: it is often on the whole box."""
        slot = self._n_kept and 1 + (self._n_kept - 1) % (_KEPT_HULLS - 1)
        self._hulls[slot], self._boxes[slot], self._sizes[slot] = hull, limits, len(hull)
        self._n_kept += 1
        if self._sizes[1:].sum() > _KEPT_VERTICES:
            largest = 1 + int(self._sizes[1:].argmax())
            self._hulls.pop(largest, None)
            self._boxes[largest], self._sizes[largest] = -np.inf, 0
        return hull
