"""Elimination around a ring, by branching on the state s at which it is cut.

For any function p, let the chain start at a cost of p(s) and end with V(s). Then the least
V(s) - p(s) is a bound. It is tight if p is itself such an ending, and the chain is long enough to
forget its start; or if the range of s is within one linear piece. A ring that never forgets its
start gets its bound from a `Slide`. A pass from one s back to the same s gives a solution.
"""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from relumip.arrays import Floats
from relumip.geometry import curves
from relumip.geometry.cells import TooLarge
from relumip.geometry.curves import Precision
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.chain import Chain
from relumip.solving.blocks.elimination import Elimination, Forecast, Outcome, Sweep
from relumip.solving.blocks.moves import Moves
from relumip.solving.blocks.pieces import Pieces
from relumip.solving.blocks.rounding import TooManyStates, TooWide
from relumip.solving.blocks.slide import Slide, find_slide
from relumip.solving.improve.incumbent import Incumbent

#: The first solution usually takes so many passes.
_FIRST_PASSES = 4


@dataclass(order=True)
class _Range:
    """No solution that starts from `low` to `high` costs less than `bound`."""

    bound: float
    low: float
    high: float
    #: Whether splitting it would gain nothing.
    is_final: bool = field(default=False, compare=False)


class Ring:
    """`foresee` is told how long the first solution will take, from time to time."""

    def __init__(
        self,
        chain: Chain,
        pieces: Pieces,
        moves: Moves,
        incumbent: Incumbent,
        run: Run,
        foresee: Callable[[Forecast], None],
    ) -> None:
        self._chain = chain
        self._pieces = pieces
        self._moves = moves
        self._incumbent = incumbent
        self._run = run
        self._foresee = foresee
        self._model = chain.structure.model
        self._n_passes = self._n_moves = self._n_segments = 0

    def outcomes(self) -> Iterator[Outcome]:
        """The bound on the whole ring after each pass, with any better solution.

        Each must go to the incumbent before the next is asked for. Raises `TooLarge`.
        """
        assert self._chain.ring is not None
        queue = [_Range(-math.inf, *self._chain.ring)]
        final = math.inf
        gaps: list[float] = []
        while queue and not self._is_closed(queue[0].bound):
            if self._has_stalled(gaps):
                self._run.note(f"after {self._n_passes} passes, the ring is left to other methods")
                return
            own = heapq.heappop(queue)
            others = min(final, queue[0].bound if queue else math.inf)
            for values in self._explore(own):
                yield Outcome(min(own.bound, others), values)
                if self._is_closed(own.bound):
                    break
            if own.is_final or self._is_closed(own.bound):
                final = min(final, own.bound)
            else:
                middle = (own.low + own.high) / 2
                heapq.heappush(queue, _Range(own.bound, own.low, middle))
                heapq.heappush(queue, _Range(own.bound, middle, own.high))
            gaps.append(self._least - float(min(own.bound, others)))

    @property
    def _least(self) -> float:
        """The cost of the best solution that has passed the check, without the constant."""
        return self._incumbent.objective - self._model.offset

    def _is_closed(self, bound: float) -> bool:
        tolerance = 0.5 * self._incumbent.gap * abs(self._incumbent.objective)
        return bound == math.inf or self._least - bound <= tolerance < math.inf

    def _has_stalled(self, gaps: list[float]) -> bool:
        """`gaps` has the gap after each range so far."""
        work = self._n_moves + self._n_passes + self._n_segments / thresholds.SEGMENTS_PER_MOVE
        if work < thresholds.SHORT_RING_MOVES:
            return False
        if len(gaps) * len(self._chain.stages) > thresholds.REPEATED_STAGES:
            return True
        recent = gaps[-1 - thresholds.RING_STALL :]
        return len(recent) > thresholds.RING_STALL and not recent[-1] < recent[0] / 2

    def _explore(self, own: _Range) -> Iterator[Floats | None]:
        """Raises the range's bound. After each pass comes a better solution, or None."""
        try:
            yield from self._by_prices(own)
        except (TooWide, TooManyStates):
            yield from self._by_sliding(own)  # whose one start has narrower curves
            raise
        yield from self._by_sliding(own)

    def _by_prices(self, own: _Range) -> Iterator[Floats | None]:
        chain = self._chain
        first, ends = self._around(chain, np.array([[own.low, own.high, 0.0, 0.0]]))
        # p = 0 is the better price where the ending has a jump, which smoothing makes steep.
        own.bound = max(own.bound, _bound(first, ends))
        yield None
        assert ends is not None  # or the range is closed
        price = smoothed(ends)
        own.low, own.high = price[0, 0], price[-1, 1]
        second, ends = self._around(chain, price)
        if ends is None:
            own.bound = math.inf
            yield None
            return
        precision = second.steps[-1].precision
        state, gain = least_difference(ends, price, precision)
        own.bound = max(own.bound, second.offset + gain - second.error)
        yield None
        start = self._elimination(chain).trace(second, state / chain.ring_factor)[0]
        for at in dict.fromkeys([start, state]):
            yield self._better(self._from(chain, at)[1])
        # Splitting wins back nothing of what was taken off for rounding.
        is_rounding = self._least - own.bound <= 2 * second.error
        own.is_final = is_rounding or own.high - own.low <= precision.near

    def _by_sliding(self, own: _Range) -> Iterator[Floats | None]:
        if self._slide is None or own.is_final:
            return
        at = min(max(0.0, own.low), own.high)
        chain = self._slide.relaxed(at, own.low, own.high, self._run)
        if chain is None:
            return
        saving = self._slide.saving(own.low - at, own.high - at)
        try:
            bound, values = self._from(chain, at)
        except TooLarge:
            self._slide = None
            return
        own.bound = max(own.bound, bound - saving)
        yield self._better(None if values is None else self._slide.fitted(values))

    @cached_property
    def _slide(self) -> Slide | None:
        return find_slide(self._chain, self._pieces, self._run)

    def _from(self, chain: Chain, at: float) -> tuple[float, Floats | None]:
        """A bound for this one start, and its solution unless that is no better than the best."""
        sweep, ends = self._around(chain, curves.point(at, 0.0))
        if ends is None:
            return math.inf, None
        bound = _bound(sweep, ends)
        if chain is self._chain and bound + sweep.error >= self._least:
            return bound, None
        return bound, self._elimination(chain).trace(sweep, at / chain.ring_factor)[1]

    def _better(self, values: Floats | None) -> Floats | None:
        return values if values is not None and self._model.cost @ values < self._least else None

    def _around(self, chain: Chain, start: Floats) -> tuple[Sweep, Floats | None]:
        """A pass, and its last curve over the range of the ring's state that `start` has."""
        self._n_passes += 1
        self._report(0.0)
        started = self._run.elapsed
        sweep = self._elimination(chain).sweep(self._model.cost, start)
        self._n_moves += sweep.n_moves
        self._n_segments += sweep.n_segments
        n_left = max(1, _FIRST_PASSES - self._n_passes)
        seconds = n_left * (self._run.elapsed - started)
        self._foresee(Forecast(1.0, self._n_moves + n_left * sweep.n_moves, seconds))
        return sweep, ending(chain, sweep, start)

    def _elimination(self, chain: Chain) -> Elimination:
        return Elimination(chain, self._moves, self._run, self._watch)

    def _watch(self, forecast: Forecast) -> None:
        """The passes to come are taken to be like this one."""
        self._report(forecast.done)
        times = 1 + max(0, _FIRST_PASSES - self._n_passes) / (1 - forecast.done)
        moves = self._n_moves + times * forecast.moves
        self._foresee(Forecast(forecast.done, moves, times * forecast.seconds))

    def _report(self, done: float) -> None:
        now = self._incumbent.moment()
        message = f"eliminating around the ring, pass {self._n_passes}"
        self._run.step(message, fraction=done, objective=now.objective, bound=now.bound)


def ending(chain: Chain, sweep: Sweep, start: Floats) -> Floats | None:
    """A pass's last curve, over the range of the ring's state that `start` has."""
    if sweep.curve is None:
        return None
    rows = curves.scaled(sweep.curve, chain.ring_factor)
    precision = replace(sweep.steps[-1].precision, error=0.0)
    ends = curves.envelope(rows, precision, start[0, 0], start[-1, 1])
    return ends if len(ends) else None


def _bound(sweep: Sweep, ends: Floats | None) -> float:
    return math.inf if ends is None else sweep.offset + curves.least(ends)[1] - sweep.error


def smoothed(curve: Floats) -> Floats:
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


def least_difference(curve: Floats, price: Floats, precision: Precision) -> tuple[float, float]:
    """Where curve - price is least, and its value."""
    own, shares, x, heights = curves.overlaps(curve, price[:, 0], price[:, 1], precision)
    differences = heights - price[own, 2:3] - shares * (price[own, 3:] - price[own, 2:3])
    best = np.unravel_index(differences.argmin(), differences.shape)
    return float(x[best]), float(differences[best])
