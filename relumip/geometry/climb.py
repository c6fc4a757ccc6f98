"""One support of a graph, refined for as long as it takes, in a bounded amount of memory."""

import numpy as np

from relumip.arrays import Floats, roundoff
from relumip.geometry.cover import Cover
from relumip.geometry.tree import Part

#: A point this near to the graph, as a share of the outputs' ranges, is on it.
_ON_GRAPH = 1e-9


class Climb:
    """Seeks the most that `direction @ point` reaches. The cover's points are from the `origin`.

    The highest box is always opened first. When the cover is full, its open boxes wait, and each in
    turn gets the whole cover to itself.
    """

    def __init__(self, cover: Cover, direction: Floats, origin: Floats) -> None:
        #: No point that is above the floor is higher than this.
        self.bound = np.inf
        #: Where the box in hand has its bound.
        self.point = origin
        self.cover = cover
        self._direction = direction
        self._origin = origin
        self._rows = cover.part.rows
        self._shift = float(direction @ origin)
        sizes = np.abs(origin) + np.abs(cover.part.box).max(axis=0)
        self._rounding = float(roundoff(len(origin) + 2) * (np.abs(direction) @ sizes))
        #: The boxes that wait, with their bounds, the highest last; and the bound on that in hand.
        self._waiting: list[tuple[Floats, Floats]] = []
        self._limit: float = np.inf

    def advance(self, floor: float, budget: int) -> bool:
        """Bound so many more boxes, and drop all that is under the `floor`, which never falls.

        Returns whether that ended early: with nothing left, or at a box that needs no halving.
        """
        cover, rows = self.cover, self._rows
        if floor > -np.inf:
            rows = np.vstack([[floor - self._shift - self._rounding, *-self._direction], rows])
        cover.part = cover.part._replace(rows=rows)
        is_settled = False
        while budget > 0 and not is_settled:
            before = budget, cover.n_boxes
            limit, point, budget = cover.resume(self._direction, _ON_GRAPH, budget)
            self._limit = min(self._limit, limit)
            if limit == -np.inf:
                is_settled = not self._take_next(rows)
                budget -= 1
                continue
            self.point = point + self._origin
            if cover.is_full:
                boxes, limits = cover.open_boxes()
                self._waiting.append((boxes, np.minimum(limits, self._limit)))
                self._take_next(rows)
            else:
                is_settled = (budget, cover.n_boxes) == before
        highest = max([self._limit, *(limits[-1] for _, limits in self._waiting)])
        self.bound = float(highest) + self._shift + self._rounding
        return is_settled

    def _take_next(self, rows: Floats) -> bool:
        """Take up the highest of the boxes that began to wait last. False if there are none."""
        if not self._waiting:
            return False
        boxes, limits = self._waiting.pop()
        if len(limits) > 1:
            self._waiting.append((boxes[:-1], limits[:-1]))
        self.cover.restart(Part(boxes[-1], rows))
        self._limit = float(limits[-1])
        return True
