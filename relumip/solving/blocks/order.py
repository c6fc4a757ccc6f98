"""Orders in which blocks may follow each other along their links, whatever order they came in."""

import heapq
from collections.abc import Iterator

import numpy as np

from relumip.arrays import Indices, Mask
from relumip.solving import thresholds
from relumip.solving.blocks.structure import Structure

#: A step through an integer column counts as this long, so that a continuous state leads the way.
_DISCRETE_STEP = 1_000_000


class LinkGraph:
    """Which blocks each of the `kept` links has."""

    def __init__(self, structure: Structure, kept: Mask) -> None:
        self._n_called = len(structure.calls)
        self._n_blocks = structure.n_blocks
        entries = structure.link_matrix.tocoo()
        used = kept[entries.row]
        rows, columns = entries.row[used].tolist(), entries.col[used]
        steps = np.where(structure.model.integer[columns], _DISCRETE_STEP, 1).tolist()
        #: For each link, the length of the step to each of its blocks.
        self.blocks: dict[int, dict[int, int]] = {}
        for row, block, step in zip(rows, structure.owners[columns].tolist(), steps, strict=True):
            own = self.blocks.setdefault(row, {})
            own[block] = min(step, own.get(block, step))
        #: For each block, its links.
        self.links = self._links_of_blocks(self.blocks)

    def orders(self, without: int = -1) -> Iterator[Indices]:
        """Along the short links; then by the number of links, which suits sums up to each period."""
        short = {
            row: blocks
            for row, blocks in self.blocks.items()
            if len(blocks) <= thresholds.SHORT_ROW and row != without
        }
        links = self._links_of_blocks(short)
        yield self._with_linear_blocks(self._along(short, links), short, links)
        if len(short) < len(self.blocks) - (without >= 0) or without < 0:
            called = sorted(range(self._n_called), key=lambda block: -len(self.links[block]))
            yield self._with_linear_blocks(called, self.blocks, self.links)

    def _links_of_blocks(self, rows: dict[int, dict[int, int]]) -> list[list[int]]:
        links: list[list[int]] = [[] for _ in range(self._n_blocks)]
        for row, blocks in rows.items():
            for block in blocks:
                links[block].append(row)
        return links

    def _along(self, rows: dict[int, dict[int, int]], links: list[list[int]]) -> list[int]:
        """The blocks with calls, by their distance from one end of what they are connected to."""

        def reached(start: int) -> list[int]:
            distances: dict[int, int] = {}
            queue = [(0, start)]
            while queue:
                distance, block = heapq.heappop(queue)
                if block not in distances:
                    distances[block] = distance
                    for row in links[block]:
                        for other, step in rows[row].items():
                            if other not in distances:
                                heapq.heappush(queue, (distance + rows[row][block] + step, other))
            return [block for block in distances if block < self._n_called]

        order: dict[int, None] = {}
        for block in range(self._n_called):
            if block not in order:
                # The block furthest from any is at an end. Of the two ends, start at the first.
                far = reached(reached(block)[-1])
                order.update(dict.fromkeys(reached(far[-1]) if far[-1] < far[0] else far))
        return list(order)

    def _with_linear_blocks(
        self, called: list[int], rows: dict[int, dict[int, int]], links: list[list[int]]
    ) -> Indices:
        """A block without calls follows the last call of its earliest link.

        Among those that follow one call, the ones that reach furthest ahead come last.
        """
        keys = {block: (place, 0, 0) for place, block in enumerate(called)}
        last: dict[int, int] = {}
        placed = called
        while placed:
            for block in placed:
                for row in links[block]:
                    last[row] = max(last.get(row, 0), keys[block][0])
            beside = {other for block in placed for row in links[block] for other in rows[row]}
            placed = sorted(beside - keys.keys()) if len(keys) < self._n_blocks else []
            for block in placed:
                keys[block] = (min(last[row] for row in links[block] if row in last), 1, 0)
        for block, (place, is_linear, _) in keys.items():
            if is_linear:
                keys[block] = (place, 1, max(last[row] for row in links[block]))
        end = (len(called), 0, 0)
        return np.array(sorted(range(self._n_blocks), key=lambda block: keys.get(block, end)))
