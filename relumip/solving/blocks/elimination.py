"""Elimination along a chain.

For each value of the counts, a curve holds the least cost so far at each state:

    V[t](out) = least V[t - 1](in) + cost, over the stage's solutions from `in` to `out`

Nothing is sampled, so the last curve has the optimum, and the solution is traced back from it.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relumip.arrays import Floats
from relumip.geometry import curves
from relumip.geometry.cells import TooLarge
from relumip.geometry.curves import Precision
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.chain import Chain, Stage
from relumip.solving.blocks.moves import Counts, Move, Moves
from relumip.solving.blocks.rounding import Rounding


@dataclass(frozen=True, eq=False)
class Outcome:
    """`bound` is at most the least cost; it is infinite if nothing is feasible."""

    bound: float
    values: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pruning:
    """Only costs up to `cutoff` matter, and `prices` on the links bound what is yet to come.

    With the least priced cost `floors[b]` of each block b, the rest after a stage costs at least

        sum(floors of the later blocks) + sum(price * (side - sum so far) of the unended links)

    `sides` has price * side for each link.
    """

    cutoff: float
    prices: Floats
    sides: Floats
    floors: Floats


@dataclass(frozen=True)
class Forecast:
    """What the rest of a pass will take, at the pace so far."""

    moves: float
    seconds: float


@dataclass(frozen=True, eq=False)
class _Step:
    stage: Stage
    before: dict[Counts, Floats]
    moves: list[Move]
    precision: Precision


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The true costs are at least `offset - error` plus the `curve`, and about `offset` plus it."""

    steps: list[_Step]
    curve: Floats | None
    offset: float = 0.0
    error: float = 0.0


class Elimination:
    """Its methods raise `TooLarge` where the cells or the curves are.

    `foresee` is told how long a pass will take, from time to time.
    """

    def __init__(
        self,
        chain: Chain,
        moves: Moves,
        n_columns: int,
        run: Run,
        foresee: Callable[[Forecast], None] = lambda _: None,
    ) -> None:
        self.chain = chain
        self._moves = moves
        self._n_columns = n_columns
        self._run = run
        self._foresee = foresee

    def solve(self, cost: Floats, tolerance: float, pruning: Pruning | None = None) -> Outcome:
        """A ring is searched until its gap is under `tolerance` times the cost."""
        if self.chain.ring is not None:
            return self._solve_ring(cost, tolerance)
        sweep = self._sweep(cost, curves.point(0.0, 0.0), pruning)
        cutoff = math.inf if pruning is None else pruning.cutoff
        if sweep.curve is None:
            return Outcome(cutoff)
        state, least = curves.least(sweep.curve)
        bound = min(cutoff, sweep.offset + least - sweep.error)
        return Outcome(bound, self._trace(sweep, state)[1])

    def _sweep(self, cost: Floats, start: Floats, pruning: Pruning | None = None) -> _Sweep:
        stages = self.chain.stages
        known: dict[Counts, Floats] = {(): start}
        steps: list[_Step] = []
        offset = error = 0.0
        rounding = Rounding(len(stages))
        n_kept = 0
        rest = 0.0 if pruning is None else float(pruning.floors.sum() + pruning.sides.sum())
        for stage in self._reported(steps):
            own = cost[stage.columns]
            moves = [m for key in known for m in self._moves.of(stage, own, key, known[key])]
            if not moves:
                return _Sweep(steps, None)
            precision = rounding.next_stage(known.values(), moves)
            steps.append(_Step(stage, known, moves, precision))
            known = _advanced(steps[-1])
            error += 6 * precision.error  # one envelope of the stage's own, and one of the sum
            if pruning is not None:
                rest -= pruning.floors[list(stage.blocks)].sum()
                rest -= pruning.sides[stage.ended_links].sum()
                known = _pruned(known, stage, pruning, pruning.cutoff - rest - offset + error)
            if not known:
                return _Sweep(steps, None)
            lowest = min(float(curve[:, 2:].min()) for curve in known.values())
            offset += lowest
            for curve in known.values():
                curve[:, 2:] -= lowest
            n_kept += sum(map(len, known.values()))
            if max(map(len, known.values())) > thresholds.CURVE_SEGMENTS:
                rounding.coarsen()
            if len(known) > thresholds.COUNT_VALUES or n_kept > thresholds.KEPT_SEGMENTS:
                raise TooLarge
        error += 1e-15 * len(stages) * abs(offset)
        return _Sweep(steps, known[()], offset, error)

    def _reported(self, steps: list[_Step]) -> Iterator[Stage]:
        """The stages of a pass, which adds to `steps` as it goes."""
        stages, started = self.chain.stages, self._run.elapsed
        interval = max(16, len(stages) // 32)
        for number, stage in enumerate(stages):
            self._run.check()
            if number and number % interval == 0:
                self._run.step("eliminating along the chain", fraction=number / len(stages))
                rest = (len(stages) - number) / interval
                n_moves = sum(len(step.moves) for step in steps[-interval:])
                self._foresee(Forecast(rest * n_moves, rest * (self._run.elapsed - started)))
                started = self._run.elapsed
            yield stage

    def _trace(self, sweep: _Sweep, state: float) -> tuple[float, Floats | None]:
        """The first state and the columns, on the cheapest way to this last state."""
        values = np.zeros(self._n_columns)
        counts: Counts = ()
        for step in self._run.checked(reversed(sweep.steps)):
            precision = replace(step.precision, near=2 * step.precision.near)
            ways = [
                (way, move)
                for move in step.moves
                if move.after == counts
                and (way := move.backward(step.before[move.before], state, precision))
            ]
            if not ways:
                return state, None
            (_, state, columns), move = min(ways, key=lambda pair: pair[0][0])
            values[step.stage.columns] = columns[: len(step.stage.columns)]
            counts = move.before
        return state, values

    def _solve_ring(self, cost: Floats, tolerance: float) -> Outcome:
        """Branch on the state s at which the ring is cut.

        For any function p, let the chain start at a cost of p(s) and end with V(s). Then the least
        V(s) - p(s) is a bound. It is tight if p is itself such an ending, and the chain is long
        enough to forget its start; or if the range of s is within one linear piece.
        """
        assert self.chain.ring is not None
        best, least = None, math.inf
        queue = [(-math.inf, *self.chain.ring)]
        settled = math.inf

        def is_closed(bound: float) -> bool:
            return least - bound <= tolerance * abs(least + self.chain.ring_offset) < math.inf

        n_splits = max(
            1, min(thresholds.RING_SPLITS, thresholds.RING_STAGES // len(self.chain.stages))
        )
        n_moves = 0
        while queue and not is_closed(queue[0][0]):
            if n_splits <= 0 and n_moves >= thresholds.SHORT_RING_MOVES:
                break
            n_splits -= 1
            known, low, high = heapq.heappop(queue)
            first, ends = self._around(cost, np.array([[low, high, 0.0, 0.0]]), low, high)
            n_moves += 1 + sum(len(step.moves) for step in first.steps)
            if ends is None:
                continue
            # p = 0 is the better price where the ending has a jump, which smoothing makes steep.
            known = max(known, first.offset + curves.least(ends)[1] - first.error)
            price = _smoothed(ends)
            low, high = price[0, 0], price[-1, 1]
            second, ends = self._around(cost, price, low, high)
            if ends is None:
                continue
            state, gain = _least_difference(ends, price, second.steps[-1].precision)
            bound = max(known, second.offset + gain - second.error)
            start = self._trace(second, state / self.chain.ring_factor)[0]
            for at in dict.fromkeys([start, state]):
                if is_closed(bound):
                    break
                fixed, ends = self._around(cost, curves.point(at, 0.0), at, at)
                if ends is not None and fixed.offset + curves.least(ends)[1] < least:
                    values = self._trace(fixed, at / self.chain.ring_factor)[1]
                    if values is not None:
                        best, least = values, float(cost @ values)
            # Splitting wins back nothing of what was taken off for rounding.
            if high - low <= second.steps[-1].precision.near or least - bound <= 2 * second.error:
                settled = min(settled, bound)
            else:
                heapq.heappush(queue, (bound, low, (low + high) / 2))
                heapq.heappush(queue, (bound, (low + high) / 2, high))
        return Outcome(min([settled, *(entry[0] for entry in queue)]), best)

    def _around(
        self, cost: Floats, start: Floats, low: float, high: float
    ) -> tuple[_Sweep, Floats | None]:
        """A sweep, and its last curve over the ring's state from `low` to `high`."""
        sweep = self._sweep(cost, start)
        if sweep.curve is None:
            return sweep, None
        rows = curves.scaled(sweep.curve, self.chain.ring_factor)
        ends = curves.envelope(rows, replace(sweep.steps[-1].precision, error=0.0), low, high)
        return sweep, ends if len(ends) else None


def _advanced(step: _Step) -> dict[Counts, Floats]:
    parts = defaultdict(list)
    for move in step.moves:
        parts[move.after].append(move.forward(step.before[move.before], step.precision))
    low, high = step.stage.allowed
    found = (
        (counts, curves.envelope(np.concatenate(rows), step.precision, low, high))
        for counts, rows in parts.items()
    )
    return {counts: curve for counts, curve in found if len(curve)}


def _pruned(
    known: dict[Counts, Floats], stage: Stage, pruning: Pruning, room: float
) -> dict[Counts, Floats]:
    slope = float(pruning.prices[stage.state_links] @ stage.multiples)
    prices = pruning.prices[stage.count_links]
    found = (
        (counts, curves.under_line(curve, room + float(prices @ counts), slope))
        for counts, curve in known.items()
    )
    return {counts: curve for counts, curve in found if len(curve)}


def _smoothed(curve: Floats) -> Floats:
    """A continuous curve over the same range, with no steep steps, that is close to this one."""
    x, y = curves.breakpoints(curve)
    order = np.argsort(x)
    x, y = x[order], y[order] - y.min()
    if x[0] == x[-1]:
        return curves.point(x[0], 0.0)
    spacing = 1e-4 * (x[-1] - x[0])
    kept = (np.diff(x, prepend=-np.inf) > spacing) & (x < x[-1] - spacing)
    x, y = np.append(x[kept], x[-1]), np.append(y[kept], y[-1])
    return np.column_stack([x[:-1], x[1:], y[:-1], y[1:]])


def _least_difference(curve: Floats, price: Floats, precision: Precision) -> tuple[float, float]:
    """Where curve - price is least, and its value."""
    own, shares, x, heights = curves.overlaps(curve, price[:, 0], price[:, 1], precision)
    differences = heights - price[own, 2:3] - shares * (price[own, 3:] - price[own, 2:3])
    best = np.unravel_index(differences.argmin(), differences.shape)
    return float(x[best]), float(differences[best])
