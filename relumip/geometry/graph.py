"""Convex sets around a network's graph, for any box that a search asks about.

The graph's coordinates are the network's free inputs and its outputs. On a large box it is enclosed
by the hull of a cover. Once a box can be subdivided it is enclosed by its exact convex hull.
A smooth network's box never can.
"""

from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.geometry.climb import Climb
from relumip.geometry.cover import Cover
from relumip.geometry.hull import Hull
from relumip.geometry.hulls import Hulls
from relumip.geometry.linear import forward, relax
from relumip.geometry.mesh import Mesh, new_mesh
from relumip.geometry.nearest import nearest
from relumip.geometry.packed import pack
from relumip.geometry.relaxation import new_relaxation
from relumip.geometry.subdivision import MAX_TERMS
from relumip.geometry.terms import bound_by_terms, score_inputs
from relumip.geometry.tree import Part, write_lines
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: `weights @ point <= limit`
Cut = tuple[Floats, float]

_MAX_VERTICES = 200_008
#: For a cut, the cover is refined until its error is this share of the point's.
_SHARE_OF_ERROR = 0.4
#: A smooth graph has only the cover, in every node, so rougher cuts pay. Where a linear bound
#: removes the second share of the error, it is the only cut.
_SMOOTH_SHARE = 0.7
_LINE_SUFFICES = 0.5
#: Without a point to cut off, it is refined to this share of the outputs' ranges.
_OUTLINE_ERROR = 3e-3
#: A box of the cover takes LPs of about the fourth power of the coordinates. With more than these,
#: a smooth graph has only the linear bounds on the box in hand.
_COVERED = 40


@dataclass(frozen=True)
class ScratchMeshes:
    """Scratch meshes by the number of inputs, which the graphs of one search share."""

    meshes: dict[int, Mesh] = field(default_factory=dict)

    def of(self, n_inputs: int) -> Mesh:
        if n_inputs not in self.meshes:
            self.meshes[n_inputs] = new_mesh(n_inputs, MAX_TERMS, _MAX_VERTICES)
        return self.meshes[n_inputs]


class Graph:
    """The points (inputs, outputs) of a network. It has a box in hand, which `enclose` sets.

    `units` are the coordinates' typical ranges. Boxes are widened by `margin` of them, so that a
    point is not lost that a solver's tolerances put just outside. Inside, the coordinates are
    measured from the packed network's origin. The cover leaves out the points at which an input
    that is `whole` is not so.
    """

    def __init__(
        self,
        network: Network,
        bounds: Bounds,
        units: Floats,
        margin: float,
        meshes: ScratchMeshes,
        whole: Mask | None = None,
    ) -> None:
        ends = np.r_[network.inputs, network.outputs]
        packed = pack(network, Bounds.unbounded(network.n_nodes).intersect(bounds[ends], ends))
        #: Which of the network's inputs and outputs are coordinates.
        self.kept = np.isin(ends, packed.nodes)
        self.n_inputs = packed.n_inputs
        self.n_weights = len(packed.dense.weights)
        self.n_smooth = network.n_neurons - int(network.is_relu.sum())
        self.units = units[self.kept]
        self._nodes = np.flatnonzero(np.isin(packed.nodes, ends))
        self._origin = packed.origin[self._nodes]
        self._margin = margin * self.units
        self._dense = packed.dense
        self._state = new_relaxation(packed.dense)
        self._values = np.zeros(len(packed.nodes))
        self._mesh = None if network.is_smooth else meshes.of(self.n_inputs)
        self._hulls = self._new_hulls(np.empty((0, 1 + self.n_inputs)))
        self.has_cover = not network.is_smooth or len(self.units) <= _COVERED
        self._shifts = np.full(self.n_inputs, np.nan)
        if whole is not None:
            shifts = self._origin[: self.n_inputs]
            is_exact = 2 * shifts == np.rint(2 * shifts)
            self._shifts = np.where(whole[self.kept[network.inputs]] & is_exact, shifts, np.nan)
        part = Part(self._moved(bounds[ends[self.kept]]), np.empty((0, 1 + len(self.units))))
        self.cover = Cover(self._dense, part, self.units, self._shifts)
        #: The box in hand: its hull, or else its part of the cover and its inputs' scores.
        self._hull: Hull | None = None
        self._part = part
        self._scores = np.zeros(self.n_inputs)

    def call_kernels(self) -> None:
        """The graph must be smooth, or one that its whole box can be meshed for."""
        box = self.cover.part.box
        self._relaxed(box)
        self._covered(box)
        self.cuts(self._origin + self.units)
        if self._hulls is None:
            return
        self._hull = self._hulls.subdivided(self._state, box)
        self._hulls.inherited(box / 2)
        self.cuts(self._origin)

    def narrow(self, box: Bounds) -> None:
        """From now on, leave out all that is outside this box."""
        self.cover.part = self.cover.part._replace(box=self._moved(box))

    def restrict(self, directions: Floats, limits: Floats) -> None:
        """From now on, leave out the points where `directions @ point > limits`.

        Only in a smooth graph may the directions go on past the inputs.
        """
        given = slice(directions.shape[1])
        constants = directions @ self._origin[given] - np.abs(directions) @ self._margin[given]
        rest = np.zeros((len(limits), len(self.units) - directions.shape[1]))
        rows = np.column_stack([constants - limits, directions, rest])
        rows = np.vstack([rows, self.cover.part.rows])
        self.cover.part = self.cover.part._replace(rows=rows)
        self._hulls = self._new_hulls(np.ascontiguousarray(rows[:, : 1 + self.n_inputs]))

    def climb(self, direction: Floats) -> Climb:
        """A search for the most that `direction @ point` reaches on all that is left."""
        cover = Cover(self._dense, self.cover.part, self.units, self._shifts)
        return Climb(cover, direction, self._origin)

    def enclose(self, box: Bounds) -> Bounds | None:
        """Take up a box. Returns bounds on the graph's part in it, or None if there is none."""
        moved = self._moved(box)
        self._hull = self._hulls.inherited(moved) if self._hulls else None
        if self._hull is None:
            if not self._relaxed(moved):
                return None
            self._hull = self._hulls.subdivided(self._state, moved) if self._hulls else None
        if self._hull is None:
            found = self._covered(moved)
        else:
            found = self._hull.bounds if len(self._hull) else None
        return found and Bounds(found.lower + self._origin, found.upper + self._origin)

    def error(self, point: Floats) -> float:
        """How far the point's outputs are from the network's at its inputs, in their units."""
        return float(np.abs(self._residuals(point)).max())

    def cuts(self, point: Floats) -> list[Cut]:
        """Inequalities that hold on the graph in the box in hand, and are tight near `point`."""
        target = point - self._origin
        if self._hull is not None:
            scale = self._local_scale(self._hull.bounds.width)
            return self.supports([-nearest(self._hull.points, target, scale).gap * scale])
        residuals = self._residuals(point)
        nodes = self._nodes[self.n_inputs :]
        lines = [self._line(nodes[i], -np.sign(residuals[i])) for i in np.flatnonzero(residuals)]
        if not (lines and self.has_cover):
            return lines
        start, limit = lines[np.abs(residuals[residuals != 0]).argmax()]
        error = np.abs(residuals).max()
        unit = np.abs(start * self.units)[self.n_inputs :].max()
        if self.n_smooth and start @ point - limit > _LINE_SUFFICES * error * unit:
            return lines
        scale = self._local_scale(self._part.box[1] - self._part.box[0])
        tolerance = float(error) * (_SMOOTH_SHARE if self.n_smooth else _SHARE_OF_ERROR)
        return [
            *lines,
            self._cut(*self.cover.separate(self._part, target, start, scale, tolerance)),
        ]

    def outline(self) -> Floats:
        """A row for each of some points that show the shape of the graph in the box in hand."""
        if self._hull is not None:
            return self._hull.points.T + self._origin
        if not self.has_cover:
            return np.empty((0, len(self.units)))
        axes = np.eye(len(self.units))
        _, points = self.cover.supports(self._part, np.vstack([-axes, axes]), _OUTLINE_ERROR)
        return points + self._origin

    def supports(self, directions: "Floats | list[Floats]") -> list[Cut]:
        """Tight inequalities in these directions, for the box in hand."""
        weights = np.array(directions, order="C")
        if self._hull is None:
            limits, _ = self.cover.supports(self._part, weights, _OUTLINE_ERROR)
        else:
            limits = self._hull.support(weights)
        return [self._cut(*pair) for pair in zip(weights, limits.tolist(), strict=True)]

    def scores(self, point: Floats) -> Floats:
        """How much each input is to blame for `point` being in the enclosure; they add up to 1."""
        scores = self._scores
        if self._hull is not None:
            scale = self._local_scale(self._hull.bounds.width)
            corral = nearest(self._hull.points, point - self._origin, scale)
            spread = corral.weights @ np.abs(corral.offsets) / scale
            scores = (spread / self.units)[: self.n_inputs]
        return scores / max(scores.sum(), 1e-300)

    def _new_hulls(self, half_spaces: Floats) -> Hulls | None:
        if self._mesh is None:
            return None
        return Hulls(self._dense, self._nodes, self._mesh, half_spaces)

    def _moved(self, box: Bounds) -> Floats:
        return np.array(
            [box.lower - self._origin - self._margin, box.upper - self._origin + self._margin]
        )

    def _relaxed(self, box: Floats) -> bool:
        """Bound the nodes on the box. False if the outputs cannot be in it."""
        state = self._state
        relax(self._dense, state, box[:, : self.n_inputs].ravel())
        score_inputs(self._dense, state, state.n_terms[-1], self._scores)
        is_apart = (state.lower[self._nodes] > box[1]) | (state.upper[self._nodes] < box[0])
        return not is_apart.any()

    def _covered(self, box: Floats) -> Bounds | None:
        """Take up the cover's part in the relaxed box, and return the bounds on it."""
        state = self._state
        dimension = len(self.units)
        lines = np.empty((2 * (dimension - self.n_inputs), 1 + dimension))
        write_lines(self._dense, state, lines)
        ends = np.clip([state.lower[self._nodes], state.upper[self._nodes]], *box)
        rows = self.cover.part.rows
        most = rows[:, 0] + np.maximum(rows[:, 1:] * ends[0], rows[:, 1:] * ends[1]).sum(axis=1)
        self._part = Part(ends, np.vstack([lines, rows[most > 0]]))
        if not self.has_cover:
            return Bounds(*ends)
        axes = np.eye(dimension)
        limits, points = self.cover.supports(self._part, np.vstack([-axes, axes]), None)
        if not len(points):
            return None
        ends[0] = np.maximum(ends[0], -limits[:dimension])
        ends[1] = np.minimum(ends[1], limits[dimension:])
        return Bounds(*ends) if (ends[0] <= ends[1]).all() else None

    def _cut(self, weights: Floats, limit: float) -> Cut:
        """From the origin's terms. Where nothing is left, it is one that the whole box breaks."""
        if limit == -np.inf:
            limit = (weights * self._part.box).min(axis=0).sum() - np.abs(weights) @ self.units
        return weights, float(limit + weights @ self._origin)

    def _local_scale(self, widths: Floats) -> Floats:
        return 1 / (widths + 1e-3 * self.units)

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
        return self._cut(weights, state.slack[node] - state.row[0])
