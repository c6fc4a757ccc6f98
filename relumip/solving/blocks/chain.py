"""Cuts an order of blocks into stages, between which little needs to be remembered.

What the earlier blocks mean for the later ones is their sum in each link that is still open. Sums
of integers alone are *counts*. The others must all be multiples of one number, the *state*. Blocks
join a stage until that is so.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.cuts import ring_cuts
from relumip.solving.blocks.graph import LinkGraph, Sum, multiple
from relumip.solving.blocks.order import Walk
from relumip.solving.blocks.structure import Structure

#: The key of the state in a `Sum`. The k-th count has the key `_STATE - 1 - k`.
_STATE = -1
#: An order with no step larger than two calls and what joins them is taken without trying others.
_SMALL_STEP = 14
#: A count is rounded to so many digits whenever a term is added to it.
COUNT_DIGITS = 14


@dataclass(frozen=True, eq=False)
class Stage:
    """Each array of weights is on (the state, the counts, the stage's `columns`), as they come in.

    `state` and `counts` give those that go out. The state must then be within `allowed`, and the
    counts within `counts_allowed`; beyond `counts_alike`, all values have the same future. `rows`
    are the links that end here, other than those that only bound the state. The last `counts` end
    here too: only those of the `count_links` go on.

    The links `state_links` that stay open have the sums `multiples` times the state. A period
    moves the state by about `change`, whatever wide bounds allow. With no state, that is infinite.
    """

    blocks: tuple[int, ...]
    columns: Indices
    state: Floats
    allowed: tuple[float, float]
    counts: Floats
    counts_allowed: Bounds
    counts_alike: Bounds
    rows: Floats
    sides: Bounds
    count_links: list[int]
    state_links: list[int]
    multiples: list[float]
    ended_links: list[int]
    change: float


@dataclass(frozen=True, eq=False)
class Chain:
    """Stages that hold the links `kept` of the `structure`, as the `graph` has them.

    In a ring, the state starts anywhere in `ring`, and the last one times `ring_factor` must equal
    that.
    """

    structure: Structure
    graph: LinkGraph
    stages: list[Stage]
    kept: Mask
    ring: tuple[float, float] | None = None
    ring_factor: float = 1.0

    @property
    def has_state(self) -> bool:
        return any(stage.state_links for stage in self.stages)

    @property
    def n_counts(self) -> int:
        return max(len(stage.count_links) for stage in self.stages)

    @property
    def most_called(self) -> int:
        """The most blocks with calls in one stage."""
        n_called = len(self.structure.calls)
        return max(sum(block < n_called for block in stage.blocks) for stage in self.stages)

    def on(self, structure: Structure, run: Run) -> "Chain | None":
        """The same chain, through a structure that differs only in its bounds and sides."""
        order = [block for stage in self.stages for block in stage.blocks]
        return _Planner(structure, self.kept, self.graph, order).chain(run)


def find_chain(structure: Structure, kept: Mask, run: Run) -> Chain | None:
    """A chain through all blocks that holds the links `kept`, if there is one."""
    best: tuple[int, LinkGraph, list[int]] | None = None
    for graph, starts in _beginnings(LinkGraph(structure, kept)):
        walk = Walk(graph)
        order = walk.order(starts, run)
        if order is not None and (best is None or walk.largest < best[0]):
            best = walk.largest, graph, order
            if walk.largest <= _SMALL_STEP and walk.largest < 5 * (graph.n_called - 1):
                break
    return None if best is None else _Planner(structure, kept, *best[1:]).chain(run)


def _beginnings(graph: LinkGraph) -> Iterator[tuple[LinkGraph, list[int]]]:
    """The links as they are or cut open, each with an order of the blocks to start from."""
    along = graph.along()
    yield graph, along
    yield graph, graph.by_links()
    yield graph, along[::-1]
    for cut in ring_cuts(graph):
        yield graph.opened(cut), along


@dataclass
class _Link:
    """`terms` has its sum in each block to come, the next last; `rests` the range of each tail."""

    lower: float
    upper: float
    terms: list[Sum] = field(default_factory=list)
    rests: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])
    #: About how far one block moves the sum.
    change: float = np.inf

    @property
    def allowed(self) -> tuple[float, float]:
        """The sums so far from which the link can still be met."""
        least, most = self.rests[-1]
        return self.lower - most, self.upper - least

    @property
    def alike(self) -> tuple[float, float]:
        """Beyond these sums so far, the link is met whatever comes."""
        if self.lower == -np.inf and self.upper == np.inf:  # a ring's end, whose sum is needed
            return -np.inf, np.inf
        least, most = self.rests[-1]
        return (
            self.upper - most if self.lower == -np.inf else -np.inf,
            self.lower - least if self.upper == np.inf else np.inf,
        )


class _Planner:
    def __init__(
        self, structure: Structure, kept: Mask, graph: LinkGraph, order: list[int]
    ) -> None:
        self._structure = structure
        self._kept = kept
        self._graph = graph
        self._order = order
        self._integer = structure.model.integer.tolist()
        self._links: dict[int, _Link] = {}
        self._open: dict[int, Sum] = {}
        self._n_counts = 0
        self._read_links()

    def _read_links(self) -> None:
        model = self._structure.model
        sides = Bounds.join([_with_room_for_counts(self._structure), Bounds.unbounded(1)])
        for row in self._graph.blocks:
            self._links[row] = _Link(float(sides.lower[row]), float(sides.upper[row]))
        lower, upper = model.columns.lower.tolist(), model.columns.upper.tolist()
        for block in reversed(self._order):
            for row, own in self._graph.terms[block].items():
                link = self._links[row]
                least, most = link.rests[-1]
                for column, weight in own.items():
                    least += weight * (lower[column] if weight > 0 else upper[column])
                    most += weight * (upper[column] if weight > 0 else lower[column])
                link.terms.append(own)
                link.rests.append((least, most))
        self._read_changes()

    def _read_changes(self) -> None:
        """A link's change is its largest term on a call's output, or else its least continuous one.

        Any other term may stand for "no limit".
        """
        steps, is_output = self._structure.steps.tolist(), self._structure.is_output.tolist()
        for link in self._links.values():
            terms = {j: abs(w) * steps[j] for own in link.terms for j, w in own.items() if steps[j]}
            least = min((x for j, x in terms.items() if not self._integer[j]), default=np.inf)
            link.change = max((x for j, x in terms.items() if is_output[j]), default=least)

    def chain(self, run: Run) -> Chain | None:
        cut, ring_end = self._graph.cut, self._graph.ring_end
        ranges = []
        if cut is not None:
            ranges.append(self._links[ring_end].rests[-1])
            for row, factor in cut.multiples.items():
                self._open[row] = {_STATE: factor}
                ranges.append(_divided(self._links[row].allowed, factor))
        stages: list[Stage] = []
        blocks: list[int] = []
        for block in run.checked(self._order):
            blocks.append(block)
            for row in self._graph.terms[block]:
                self._open.setdefault(row, {}).update(self._links[row].terms.pop())
                self._links[row].rests.pop()
            if (stage := self._stage(blocks)) is not None:
                stages.append(stage)
                blocks = []
            if len(blocks) > thresholds.BLOCKS_IN_A_STAGE or self._n_counts > thresholds.COUNTS:
                return None
        if blocks:
            return None
        if cut is None:
            return Chain(self._structure, self._graph, stages, self._kept)
        if stages[-1].state_links != [ring_end]:
            return None
        factor = stages[-1].multiples[0]
        # Ends that cross, by rounding or for want of a solution, are left for elimination to judge.
        low, high = sorted(_common([*ranges, _divided(stages[-1].allowed, 1 / factor)]))
        if not np.isfinite(high - low):
            return None
        return Chain(self._structure, self._graph, stages, self._kept, (low, high), factor)

    def _is_count(self, own: Sum) -> bool:
        return all(key < _STATE or (key >= 0 and self._integer[key]) for key in own)

    def _stage(self, blocks: list[int]) -> Stage | None:
        """Ends the stage with these blocks, if one state is enough after it."""
        ring_end = self._graph.ring_end
        going_on = [row for row in self._open if self._links[row].terms or row == ring_end]
        count_links = [row for row in going_on if self._is_count(self._open[row])]
        state_links = [row for row in going_on if not self._is_count(self._open[row])]
        state = self._open[state_links[0]] if state_links else {}
        multiples = []
        for row in state_links:
            if (factor := multiple(self._open[row], state)) is None:
                return None
            multiples.append(factor)

        ended = sorted(self._open.keys() - going_on)
        counted = count_links + [row for row in ended if self._is_count(self._open[row])]
        bounding = dict(zip(state_links, multiples, strict=True))
        rows = []
        for row in (row for row in ended if row not in counted):
            if (factor := multiple(self._open[row], state)) is None:
                rows.append(row)
            else:
                bounding[row] = factor
        ranges = [_divided(self._links[row].allowed, factor) for row, factor in bounding.items()]

        starts = self._structure.column_starts
        columns = [column for block in blocks for column in range(starts[block], starts[block + 1])]
        keys = [*range(_STATE, _STATE - 1 - self._n_counts, -1), *columns]
        sums = [state, *(self._open[row] for row in counted + rows)]
        weights = np.array([[own.get(key, 0.0) for key in keys] for own in sums])
        changes = [self._links[row].change / abs(bounding[row]) for row in state_links]
        stage = Stage(
            blocks=tuple(blocks),
            columns=np.array(columns),
            state=weights[0],
            allowed=_common(ranges),
            counts=weights[1 : 1 + len(counted)],
            counts_allowed=_bounds([self._links[row].allowed for row in counted]),
            counts_alike=_bounds([self._links[row].alike for row in count_links]),
            rows=weights[1 + len(counted) :],
            sides=_bounds([self._links[row].allowed for row in rows]),
            count_links=count_links,
            state_links=state_links,
            multiples=multiples,
            ended_links=ended,
            change=min(changes, default=np.inf),
        )
        self._open = {row: {_STATE: x} for row, x in zip(state_links, multiples, strict=True)}
        self._open |= {row: {_STATE - 1 - k: 1.0} for k, row in enumerate(count_links)}
        self._n_counts = len(count_links)
        return stage


def _with_room_for_counts(structure: Structure) -> Bounds:
    """The links' sides, widened where a rounded count would else cut a continuous column short."""
    model, weights = structure.model, abs(structure.link_matrix)
    sides = model.rows[structure.links]
    n_integers = (weights > 0) @ model.integer.astype(float)
    is_mixed = n_integers < np.diff(weights.indptr)
    sizes = weights @ np.nan_to_num(np.where(model.integer, model.columns.size, 0.0), posinf=0.0)
    room = 10.0 ** (1 - COUNT_DIGITS) * np.maximum(n_integers - 1, 0) * sizes
    return sides.widened(np.where(is_mixed & (sides.width > 0), room, 0.0))


def _divided(ends: tuple[float, float], factor: float) -> tuple[float, float]:
    low, high = sorted(end / factor for end in ends)
    return low, high


def _common(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    low = max((low for low, _ in ranges), default=-np.inf)
    high = min((high for _, high in ranges), default=np.inf)
    return low, high


_NO_BOUNDS = Bounds.unbounded(0)


def _bounds(pairs: list[tuple[float, float]]) -> Bounds:
    return Bounds(*np.array(pairs).T) if pairs else _NO_BOUNDS
