"""Raises the bound from prices, where links join just two enclosed blocks.

A solution costs at least that bound plus the *excess* of its leaf in each block: the leaf's floor
less the block's. But two blocks' leaves must be able to meet the links between them. The least sum
of excesses over such leaves is found by passing messages along a forest of the pairs, in and out.
That takes any number of states, but its error falls only in step with the leaves' width.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving.blocks.oracles import Enclosed
from relumip.solving.blocks.structure import Structure

#: So many leaves, the cheapest first, are compared at once with those that have met none yet.
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two oracles by their numbers, and the links between them."""

    parent: int
    child: int
    rows: Indices


class Pairs:
    def __init__(self, structure: Structure, oracles: list[Enclosed], run: Run) -> None:
        self._structure = structure
        self._oracles = oracles
        self._run = run
        #: Each parent comes before its children.
        self._pairs: list[_Pair] = []
        self._roots: dict[int, int] = {}
        links = self._links()
        for root in range(len(oracles)):
            queue = [] if root in self._roots else [root]
            self._roots.setdefault(root, root)
            for parent in queue:
                for child, rows in links[parent].items():
                    if child not in self._roots:
                        self._roots[child] = root
                        self._pairs.append(_Pair(parent, child, np.array(rows)))
                        queue.append(child)

    def __len__(self) -> int:
        return len(self._pairs)

    def _links(self) -> dict[int, dict[int, list[int]]]:
        matrix, owners = self._structure.link_matrix, self._structure.owners
        numbers = {own.blocks[0]: k for k, own in enumerate(self._oracles) if len(own.blocks) == 1}
        links: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for row, columns in enumerate(np.split(matrix.indices, matrix.indptr[1:-1])):
            blocks = set(owners[columns].tolist())
            if len(blocks) == 2 and blocks <= numbers.keys():
                first, second = (numbers[block] for block in sorted(blocks))
                links[first][second].append(row)
                links[second][first].append(row)
        return links

    def raised(self, excess: list[Floats]) -> tuple[float, list[Floats]]:
        """The least sum of excesses, and for each leaf how far the least with it is above that."""
        sums, inward = list(excess), {}
        reach = {pair: self._reach(pair) for pair in self._run.checked(self._pairs)}
        for pair in self._run.checked(reversed(self._pairs)):
            wanted, given = reach[pair]
            inward[pair] = _least_met(wanted, given, sums[pair.child])
            sums[pair.parent] = sums[pair.parent] + inward[pair]
        least = {root: float(sums[root].min()) for root in set(self._roots.values())}
        if np.inf in least.values():
            return np.inf, excess
        for pair in self._run.checked(self._pairs):
            wanted, given = reach[pair]
            others = sums[pair.parent] - np.nan_to_num(inward[pair], posinf=0.0)
            sums[pair.child] = sums[pair.child] + _least_met(given, wanted, others)
        return sum(least.values()), [own - least[self._roots[k]] for k, own in enumerate(sums)]

    def _reach(self, pair: _Pair) -> tuple[Bounds, Bounds]:
        """For each leaf and link: the child's sums that suit the parent, and those that it has."""
        structure = self._structure
        matrix = structure.link_matrix[pair.rows]
        sides = structure.model.rows[structure.links.start + pair.rows]
        parent, child = (
            own.reach(matrix[:, structure.columns(own.blocks[0])].toarray())
            for own in (self._oracles[pair.parent], self._oracles[pair.child])
        )
        wanted = Bounds(sides.lower - parent.upper, sides.upper - parent.lower)
        return wanted.widened(1e-12 * (parent.size + child.size.max(axis=0))), child


def _least_met(boxes: Bounds, others: Bounds, values: Floats) -> Floats:
    """For each box, the least value of the others that meet it."""
    least, waiting = np.full(len(boxes), np.inf), np.arange(len(boxes))
    order = np.argsort(values, kind="stable")[: np.count_nonzero(values < np.inf)]
    for first in range(0, len(order), _CHUNK):
        chunk = order[first : first + _CHUNK]
        meets = np.ones((len(waiting), len(chunk)), dtype=bool)
        for side in range(boxes.lower.shape[1]):
            meets &= boxes.lower[waiting, side, None] <= others.upper[chunk, side]
            meets &= boxes.upper[waiting, side, None] >= others.lower[chunk, side]
        is_met = meets.any(axis=1)
        least[waiting[is_met]] = values[chunk[meets[is_met].argmax(axis=1)]]
        waiting = waiting[~is_met]
    return least
