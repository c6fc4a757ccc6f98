"""Finds a block's cheapest solutions under any cost. Equal blocks share an oracle."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.geometry.cells import Cells, TooLarge
from relumip.network.bounds import Bounds
from relumip.run import Run, Stopped
from relumip.solving.blocks.leaves import Leaves, Part
from relumip.solving.blocks.pieces import Pieces
from relumip.solving.blocks.structure import Structure
from relumip.solving.blocks.subproblems import Learnt, Subproblem, cut_out
from relumip.solving.search.graphs import graph_kernels_ready
from relumip.workers import share_out

#: A meshed block offers this many of its cheapest vertices at once.
_OFFERED = 3
_WALKED = 10


@dataclass(frozen=True, eq=False)
class Offer:
    """`points` has a solution in each row. No solution costs less than `floor`."""

    points: Floats
    floor: float


@dataclass
class Meshed:
    """A linear cost is least at a vertex, so every answer is exact."""

    blocks: list[int]
    cells: list[Cells]

    def __post_init__(self) -> None:
        self.vertices = np.vstack([cells.vertices for cells in self.cells])
        #: Whether the vertices are all the solutions.
        self.is_table = len(self.vertices) == len(self.cells)
        self._slack = np.max([cells.slack for cells in self.cells], axis=0)

    def offer(self, cost: Floats) -> Offer:
        costs = self.vertices @ cost
        best = np.argsort(costs, kind="stable")[:_OFFERED]
        return Offer(self.vertices[best], float(costs[best[0]] - self._slack @ np.abs(cost)))

    def within(self, cost: Floats, most: float) -> Bounds | None:
        """Bounds on the solutions that cost at most `most`: on vertices, and where edges cross."""
        points = []
        for cells in self.cells:
            excess = cells.vertices @ cost - most - self._slack @ np.abs(cost)
            start, stop = cells.edges[np.diff(excess[cells.edges] <= 0)[:, 0]].T
            share = (excess[start] / (excess[start] - excess[stop]))[:, None]
            steps = cells.vertices[stop] - cells.vertices[start]
            points += [cells.vertices[excess <= 0], cells.vertices[start] + share * steps]
        kept = np.vstack(points)
        return (
            Bounds(kept.min(axis=0), kept.max(axis=0)).widened(self._slack) if len(kept) else None
        )


@dataclass
class Enclosed:
    """Leaves give a floor. Their vertices are only near to solutions, but serve to set prices."""

    blocks: list[int]
    parts: list[Part]

    def offer(self, cost: Floats, n_offered: int = _OFFERED) -> Offer:
        """The cheapest vertex of each of the leaves that have the cheapest."""
        points, floor = [], math.inf
        for part in self.parts:
            vertices = (part if isinstance(part, Cells) else part.cells).vertices
            order = np.argsort(vertices @ cost, kind="stable")
            if isinstance(part, Leaves):
                order = order[np.sort(np.unique(part.owners[order], return_index=True)[1])]
            points.append(vertices[order[:n_offered]])
            floor = min(floor, float(_floors(part, cost).min()))
        return Offer(np.vstack(points), floor)

    def within(self, cost: Floats, most: float) -> Bounds | None:
        """Bounds on the solutions that cost at most `most`."""
        boxes = []
        for part in self.parts:
            if isinstance(part, Leaves):
                boxes.append(part.bounds(_floors(part, cost) <= most))
            elif _floors(part, cost).min() <= most:
                boxes.append(Bounds.at(part.vertices).widened(part.slack))
        if not any(len(box) for box in boxes):
            return None
        lower, upper = np.vstack([b.lower for b in boxes]), np.vstack([b.upper for b in boxes])
        return Bounds(lower.min(axis=0), upper.max(axis=0))

    def floors(self, cost: Floats) -> Floats:
        """For each leaf. Cells that are exact count as one."""
        return np.concatenate([_floors(part, cost) for part in self.parts])

    def reach(self, weights: Floats) -> Bounds:
        """For each leaf, bounds on the sum with each row of weights."""
        lower = np.column_stack([self.floors(row) for row in weights])
        return Bounds(lower, -np.column_stack([self.floors(-row) for row in weights]))

    def errors(self, cost: Floats) -> Floats:
        return np.concatenate(
            [p.errors(cost) if isinstance(p, Leaves) else [0.0] for p in self.parts]
        )

    def refine(self, kept: Mask, split: Mask) -> None:
        parts: list[Part | None] = []
        start = 0
        for part in self.parts:
            own = slice(start, start + (len(part) if isinstance(part, Leaves) else 1))
            if isinstance(part, Leaves):
                parts.append(part.refined(kept[own], split[own]))
            elif kept[start]:
                parts.append(part)
            start = own.stop
        self.parts = [part for part in parts if part is not None]


def _floors(part: Part, cost: Floats) -> Floats:
    if isinstance(part, Leaves):
        return part.least(part.floors(cost))
    return (part.vertices @ cost).min(keepdims=True) - part.slack @ np.abs(cost)


@dataclass
class Searched:
    """Local search finds most solutions. Only a search, to a `gap`, gives a floor."""

    blocks: list[int]
    subproblem: Subproblem
    #: The solutions so far, in the order of the subproblem's columns.
    _found: list[Floats] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._order = self.subproblem.columns - self.subproblem.columns.min()

    def remember(self, point: Floats) -> None:
        self._found.append(point[self._order])

    def take(self, offer: Offer, learnt: Learnt, n_new: int) -> None:
        """Become like the copy that made this offer, whose last `n_new` points were new."""
        self.subproblem.learn(learnt)
        for point in offer.points[len(offer.points) - n_new :]:
            self.remember(point)

    def offer(self, cost: Floats, gap: float | None, run: Run) -> tuple[Offer, Learnt, int]:
        """The offer, with the rest that `take` needs. It is meant for a copy."""
        cost = cost[self._order]
        ranked = sorted(self._found, key=lambda point: point @ cost)
        job = self.subproblem.job(cost, ranked[0] if ranked else None, run)
        incumbent, local = job.incumbent, job.heuristic.local
        before, floor, found = incumbent.values, -math.inf, []
        if gap is not None:
            floor = self.subproblem.search(job, gap)
        elif len(ranked) < 2:
            job.heuristic.start(n_starts=1)
        else:
            # The best of each value of the integers, as a dearer one may be the first to gain.
            whole = incumbent.model.integer
            starts = {point[whole].tobytes(): point for point in reversed(ranked)}
            for start in sorted(starts.values(), key=lambda point: point @ cost)[:2]:
                found.append(local.walk(start, _WALKED, patient=True))
        if incumbent.values is not before:
            found.append(incumbent.values)
        new: list[Floats] = []
        for point in found:
            if point is not None and not any(np.allclose(point, p, 1e-9, 0) for p in ranked + new):
                new.append(point)
        points = np.reshape(ranked[:1] + new, (-1, len(cost)))
        return Offer(points[:, np.argsort(self._order)], floor), self.subproblem.learnt, len(new)


Oracle = Meshed | Enclosed | Searched


def collect_offers(
    oracles: list[Oracle], costs: list[Floats], gap: float | None, run: Run
) -> list[Offer]:
    """Each oracle's offer at its cost. The searched blocks are shared among the cores."""
    pairs = list(zip(oracles, costs, strict=True))
    questions = [(oracle, cost, gap) for oracle, cost in pairs if isinstance(oracle, Searched)]
    answers = iter(share_out(_answer, questions, run, graph_kernels_ready))
    offers = []
    for oracle, cost in pairs:
        if not isinstance(oracle, Searched):
            offers.append(oracle.offer(cost))
        elif (answer := next(answers)) is None:
            raise Stopped
        else:
            oracle.take(*answer)
            offers.append(answer[0])
    return offers


def _answer(question: tuple[Searched, Floats, float | None], run: Run) -> tuple[Offer, Learnt, int]:
    oracle, cost, gap = question
    return oracle.offer(cost, gap, run)


def make_oracles(structure: Structure, pieces: Pieces | None, run: Run) -> list[Oracle] | None:
    """Without `pieces`, nothing is meshed. None if some block seems to have no solution."""
    by_column = structure.link_matrix.tocsc()
    equals: dict[object, list[int]] = defaultdict(list)
    contents = pieces or Pieces(structure)
    for block in run.checked(range(len(structure.calls))):
        columns = structure.columns(block)
        starts = by_column.indptr[columns.start : columns.stop + 1]
        entries = slice(starts[0], starts[-1])
        arrays = (starts - starts[0], by_column.indices[entries], by_column.data[entries])
        cost = structure.model.cost[columns]
        key = (contents[block], cost.tobytes(), *(array.tobytes() for array in arrays))
        equals[key].append(block)
    listed: list[Meshed | Enclosed | None] = []
    for blocks in run.checked(equals.values()):
        try:
            listed.append(None if pieces is None else _listed(blocks, pieces))
        except TooLarge:
            listed.append(None)
        except _NoSolution:
            return None
    oracles: list[Oracle] = []
    is_searching = None in listed
    for blocks, oracle in run.checked(zip(equals.values(), listed, strict=True)):
        # Leaves are refined between whole runs of pricing, which searches make too slow to repeat.
        if oracle is not None and not (is_searching and isinstance(oracle, Enclosed)):
            oracles.append(oracle)
        elif (subproblem := Subproblem.of(*cut_out(structure, blocks[:1]), run)) is None:
            return None
        else:
            oracles.append(Searched(blocks, subproblem))
    return oracles


class _NoSolution(Exception):
    pass


def _listed(blocks: list[int], pieces: Pieces) -> Meshed | Enclosed:
    piece = pieces[blocks[0]]
    nothing = np.empty((0, len(piece.columns)))
    found = (own if isinstance(own, Cells) else own.leaves(nothing) for own in pieces.shapes(piece))
    if not (parts := [part for part in found if part is not None]):
        raise _NoSolution
    cells = [part for part in parts if isinstance(part, Cells)]
    return Meshed(blocks, cells) if len(cells) == len(parts) else Enclosed(blocks, parts)
