"""Which blocks are neighbours, whatever order they came in."""

import copy
import heapq
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Mask
from relumip.solving import thresholds
from relumip.solving.blocks.structure import Structure

#: A linear function: a weight for each of some columns. Negative keys stand for what a chain has
#: carried over from its earlier stages.
Sum = dict[int, float]

#: A step through an integer column counts as this long, so that a continuous state leads the way.
_DISCRETE_STEP = 1_000_000
_PARALLEL = 1e-13


def multiple(own: Sum, other: Sum) -> float | None:
    """The factor with own = factor * other, if there is one."""
    if own.keys() != other.keys():
        return None
    factor, *others = (weight / other[key] for key, weight in own.items())
    return factor if all(abs(x - factor) <= _PARALLEL * abs(factor) for x in others) else None


def difference(own: Sum, other: Sum) -> Sum:
    """own - other, without the weights that differ as little as those of multiples may."""
    weights = {key: own.get(key, 0.0) - other.get(key, 0.0) for key in own | other}
    return {key: x for key, x in weights.items() if abs(x) > _PARALLEL * abs(own.get(key, 0.0))}


@dataclass(frozen=True, eq=False)
class Cut:
    """Each link that closes a ring is one of `multiples` times `end`, plus one of `rests`.

    The rests are in the block `first`, and `end` is given block by block.
    """

    first: int
    multiples: dict[int, float]
    rests: dict[int, Sum]
    end: dict[int, Sum]


class LinkGraph:
    """The `kept` links, block by block. If they are `cut`, its end is the link `ring_end`."""

    def __init__(self, structure: Structure, kept: Mask) -> None:
        self.n_called = len(structure.calls)
        self.cut: Cut | None = None
        self.ring_end = len(kept)
        #: For each block, its sum in each of its links.
        self.terms: list[dict[int, Sum]] = [{} for _ in range(structure.n_blocks)]
        #: For each link, whether each of its blocks has a continuous column in it.
        self.blocks: dict[int, dict[int, bool]] = {}
        entries = structure.link_matrix.tocoo()
        used = kept[entries.row]
        columns = entries.col[used]
        fields = (entries.row[used], columns, entries.data[used], structure.owners[columns])
        self._is_continuous = is_continuous = (~structure.model.integer).tolist()
        for row, column, weight, block in zip(*(f.tolist() for f in fields), strict=True):
            self.terms[block].setdefault(row, {})[column] = weight
            own = self.blocks.setdefault(row, {})
            own[block] = own.get(block, False) or is_continuous[column]

    def opened(self, cut: Cut) -> "LinkGraph":
        """With only their rests in the links that are cut."""
        graph = copy.copy(self)
        graph.cut = cut
        graph.terms = list(self.terms)
        graph.blocks = self.blocks | {row: {} for row in (*cut.rests, self.ring_end)}
        for block in {cut.first, *cut.end}:
            graph.terms[block] = {r: x for r, x in self.terms[block].items() if r not in cut.rests}
        added = [(row, cut.first, own) for row, own in cut.rests.items()]
        added += [(self.ring_end, block, own) for block, own in cut.end.items()]
        for row, block, own in added:
            graph.terms[block][row] = own
            graph.blocks[row][block] = any(self._is_continuous[column] for column in own)
        return graph

    def continuous_links(self, block: int) -> list[int]:
        return [row for row in self.terms[block] if self.blocks[row][block]]

    def along(self) -> list[int]:
        """The blocks with calls, by their distance from one end of what they are connected to."""
        order: dict[int, None] = {}
        for block in range(self.n_called):
            if block not in order:
                # The block furthest from any is at an end. Of the two ends, start at the first.
                far = self._called(self._furthest(block))
                order.update(dict.fromkeys(self._called(far[-1]) if far[-1] < far[0] else far))
        return list(order)

    def by_links(self) -> list[int]:
        """Those in the most links first, which is the order of a running sum."""
        counts = [len(self.continuous_links(block)) for block in range(self.n_called)]
        return np.argsort(np.negative(counts), kind="stable").tolist()

    def middle_links(self) -> list[int]:
        """Links halfway from the first block to the furthest: on the ring, if there is one."""
        ways = self._ways(0)
        block, path = self._furthest(0), []
        while block != 0:
            row, block = ways[block]
            path.append(row)
        return path[len(path) // 2 :][:2]

    def _furthest(self, start: int) -> int:
        return self._called(start)[-1]

    def _called(self, start: int) -> list[int]:
        return [block for block in self._ways(start) if block < self.n_called]

    def _ways(self, start: int) -> dict[int, tuple[int, int]]:
        """The blocks that short links lead to, nearest first, with the last link and block."""
        ways: dict[int, tuple[int, int]] = {}
        queue = [(0, start, -1, -1)]
        while queue:
            distance, block, by, before = heapq.heappop(queue)
            if block in ways:
                continue
            ways[block] = by, before
            for row in self.terms[block]:
                others = self.blocks[row]
                for other in others if len(others) <= thresholds.SHORT_ROW else ():
                    if other not in ways:
                        step = 1 if others[block] and others[other] else _DISCRETE_STEP
                        heapq.heappush(queue, (distance + step, other, row, block))
        return ways
