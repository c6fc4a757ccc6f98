"""The hull of a network's graph at any size, from a tree of boxes that is refined on demand.

The tree outlives each question, so all rounds and all nodes of a search build on the same work.
"""

from functools import cached_property

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.nearest import nearest
from relumip.geometry.packed import Dense, pack
from relumip.geometry.polytope import new_simplex
from relumip.geometry.relaxation import Relaxation, new_relaxation
from relumip.geometry.tree import BUDGET, NODES, VISITS, Part, find_supports, grown, new_tree
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: The numbers that a tree may hold.
_CAPACITY = 20_000_000
#: One support may bound this many new boxes, unless it is told otherwise.
_BUDGET = 200
_KEPT_POINTS = 1024
_MAX_STEPS = 12
#: A cut is taken once it is this share as deep as any can be.
_DEEP_ENOUGH = 0.5
#: A target this near to the hull, as a share of the tolerance, counts as inside it.
_INSIDE = 0.25


class Cover:
    """It covers the graph in `part`, which may shrink. `units` are the coordinates' ranges."""

    def __init__(self, dense: Dense, part: Part, units: Floats) -> None:
        self.part = part
        self._dense = dense
        self._units = units
        self._tree = new_tree(dense, part.box, units)
        self._max_nodes = _CAPACITY // (self._tree.lines.size + self._tree.boxes.size + 4)
        self._simplex = new_simplex(len(units), 0)
        #: The last points at which supports were reached, each with its error at the end.
        self._points = np.empty((0, len(units) + 1))

    @property
    def n_boxes(self) -> int:
        return int(self._tree.counts[NODES])

    @property
    def n_visits(self) -> int:
        return int(self._tree.counts[VISITS])

    @cached_property
    def _state(self) -> Relaxation:
        return new_relaxation(self._dense)

    def supports(
        self, part: Part, directions: Floats, tolerance: float | None, budget: int = _BUDGET
    ) -> tuple[Floats, Floats]:
        """A bound on each direction over the graph in `part`, and where it is about reached.

        The tree is refined to bring those points within `tolerance` of the graph, if one is given.
        Each direction may bound `budget` new boxes for that.
        If the part has no point of the graph, the bounds are -inf and there are no points.
        """
        budget = 0 if tolerance is None else budget
        self._make_room(2 * budget * len(directions), max(len(part.rows), len(self.part.rows)))
        self._tree.counts[BUDGET] = budget
        found = np.zeros((len(directions), len(self._units) + 2))
        storage = self._dense, self._state, self._tree, self._simplex
        find_supports(*storage, self.part, part, directions, tolerance or 0.0, found)
        limits = found[:, 0]
        if limits.min() == -np.inf:
            return np.full(len(limits), -np.inf), found[:0, 1:-1]
        if budget:
            self._points = np.vstack([found[:, 1:], self._points[:_KEPT_POINTS]])
        return limits, found[:, 1:-1]

    def separate(
        self, part: Part, target: Floats, start: Floats, scale: Floats, tolerance: float
    ) -> tuple[Floats, float]:
        """The deepest cut `direction @ z <= limit` that is found between the graph and the target.

        Points of the cover span its hull from within. The nearest of that to the target, with the
        coordinates times `scale`, gives a direction; with no points yet, `start` does. The support
        in that direction either cuts the target off, or adds a point.
        """
        points, errors = self._points[:, :-1], self._points[:, -1]
        is_inside = ((part.box[0] <= points) & (points <= part.box[1])).all(axis=1)
        points = points[is_inside & (errors <= tolerance)]
        best, deepest = (np.zeros(len(target)), 0.0), 0.0
        direction, distance = start / np.linalg.norm(start / scale), np.inf
        for _ in range(_MAX_STEPS):
            if len(points):
                gap = nearest(points.T, target, scale).gap
                if np.abs(gap / scale / self._units).max() <= _INSIDE * tolerance:
                    break
                distance = float(np.linalg.norm(gap))
                direction = -gap * scale / distance
            limits, reached = self.supports(part, direction[None], tolerance)
            depth = float(direction @ target - limits[0])
            if depth > deepest:
                best, deepest = (direction, float(limits[0])), depth
            if deepest >= _DEEP_ENOUGH * distance:
                break
            points = np.vstack([points, reached])
        return best

    def _make_room(self, n_nodes: int, n_rows: int) -> None:
        needed = min(self.n_boxes + n_nodes + 2, self._max_nodes)
        if needed > len(self._tree.children):
            self._tree = grown(self._tree, min(2 * needed, self._max_nodes))
        n_rows += self._tree.lines.shape[1]
        if n_rows > len(self._simplex.rows):
            self._simplex = new_simplex(len(self._units), n_rows)


def load_cover() -> None:
    """Call the cover's kernel, and no other."""
    network = Network.from_layers("", 1, [("output", [[1.0]], [0.0])])
    part = Part(np.outer([-1.0, 1.0], np.ones(2)), np.empty((0, 3)))
    cover = Cover(pack(network, Bounds(*part.box)).dense, part, np.ones(2))
    cover.supports(part, np.eye(2), None)
