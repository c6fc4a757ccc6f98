"""Bounds on a large network's inputs and outputs, from the cover that `solve` uses.

The box queue spreads its work over all nodes. The cover's tree is fine only where these few bounds
rest, and its boxes are cheaper, so it has them tight long before the queue ends.

The tree is not saved: a run that carries on from a checkpoint keeps its bounds, and builds it anew.
"""

from collections import deque

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.cover import Cover
from relumip.geometry.loading import kernels_ready
from relumip.geometry.tree import Part
from relumip.run import Run
from relumip.tightening.box_search import Search

#: The cover joins in once the queue's work, in boxes times weights, is past that of about a second.
_START = 5e7
#: From then on it may work this many boxes for each of the queue's, which cost several times more.
_SHARE = 1.0
#: A visit to a box of the cover takes about as long as so many weights in a box of the queue.
_VISIT = 10
#: A bound is done when it is within this share of its node's range from a value that the queue has
#: reached, or its point is within that of the outputs' ranges from the graph.
_TOLERANCE = 1e-4
#: The LP of a box grows with the cube of the outputs.
_MAX_OUTPUTS = 16


class Ends:
    """`ceiling` has bounds by side on the search's nodes. `ranges` are their typical ranges."""

    def __init__(self, search: Search, ranges: Floats) -> None:
        starts = search.dense.starts
        self.ceiling = np.full((2, len(ranges)), np.inf)
        self._search = search
        self._nodes = np.r_[: starts[1], starts[-2] : starts[-1]]
        self._units = ranges[self._nodes]
        self._cover: Cover | None = None
        #: The bounds that are wanted and not yet done, as a coordinate and a side, in turn.
        self._open: deque[tuple[int, int]] = deque()
        if starts[-1] - starts[-2] <= _MAX_OUTPUTS:
            wanted = np.flatnonzero(np.isfinite(search.scale[self._nodes]))
            self._open.extend((int(j), side) for j in wanted for side in range(2))

    def keep_up(self, run: Run) -> None:
        """Refine the cover until it has had its share of the search's work."""
        search = self._search
        if search.finished or not self._open or search.work * len(search.dense.weights) < _START:
            return
        while self._open and self._work < _SHARE * search.work and not run.over:
            j, side = self._open[0]
            node = self._nodes[j]
            n_boxes = self._n_boxes
            bound = min(self.ceiling[side, node], search.ceiling[side, node])
            if bound > search.reached[side, node] + _TOLERANCE * self._units[j]:
                self._cover = self._cover or self._new_cover(run)
                if self._cover is None:
                    return
                self.ceiling[side, node] = min(bound, self._support(self._cover, j, side))
            self._open.popleft()
            if self._cover and self._cover.is_full:
                self._open.clear()
            elif self._n_boxes > n_boxes:
                self._open.append((j, side))

    @property
    def _n_boxes(self) -> int:
        return self._cover.n_boxes if self._cover else 0

    @property
    def _work(self) -> float:
        """In boxes. Each support walks down the tree anew, which a small network feels."""
        n_visits = self._cover.n_visits if self._cover else 0
        return self._n_boxes + _VISIT * n_visits / len(self._search.dense.weights)

    def _support(self, cover: Cover, j: int, side: int) -> float:
        """It takes about as long as a batch of the queue, so the run can stop as soon."""
        direction = (2.0 * side - 1) * np.eye(len(self._nodes))[[j]]
        budget = 3 * self._search.largest_batch
        limits, _ = cover.supports(cover.part, direction, _TOLERANCE, budget)
        return float(limits[0])

    def _new_cover(self, run: Run) -> Cover | None:
        """It starts from the search's bounds. None while those are not finite."""
        box = np.ascontiguousarray(self._search.ceiling[:, self._nodes] * [[-1.0], [1.0]])
        if not (np.isfinite(box).all() and kernels_ready("cover", run)):
            return None
        return Cover(self._search.dense, Part(box, np.empty((0, 1 + box.shape[1]))), self._units)
