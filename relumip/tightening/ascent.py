"""Raises the values that the box search has reached on a smooth network, so that boxes settle."""

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.packed import Packed
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.tightening.box_search import Search
from relumip.tightening.climbers import Climbers

#: In a turn, the climbers are offered the middles of this many boxes, and take this many steps.
_STARTS = 64
_CLIMBS = 2
#: After a turn that gains less than this share of any node's range, the pause grows, up to a number
#: of waves.
_GAIN = 1e-5
_LONGEST_PAUSE = 8
#: A point counts if it misses the bounds by this share of a range. That must exceed the bands' own
#: rounding: where curves saturate, whole boxes could else be neither ruled out nor reached.
_ON_LEVEL = 1e-9


class Ascent:
    """`packed` is the network as the search sees it. `ranges` are the nodes' typical ranges."""

    def __init__(
        self, search: Search, packed: Packed, network: Network, bounds: Bounds, ranges: Floats
    ) -> None:
        self._search = search
        self._packed = packed
        self._corner = bounds.lower[network.inputs]
        self._climbers = Climbers(network, bounds, ranges, _ON_LEVEL)
        self._pause = self._waited = 0

    def keep_up(self, boxes: Floats) -> None:
        """Take a turn if one is due, from some of a wave's new boxes."""
        if self._waited < self._pause or not len(boxes):
            self._waited += 1
            return
        search = self._search
        climbers = self._climbers
        nodes = self._packed.nodes
        climbers.offer(self._middles(boxes[:: 1 + len(boxes) // _STARTS]))
        wanted = np.zeros(climbers.reached.shape, dtype=bool)
        wanted[:, nodes] = np.isfinite(search.scale) & (search.ceiling > search.reached)
        for _ in range(_CLIMBS):
            climbers.climb(wanted)
        reached = climbers.reached[:, nodes] - np.outer([-1.0, 1.0], self._packed.origin)
        has_gained = np.any(reached - _GAIN * search.scale > search.reached)
        search.reached = np.maximum(search.reached, reached)
        self._pause = 0 if has_gained else min(2 * self._pause + 1, _LONGEST_PAUSE)
        self._waited = 0

    def _middles(self, boxes: Floats) -> Floats:
        """As inputs of the network, the fixed ones included."""
        packed = self._packed
        n_free = self._packed.n_inputs
        middles = (boxes[:, :n_free] + boxes[:, n_free : 2 * n_free]) / 2
        points = np.tile(self._corner, (len(boxes), 1))
        points[:, packed.nodes[:n_free]] = packed.origin[:n_free] + middles
        return points
