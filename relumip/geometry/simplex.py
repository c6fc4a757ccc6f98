"""The dual simplex method on a tableau. It only suggests prices for a proof."""

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.compiler import helper
from relumip.geometry.tableau import (
    COLUMNS,
    ROWS,
    Tableau,
    add_wish,
    load_row,
    move,
    pivot,
    wish,
)

#: In the nodes' units, which are about their first widths.
FEASIBLE = 1e-9
#: An objective this far over its bound is proven so, in spite of the nudged costs.
CLEARLY = 1e-6
_SMALLEST_PIVOT = 1e-9
SOLVED, EMPTY, STALLED = 0, 1, 2


@helper
def reoptimize(lp: Tableau, on_value: Floats) -> int:
    """Pivot until no bound is broken or the objective passes its upper bound.

    `on_value` gets the wish for a proof: that the LP is `EMPTY`, or else of the objective's bound.
    """
    objective = len(lp.values) - 2
    ending = STALLED
    for _ in range(100 + 10 * lp.counts[COLUMNS]):
        holder, excess = _most_broken(lp)
        if excess == 0 or lp.values[objective] > lp.upper[objective] + CLEARLY:
            ending = SOLVED
            break
        if lp.counts[ROWS] == len(lp.rates):  # only rounding makes three chords of one neuron meet
            break
        node = holder // 2 if holder >= 0 else -1 - holder
        share = float(holder % 2)
        if holder < 0:
            share = lp.upper[2 * node] / (lp.upper[2 * node] + lp.upper[2 * node + 1])
        load_row(lp, node, 1 - share, share)
        side = -1.0 if excess > 0 else 1.0
        column, rest = _entering(lp, side, abs(excess))
        if column < 0:
            wish(lp, lp.row, -side, on_value)
            add_wish(lp.is_open, holder, share, side, on_value)
            return EMPTY
        move(lp, column, side * rest / lp.row[column])
        pivot(lp, column, holder, share, side)
    wish(lp, lp.rates[lp.places[objective]], 1.0, on_value)
    return ending


@helper
def _most_broken(lp: Tableau) -> tuple[int, float]:
    """The variable or chord that is farthest outside, by steepest edge, and by how much it is over.

    Each column counts by its span, so that fixed ones do not count.
    """
    values = lp.values
    lower = lp.lower
    upper = lp.upper
    n_columns = lp.counts[COLUMNS]
    best = best_excess = 0.0
    chosen = 0
    for r in range(lp.counts[ROWS]):
        variable = np.uint64(lp.owners[r])
        excess = values[variable] - min(max(values[variable], lower[variable]), upper[variable])
        if abs(excess) > FEASIBLE and lp.owners[r] != len(values) - 2:
            score = excess**2 / _length(lp.rates[r], lp.spans, n_columns)
            if score > best:
                best = score
                chosen = lp.owners[r]
                best_excess = excess
    for node in range(len(lp.is_open)):
        high = upper[2 * node]
        low = upper[2 * node + 1]
        if high > 0 and low > 0:
            excess = low * values[2 * node] + high * (values[2 * node + 1] - low)
            if excess > FEASIBLE * (high + low):
                load_row(lp, node, low, high)
                score = excess**2 / _length(lp.row, lp.spans, n_columns)
                if score > best:
                    best = score
                    chosen = -1 - node
                    best_excess = excess / (high + low)
    return chosen, best_excess


@helper
def _length(row: Floats, spans: Floats, count: int) -> float:
    """The squared length, in four sums that the processor can add side by side."""
    first = second = third = fourth = 1e-30
    for k in range(count // 4):
        first += (row[4 * k] * spans[4 * k]) ** 2
        second += (row[4 * k + 1] * spans[4 * k + 1]) ** 2
        third += (row[4 * k + 2] * spans[4 * k + 2]) ** 2
        fourth += (row[4 * k + 3] * spans[4 * k + 3]) ** 2
    for k in range(count - count % 4, count):
        first += (row[k] * spans[k]) ** 2
    return first + second + third + fourth


@helper
def _entering(lp: Tableau, side: float, rest: float) -> tuple[int, float]:
    """The column that mends `lp.row` most cheaply, or -1, and what is left for it to mend.

    A cheaper one that cannot mend it all goes over to its other bound instead.
    """
    count = 0
    for k in range(lp.counts[COLUMNS]):
        rate = side * lp.sides[k] * lp.row[k]
        if rate > _SMALLEST_PIVOT and lp.spans[k] > 0:
            lp.candidates[count] = k
            lp.ratios[count] = (max(lp.sides[k] * lp.costs[k], 0.0) + 1e-12) / rate
            count += 1
    while count:
        best = 0
        least = np.inf
        for i in range(count):
            if lp.ratios[i] < least:
                best = i
                least = lp.ratios[i]
        column = lp.candidates[best]
        reach = abs(lp.row[column]) * lp.spans[column]
        if lp.holders[column] < 0 or reach >= rest - FEASIBLE:
            return column, rest
        rest -= reach
        move(lp, column, lp.sides[column] * lp.spans[column])
        lp.sides[column] *= -1
        count -= 1
        lp.candidates[best] = lp.candidates[count]
        lp.ratios[best] = lp.ratios[count]
    return -1, rest
