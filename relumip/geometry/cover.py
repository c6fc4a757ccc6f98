"""The hull of a network's graph at any size, from a tree of boxes that is refined on demand.

The tree outlives each question, so all rounds and all nodes of a search build on the same work.
"""

from functools import cached_property

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.nearest import nearest
from relumip.geometry.packed import Dense, pack
from relumip.geometry.polytope import new_simplex
from relumip.geometry.relaxation import Relaxation, most_work, new_relaxation
from relumip.geometry.tree import (
    BUDGET,
    NODES,
    QUEUED,
    VISITS,
    Part,
    find_supports,
    grown,
    new_tree,
)
from relumip.network.bounds import Bounds
from relumip.network.ir import Network

#: The numbers that a tree may hold.
_CAPACITY = 20_000_000
#: One support may bound this many new boxes, unless it is told otherwise.
_BUDGET = 200
#: A smooth network's boxes do not get cheaper as they shrink. One call of the kernel bounds no more
#: of them than take about so many multiply-adds, which is how soon a run can stop.
_SLICE = 1e9
#: In those terms, what a neuron's band takes, and the LPs for the fourth power of the dimension.
_BAND_WORK = 4000
_LP_WORK = 5
#: A bound from the tree as it stands may be loose by this share of its span.
_SLACK = 0.01
_KEPT_POINTS = 1024
_MAX_STEPS = 12
#: A cut is taken once it is this share as deep as any can be.
_DEEP_ENOUGH = 0.5
#: A support for a cut may be loose by this share of that depth.
_LOOSE = 0.4
#: A target this near to the hull, as a share of the tolerance, counts as inside it.
_INSIDE = 0.25


class Cover:
    """It covers the graph in `part`, which may shrink. `units` are the coordinates' ranges.

    An input whose entry of `shifts` is not NaN takes only values that are whole once that is added.
    """

    def __init__(
        self, dense: Dense, part: Part, units: Floats, shifts: Floats | None = None
    ) -> None:
        self.part = part
        self._dense = dense
        self._units = units
        self._shifts = np.full(dense.starts[1], np.nan) if shifts is None else shifts
        self._tree = new_tree(dense, part.box, units, self._shifts)
        self._max_nodes = _CAPACITY // (self._tree.lines.size + self._tree.boxes.size + 4)
        self._simplex = new_simplex(len(units), 0)
        #: The last points at which supports were reached, each with its error at the end.
        self._points = np.empty((0, len(units) + 1))
        #: Once the tree is full, a cover of the last part that was asked about.
        self._inner: Cover | None = None
        self._n_dropped = 0

    @property
    def n_boxes(self) -> int:
        """How many there have been."""
        inner = self._inner.n_boxes if self._inner else 0
        return int(self._tree.counts[NODES]) + self._n_dropped + inner

    @property
    def is_full(self) -> bool:
        return bool(self._tree.counts[NODES] + 2 > self._max_nodes)

    @cached_property
    def largest_budget(self) -> int:
        """The most boxes that one call of the kernel may bound."""
        dense = self._dense
        if not dense.is_smooth:
            return self._max_nodes
        work = most_work(dense) + _BAND_WORK * len(dense.bias) + _LP_WORK * len(self._units) ** 4
        return max(1, int(_SLICE / work))

    @property
    def n_visits(self) -> int:
        return int(self._tree.counts[VISITS])

    @cached_property
    def _state(self) -> Relaxation:
        return new_relaxation(self._dense)

    def supports(
        self,
        part: Part,
        directions: Floats,
        tolerance: float | None,
        budget: int = _BUDGET,
        slack: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """A bound on each direction over the graph in `part`, and where it is about reached.

        The tree is refined to bring those points within `tolerance` of the graph, if one is given.
        Each direction may bound `budget` new boxes for that. A bound may be loose by the share
        `slack` of its span over the part's box, which spares visits to boxes that are finer.
        If the part has no point of the graph, the bounds are -inf and there are no points.
        """
        budget = 0 if tolerance is None else budget
        budget = min(budget, max(1, self.largest_budget // len(directions)))
        cover = self._cover_for(part, may_start=budget > 0)
        cover._tree.counts[QUEUED] = 0
        slack = _SLACK if tolerance is None else slack
        found = cover._find(part, directions, tolerance or 0.0, slack, budget)
        limits = found[:, 0]
        if limits.min() == -np.inf:
            return np.full(len(limits), -np.inf), found[:0, 1:-1]
        if budget:
            self._points = np.vstack([found[:, 1:], self._points[:_KEPT_POINTS]])
        return limits, found[:, 1:-1]

    def resume(self, direction: Floats, tolerance: float, budget: int) -> tuple[float, Floats, int]:
        """Go on with the one support that is ever asked for, over all of `self.part`.

        Returns the bound, its point, and what is left of the budget.
        """
        [found] = self._find(self.part, direction[None], tolerance, 0.0, budget)
        return float(found[0]), found[1:-1], int(self._tree.counts[BUDGET])

    def open_boxes(self) -> tuple[Floats, Floats]:
        """The boxes that `resume` would go on with, and their bounds, the highest last."""
        tree = self._tree
        order = np.argsort(tree.keys[: tree.counts[QUEUED]], kind="stable")
        return tree.boxes[tree.queue[order]], tree.keys[order]

    def restart(self, part: Part) -> None:
        """Forget the tree, and cover this part."""
        self._n_dropped = self.n_boxes
        self.part = part
        self._tree = new_tree(self._dense, part.box, self._units, self._shifts)

    def separate(
        self, part: Part, target: Floats, start: Floats, scale: Floats, tolerance: float
    ) -> tuple[Floats, float]:
        """The deepest cut `direction @ z <= limit` that is found between the graph and the target.

        Points of the cover span its hull from within. The nearest of that to the target, with the
        coordinates times `scale`, gives a direction; with no points yet, `start` does. The support
        in that direction either cuts the target off, or adds a point.
        """
        points = self._points[:, :-1]
        errors = self._points[:, -1]
        is_inside = ((part.box[0] <= points) & (points <= part.box[1])).all(axis=1)
        points = points[is_inside & (errors <= tolerance)]
        best = (np.zeros(len(target)), 0.0)
        deepest = 0.0
        direction = start / np.linalg.norm(start / scale)
        distance = np.inf
        budget = min(_BUDGET, 1 + self.largest_budget // _MAX_STEPS)
        for _ in range(_MAX_STEPS):
            if len(points):
                gap = nearest(points.T, target, scale).gap
                if np.abs(gap / scale / self._units).max() <= _INSIDE * tolerance:
                    break
                distance = float(np.linalg.norm(gap))
                direction = -gap * scale / distance
            outputs = slice(len(self._shifts), None)
            error = tolerance * float(np.abs(direction * self._units)[outputs].sum())
            loss = _LOOSE * (error if distance == np.inf else distance)
            slack = loss / float(np.abs(direction) @ (part.box[1] - part.box[0]) or 1.0)
            limits, reached = self.supports(part, direction[None], tolerance, budget, slack)
            depth = float(direction @ target - limits[0])
            if depth > deepest:
                best = (direction, float(limits[0]))
                deepest = depth
            if deepest >= _DEEP_ENOUGH * distance:
                break
            points = np.vstack([points, reached])
        return best

    def _cover_for(self, part: Part, *, may_start: bool) -> "Cover":
        """This one, until it is full. Then a search goes on converging as its parts get smaller."""
        inner = self._inner
        if inner and not inner.is_full:
            around = inner.part.box
            if (around[0] <= part.box[0]).all() and (part.box[1] <= around[1]).all():
                return inner
        if not (may_start and self.is_full):
            return self
        inner_part = Part(part.box.copy(), self.part.rows)
        if inner is None:
            inner = self._inner = Cover(self._dense, inner_part, self._units, self._shifts)
        else:
            inner.restart(inner_part)
        return inner

    def _find(
        self, part: Part, directions: Floats, tolerance: float, slack: float, budget: int
    ) -> Floats:
        self._make_room(2 * budget * len(directions), max(len(part.rows), len(self.part.rows)))
        self._tree.counts[BUDGET] = budget
        found = np.zeros((len(directions), len(self._units) + 2))
        storage = self._dense, self._state, self._tree, self._simplex
        find_supports(*storage, self.part, part, directions, tolerance, slack, found)
        return found

    def _make_room(self, n_nodes: int, n_rows: int) -> None:
        needed = min(int(self._tree.counts[NODES]) + n_nodes + 2, self._max_nodes)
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
