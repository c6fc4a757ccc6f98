"""Elimination along a chain.

For each value of the counts, a curve holds the least cost so far at each state:

    V[t](out) = least V[t - 1](in) + cost, over the stage's solutions from `in` to `out`

Nothing is sampled, so the last curve has the optimum, and the solution is traced back from it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from relumip.arrays import Floats, roundoff
from relumip.geometry import curves
from relumip.geometry.curves import Precision
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.chain import Chain, Stage
from relumip.solving.blocks.moves import Counts, Move, Moves
from relumip.solving.blocks.rounding import Rounding, TooManyStates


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

    @property
    def total(self) -> float:
        """The floors and the sides together, less the rounding of taking them off one by one."""
        terms = np.concatenate([self.floors, self.sides])
        return float(terms.sum() - roundoff(2 * len(terms)) * np.abs(terms).sum())


@dataclass(frozen=True)
class Forecast:
    """The share of a pass that is `done`, and what the rest will take at the pace so far."""

    done: float
    moves: float
    seconds: float


@dataclass(frozen=True, eq=False)
class Step:
    """The costs before the stage are `offset` plus the curves `before`."""

    stage: Stage
    before: dict[Counts, Floats]
    moves: list[Move]
    precision: Precision
    offset: float


@dataclass(frozen=True, eq=False)
class Sweep:
    """The true costs are at least `offset - error` plus the `curve`, and about `offset` plus it."""

    steps: list[Step]
    curve: Floats | None
    offset: float = 0.0
    error: float = 0.0

    @property
    def n_moves(self) -> int:
        return sum(len(step.moves) for step in self.steps)

    @property
    def n_segments(self) -> int:
        """Those of the curves, once for each move that starts from them."""
        return sum(len(step.before[move.before]) for step in self.steps for move in step.moves)


class Elimination:
    """Its methods raise `TooLarge` where the cells or the curves are.

    `foresee` is told how long a pass will take, from time to time.
    """

    def __init__(
        self, chain: Chain, moves: Moves, run: Run, foresee: Callable[[Forecast], None]
    ) -> None:
        self.chain = chain
        self._moves = moves.on(chain.structure)
        self._run = run
        self._foresee = foresee

    def solve(self, cost: Floats, pruning: Pruning | None = None) -> Outcome:
        """For a chain that is no ring."""
        sweep = self.sweep(cost, curves.point(0.0, 0.0), pruning)
        cutoff = math.inf if pruning is None else pruning.cutoff
        if sweep.curve is None:
            return Outcome(cutoff)
        state, least = curves.least(sweep.curve)
        bound = min(cutoff, sweep.offset + least - sweep.error)
        return Outcome(bound, self.trace(sweep, state)[1])

    def sweep(
        self, cost: Floats, start: Floats, pruning: Pruning | None = None, allowance: float = 0.0
    ) -> Sweep:
        """One pass, from the curve `start` over the first state. See `Rounding` for `allowance`."""
        stages = self.chain.stages
        known: dict[Counts, Floats] = {(): start}
        steps: list[Step] = []
        offset = error = 0.0
        rounding = Rounding(len(stages), allowance)
        n_kept = 0
        rest = 0.0 if pruning is None else pruning.total
        for stage in self._reported(steps):
            own = cost[stage.columns]
            moves = [m for key in known for m in self._moves.of(stage, own, key, known[key])]
            if not moves:
                return Sweep(steps, None)
            precision = rounding.next_stage(known.values(), moves, stage.change)
            steps.append(Step(stage, known, moves, precision, offset))
            known = _advanced(steps[-1])
            error += 6 * precision.error  # one envelope of the stage's own, and one of the sum
            if pruning is not None:
                rest -= pruning.floors[list(stage.blocks)].sum()
                rest -= pruning.sides[stage.ended_links].sum()
                known = _pruned(known, stage, pruning, pruning.cutoff - rest - offset + error)
            if not known:
                return Sweep(steps, None)
            lowest = min(float(curve[:, 2:].min()) for curve in known.values())
            offset += lowest
            for curve in known.values():
                curve[:, 2:] -= lowest
            n_kept += sum(map(len, known.values()))
            if max(map(len, known.values())) > thresholds.CURVE_SEGMENTS:
                rounding.coarsen()
            if len(known) > thresholds.COUNT_VALUES or n_kept > thresholds.KEPT_SEGMENTS:
                raise TooManyStates
        error += 1e-15 * len(stages) * abs(offset)
        return Sweep(steps, known[()], offset, error)

    def _reported(self, steps: list[Step]) -> Iterator[Stage]:
        """The stages of a pass, which adds to `steps` as it goes."""
        stages, started = self.chain.stages, self._run.elapsed
        interval = max(16, len(stages) // 32)
        for number, stage in enumerate(stages):
            self._run.check()
            if number and number % interval == 0:
                rest = (len(stages) - number) / interval
                n_moves = sum(len(step.moves) for step in steps[-interval:])
                seconds = self._run.elapsed - started
                self._foresee(Forecast(number / len(stages), rest * n_moves, rest * seconds))
                started = self._run.elapsed
            yield stage

    def trace(self, sweep: Sweep, state: float) -> tuple[float, Floats | None]:
        """The first state and the columns, on the cheapest way to this last state."""
        values = np.zeros(self.chain.structure.model.n_columns)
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


def _advanced(step: Step) -> dict[Counts, Floats]:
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
