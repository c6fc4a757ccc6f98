"""Puts blocks in an order in which the open links need at most one continuous state.

From one end, each step adds the fewest blocks after which the open links' continuous sums are again
multiples of each other. While they fall into several such classes, it tries ending each class, by
adding its links' other blocks.
"""

import heapq
from itertools import islice

from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.graph import LinkGraph, Sum, multiple

_STATE = -1
#: Of a link's blocks to come, this many are tried as the next.
_TRIED = 4
#: A step gives up after trying this many sets of blocks.
_MAX_SETS = 300


class Walk:
    """A ring that is cut starts with the cut's block, and its end stays open."""

    def __init__(self, graph: LinkGraph) -> None:
        self._graph = graph
        #: For each link, its blocks that are yet to come.
        self._waiting = {row: dict(blocks) for row, blocks in graph.blocks.items()}
        self._order: dict[int, None] = {}
        #: The open links that have a continuous sum, and those that have an integer one.
        self._states: dict[int, Sum] = {}
        self._counted: set[int] = set()
        #: The size of the largest step, in which a block counts 1, or 5 if it has calls.
        self.largest = 0

    def order(self, starts: list[int], run: Run) -> list[int] | None:
        """While no state leads on, the next of the `starts` follows. None if a step is too long."""
        graph = self._graph
        fresh = iter([*starts, *range(graph.n_called, len(graph.terms))])
        if graph.cut is not None and not self._advance([graph.cut.first]):
            return None
        while len(self._order) < len(graph.terms):
            run.check()
            ending = [row for row in self._states if self._waiting[row]]
            if ending:
                row = min(ending, key=lambda row: len(self._waiting[row]))
                candidates = list(islice(self._waiting[row], _TRIED))
            else:
                candidates = [next(block for block in fresh if block not in self._order)]
            if not self._advance(candidates):
                return None
        return list(self._order)

    def _advance(self, candidates: list[int]) -> bool:
        if (step := self._step(candidates)) is None:
            return False
        blocks, sums = step
        n_called = sum(block < self._graph.n_called for block in blocks)
        self.largest = max(self.largest, 4 * n_called + len(blocks))
        first = next(iter(sums.values()), {})
        self._states = {row: {_STATE: multiple(own, first) or 1.0} for row, own in sums.items()}
        for block in blocks:
            self._place(block)
        # A block that ends a count and starts no state, such as a unit's start, follows at once.
        for row in sorted({row for block in blocks for row in self._graph.terms[block]}):
            waiting = list(islice(self._waiting[row], 2))
            if len(waiting) == 1 and row not in sums and self._starts_no_state(waiting[0], row):
                self._place(waiting[0])
        return True

    def _starts_no_state(self, block: int, ended: int) -> bool:
        others = self._graph.terms[block].keys() - {ended}
        if block < self._graph.n_called and others:
            return False
        return not any(row in self._states or self._graph.blocks[row][block] for row in others)

    def _place(self, block: int) -> None:
        self._order[block] = None
        for row in self._graph.terms[block]:
            del self._waiting[row][block]
            self._counted.add(row)

    def _step(self, candidates: list[int]) -> tuple[list[int], dict[int, Sum]] | None:
        """The fewest blocks, from one of these on, and the open links' sums after them."""
        queue = [(1, number, [block]) for number, block in enumerate(candidates)]
        seen: set[frozenset[int]] = set()
        while queue and len(seen) < _MAX_SETS:
            _, number, blocks = heapq.heappop(queue)
            sums = self._sums(blocks)
            classes = _classes(sums)
            if len(classes) <= 1:
                return blocks, sums
            for rows in classes:
                more = blocks + self._ending(rows, blocks)
                is_new = len(more) > len(blocks) and frozenset(more) not in seen
                if is_new and len(more) <= thresholds.BLOCKS_IN_A_STAGE:
                    seen.add(frozenset(more))
                    heapq.heappush(queue, (len(more), number, more))
        return None

    def _ending(self, rows: list[int], blocks: list[int]) -> list[int]:
        """The other blocks of these links; none if those are too many or the links never end."""
        most = 2 * thresholds.BLOCKS_IN_A_STAGE
        if any(row == self._graph.ring_end or len(self._waiting[row]) > most for row in rows):
            return []
        return sorted({block for row in rows for block in self._waiting[row]}.difference(blocks))

    def _sums(self, blocks: list[int]) -> dict[int, Sum]:
        """The continuous sums of the links that are open after these blocks too."""
        graph = self._graph
        sums = {row: dict(own) for row, own in self._states.items()}
        continuous = set(sums)
        n_placed: dict[int, int] = {}
        for block in blocks:
            for row, own in graph.terms[block].items():
                if row not in sums:
                    sums[row] = {_STATE - 1 - row: 1.0} if row in self._counted else {}
                sums[row].update(own)
                n_placed[row] = n_placed.get(row, 0) + 1
                if graph.blocks[row][block]:
                    continuous.add(row)
        return {
            row: own
            for row, own in sums.items()
            if row in continuous
            and (len(self._waiting[row]) > n_placed.get(row, 0) or row == graph.ring_end)
        }


def _classes(sums: dict[int, Sum]) -> list[list[int]]:
    """The links, grouped by which sums are multiples of each other."""
    classes: list[list[int]] = []
    for row, own in sums.items():
        alike = (rows for rows in classes if multiple(own, sums[rows[0]]) is not None)
        if (rows := next(alike, None)) is None:
            classes.append([row])
        else:
            rows.append(row)
    return classes
