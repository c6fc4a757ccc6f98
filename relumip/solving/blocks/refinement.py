"""Elimination along a chain with smooth pieces, on leaves that are refined until the gap closes.

A pass over leaves gives a bound, and a guess at a solution. A second pass, backwards, gives the
least cost to come at each state. So every solution through a leaf costs at least

    the least of  so far(state in) + cost + to come(state out)  on that leaf

Leaves and states for which that is over the cut-off are dropped, and the best leaves are split.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from relumip.arrays import Floats
from relumip.geometry import curves
from relumip.geometry.cells import Cells
from relumip.geometry.curves import Precision
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.chain import Chain, Stage
from relumip.solving.blocks.elimination import Elimination, Outcome, Pruning, Step, Sweep
from relumip.solving.blocks.focus import Focus
from relumip.solving.blocks.leaves import Leaves, Part, Smooth, TooManyLeaves
from relumip.solving.blocks.moves import Counts, Move, Moves, move_through
from relumip.solving.blocks.ring import ending, least_difference, smoothed
from relumip.solving.blocks.rounding import Rounding
from relumip.solving.blocks.structure import Structure
from relumip.solving.improve.incumbent import Incumbent

#: Each envelope may round by this share of the error of a best leaf in the round before.
_ALLOWANCE = 0.005


@dataclass(eq=False)
class _Way:
    """A move, and what it is made of. `through` and `errors` are for each leaf, or for all."""

    part: Part
    shift: float | None
    move: Move
    through: Floats
    errors: Floats


class Ways(Moves):
    """Keeps the moves of the first pass, to be refined. `starts` has parts for some blocks."""

    def __init__(self, moves: Moves, starts: dict[int, list[Part]]) -> None:
        self.known: dict[int, dict[Counts, list[_Way]]] = defaultdict(dict)
        self._moves = moves
        self._starts = starts
        self._first: dict[object, Leaves | None] = {}

    def on(self, structure: Structure) -> "Ways":
        return self

    def of(self, stage: Stage, cost: Floats, before: Counts, curve: Floats) -> list[Move]:
        known = self.known[stage.blocks[0]]
        if before not in known:
            parts, shift = self._parts(stage, cost, before, curve)
            ways = (_way(stage, cost, before, part, shift) for part in parts)
            known[before] = [way for way in ways if way is not None]
        if len(curve) * sum(len(way.through) for way in known[before]) > thresholds.LEAF_MEETINGS:
            raise TooManyLeaves
        return [way.move for way in known[before]]

    def _parts(
        self, stage: Stage, cost: Floats, before: Counts, curve: Floats
    ) -> tuple[list[Part | None], float | None]:
        held = stage.state[None, 1 + len(before) :]
        if len(stage.blocks) == 1 and not len(stage.rows) and stage.blocks[0] in self._starts:
            return [
                part if isinstance(part, Cells) else part.smooth.leaves(held, part.boxes)
                for part in self._starts[stage.blocks[0]]
            ], None
        shapes, shift = self._moves.shapes(stage, cost, before, curve)
        if shift is not None:
            held = np.vstack([np.append(held, 0.0), np.append(0 * held, 1.0)])
        return [own if isinstance(own, Cells) else self._leaves(own, held) for own in shapes], shift

    def _leaves(self, smooth: Smooth, held: Floats) -> Leaves | None:
        key = smooth, held.tobytes()
        if key not in self._first:
            self._first[key] = smooth.leaves(held)
        return self._first[key]


def _way(
    stage: Stage, cost: Floats, before: Counts, part: Part | None, shift: float | None
) -> _Way | None:
    if part is None:
        return None
    cells = part.cells if isinstance(part, Leaves) else part
    if (move := move_through(cells, stage, cost, before, shift)) is None:
        return None
    if isinstance(part, Cells):
        return _Way(part, shift, move, np.full(1, -np.inf), np.zeros(1))
    padded = np.append(cost, np.zeros(len(cells.slack) - len(cost)))
    move = replace(move, costs=part.floors(padded))
    return _Way(part, shift, move, np.full(len(part), -np.inf), part.errors(padded))


class Refinement:
    """Minimises `cost` and `offset`, which are at most the model's own at any solution.

    A ring starts at a price of its state, and is paid that price at its end, as in `Ring`.
    """

    def __init__(
        self,
        chain: Chain,
        ways: Ways,
        objective: tuple[Floats, float],
        incumbent: Incumbent,
        run: Run,
    ) -> None:
        self._chain = chain
        self._ways = ways
        self._cost, self._offset = objective
        self._incumbent = incumbent
        self._run = run
        self._focus = Focus()
        self._start = np.array([[*(chain.ring or (0.0, 0.0)), 0.0, 0.0]])

    def outcomes(self, pruning: Pruning | None) -> Iterator[Outcome]:
        """Bounds, some with a guess. Each must go to the incumbent at once. Raises `TooLarge`."""
        focus, links = self._focus, self._chain.structure.link_matrix
        is_priced = np.diff(links.indptr)[~self._chain.kept].any()
        for number in count(1):
            self._incumbent.report(f"eliminating on enclosures, round {number}")
            elimination = Elimination(self._chain, self._ways, self._run, lambda _: None)
            allowance = _ALLOWANCE * focus.mean
            sweep = elimination.sweep(self._cost, self._start, pruning, allowance)
            if (end := self._end(sweep)) is None:
                yield Outcome(self._incumbent.cutoff)
                return
            state, least, last = end
            bound = min(self._cutoff, sweep.offset + least - sweep.error)
            yield Outcome(bound + self._offset)
            errors, first = self._sweep_back(sweep, last, allowance)
            is_useful = focus.begin(self._cutoff - bound, errors)
            if focus.doubts_solution(self._cutoff - bound - 2 * sweep.error):
                yield Outcome(bound + self._offset, elimination.trace(sweep, state)[1])
            if not is_useful or (is_priced and focus.is_slight(self._cutoff - bound)):
                return
            self._refine()
            if self._chain.ring is not None and first is not None:
                ends = ending(self._chain, sweep, _flat(first))
                self._start = self._start if ends is None else smoothed(ends)

    def _end(self, sweep: Sweep) -> tuple[float, float, Floats] | None:
        """The best last state, the curve's cost with that state, and the cost of ending in each."""
        if sweep.curve is None:
            return None
        if self._chain.ring is None:
            return *curves.least(sweep.curve), _flat(sweep.curve)
        if (ends := ending(self._chain, sweep, self._start)) is None:
            return None
        factor = 1 / self._chain.ring_factor
        state, least = least_difference(ends, self._start, sweep.steps[-1].precision)
        return factor * state, least, curves.scaled(self._start, factor) * [1, 1, -1, -1]

    def bounds(self) -> Bounds:
        """On the structure's columns, for the solutions under the cut-off."""
        box = Bounds.unbounded(len(self._cost))
        for stage in self._chain.stages:
            parts = [
                way.part.bounds(way.through <= self._cutoff)
                if isinstance(way.part, Leaves)
                else Bounds.at(way.part.vertices).widened(way.part.slack)
                for _, way in self._own(stage)
            ]
            size = len(stage.columns)
            if any(len(part) for part in parts):
                box.lower[stage.columns] = np.vstack([p.lower[:, :size] for p in parts]).min(axis=0)
                box.upper[stage.columns] = np.vstack([p.upper[:, :size] for p in parts]).max(axis=0)
        return box

    @property
    def _cutoff(self) -> float:
        return self._incumbent.cutoff - self._offset

    def _own(self, stage: Stage) -> list[tuple[Counts, _Way]]:
        known = self._ways.known[stage.blocks[0]]
        return [(before, way) for before, ways in known.items() for way in ways]

    def _sweep_back(
        self, sweep: Sweep, last: Floats, allowance: float
    ) -> tuple[list[float], Floats | None]:
        """Bound the cost through each way, and narrow the states.

        Gives the best leaves' errors, and the cost to come at the first states that are left.
        """
        rounding = Rounding(len(sweep.steps), allowance)
        ahead: dict[Counts, Floats] = {(): last}
        offset, slope = -sweep.error, 0.0
        stages, errors = list(self._chain.stages), []
        for number, step in self._run.checked(reversed(list(enumerate(sweep.steps)))):
            ways = []
            for before, way in self._own(step.stage):
                way.through = np.full(len(way.through), np.inf)
                if before in step.before and way.move.after in ahead:
                    ways.append(way)
            if not ways:
                ahead = {}
                continue
            turned = [way.move.reversed() for way in ways]
            change = stages[number - 1].change if number else math.inf
            precision = rounding.next_stage(ahead.values(), turned, change)
            precision = replace(precision, near=precision.near + _near_before(sweep, number))
            offset -= 6 * precision.error
            behind = _back(step, ways, turned, ahead, precision, step.offset + offset)
            slope = max(map(_steepness, ahead.values())) or slope
            errors += _weigh(ways, slope)
            room = self._cutoff - step.offset - offset
            ahead = _within_reach(behind, step.before, room, precision)
            if ahead:
                lowest = min(float(curve[:, 2:].min()) for curve in ahead.values())
                offset += lowest
                ahead = {key: curve - [0, 0, lowest, lowest] for key, curve in ahead.items()}
            if ahead and number:
                x = np.concatenate([curve[:, :2] for curve in ahead.values()])
                low, high = stages[number - 1].allowed
                allowed = max(low, x.min() - precision.near), min(high, x.max() + precision.near)
                stages[number - 1] = replace(stages[number - 1], allowed=allowed)
        self._chain = replace(self._chain, stages=stages)
        return errors, ahead.get(())

    def _refine(self) -> None:
        n_leaves = 0
        for stage in self._run.checked(self._chain.stages):
            own, known = self._own(stage), self._ways.known[stage.blocks[0]]
            least = min((way.through.min() for _, way in own), default=math.inf)
            known.update({before: [] for before in known})
            for before, way in own:
                kept = (way.through <= self._cutoff) & (way.through < math.inf)
                if not kept.any():
                    continue
                part: Part | None = way.part
                if isinstance(part, Leaves):
                    part = part.refined(kept, self._focus.splits(way.through - least, way.errors))
                new = _way(stage, self._cost[stage.columns], before, part, way.shift)
                if new is not None:
                    known[before].append(new)
                    n_leaves += len(new.through)
            if n_leaves > thresholds.LEAVES:
                raise TooManyLeaves


def _flat(curve: Floats) -> Floats:
    """0, over all the range of the curve."""
    return np.array([[curve[0, 0], curve[:, 1].max(), 0.0, 0.0]])


def _near_before(sweep: Sweep, number: int) -> float:
    return sweep.steps[number - 1].precision.near if number else 0.0


def _back(
    step: Step,
    ways: list[_Way],
    turned: list[Move],
    ahead: dict[Counts, Floats],
    precision: Precision,
    offset: float,
) -> dict[Counts, Floats]:
    """The least cost to come before the stage. Each way learns the least cost through it."""
    parts = defaultdict(list)
    outward = replace(step.precision, near=2 * step.precision.near, error=precision.error)
    for way, back in zip(ways, turned, strict=True):
        move, part = way.move, way.part
        so_far, to_come = step.before[move.before], ahead[move.after]
        meeting = replace(precision, near=max(precision.near, outward.near))
        if isinstance(part, Leaves) and move.takes is not None:
            one, other = back.met(to_come, meeting, part.owners)
            rows = curves.segments(one[:, 0], other[:, 0], one[:, 1], other[:, 1])
            own, shares, _, heights = curves.overlaps(so_far, one[:, 0], other[:, 0], precision)
            costs = one[own, 1:2] + shares * (other[own, 1:2] - one[own, 1:2]) + heights
            np.minimum.at(way.through, one[own, 2].astype(int), offset + costs.min(axis=1))
        else:
            rows = back.forward(to_come, meeting if back.takes is not None else precision)
            if isinstance(part, Leaves):
                way.through = offset + _through(part, move, so_far, to_come, outward)
            elif len(rows):
                way.through[:] = -np.inf
        if move.takes is None and move.carried == 0:  # the state that comes in is forgotten
            rows[:, 0], rows[:, 1] = so_far[0, 0], so_far[:, 1].max()
            rows[:, 2:] = rows[:, 2:].min(initial=np.inf)
        parts[move.before].append(rows)
    found = {}
    for counts, pieces in parts.items():
        low, high = step.before[counts][0, 0], step.before[counts][:, 1].max()
        found[counts] = curves.envelope(np.concatenate(pieces), precision, low, high)
    return {counts: curve for counts, curve in found.items() if len(curve)}


def _through(
    leaves: Leaves, move: Move, so_far: Floats, to_come: Floats, precision: Precision
) -> Floats:
    """Where a move only adds to the state, all other stages are one curve over what it adds."""
    if len(so_far) * len(to_come) > thresholds.LEAF_MEETINGS:
        raise TooManyLeaves
    rows = curves.convolved(curves.scaled(so_far, -move.carried), to_come)
    others = curves.envelope(rows, precision, move.adds.min(), move.adds.max())
    if not len(others):
        return np.full(len(leaves), np.inf)
    start, stop = move.cells.edges.T
    edge, shares, _, heights = curves.overlaps(others, move.adds[start], move.adds[stop], precision)
    first, last = move.costs[start[edge], None], move.costs[stop[edge], None]
    return leaves.least((first + shares * (last - first) + heights).min(axis=1), start[edge])


def _weigh(ways: list[_Way], slope: float) -> list[float]:
    """Add the state's errors to the leaves', at this price. Gives that of the best leaf, if any."""
    best = []
    for way in ways:
        if isinstance(way.part, Leaves):
            way.errors = way.errors + slope * sum(map(way.part.spreads, way.part.held))
            best.append((way.through.min(), float(way.errors[way.through.argmin()])))
    return [min(best)[1]] if best else []


def _steepness(curve: Floats) -> float:
    width = curve[:, 1].max() - curve[0, 0]
    return float(np.ptp(curve[:, 2:]) / width) if width > 1e-7 * abs(curve[0, 0]) else 0.0


def _within_reach(
    to_come: dict[Counts, Floats], so_far: dict[Counts, Floats], room: float, precision: Precision
) -> dict[Counts, Floats]:
    """The segments on which the cost to come and the cost so far may add up to `room` or less."""
    found = {}
    for counts, curve in to_come.items():
        start, stop = curve[:, :2].T
        own, shares, _, heights = curves.overlaps(so_far[counts], start, stop, precision)
        costs = curve[own, 2:3] + shares * (curve[own, 3:] - curve[own, 2:3]) + heights
        found[counts] = curve[np.unique(own[costs.min(axis=1) <= room])]
    return {counts: curve for counts, curve in found.items() if len(curve)}
