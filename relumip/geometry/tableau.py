"""The LP relaxation of a circuit, as a dense tableau.

A neuron that is unstable when the tableau is built is *open*. It has two variables, its positive
part a and its negative part s = a - t, and with t in [L, U] they lie under the chord

    (1 - q) a + q s <= -L q,    q = U / (U - L)

Any other node is affine, and has the one variable t. Node i's variables are 2i and 2i + 1.

Each column is a variable at one of its bounds, or a chord that holds with equality. Each other
variable has a row, of its rates of change along the columns. A chord that is no column is not
stored, but follows from the bounds. So tighter bounds give tighter chords at no cost: an outdated
chord stays a valid column, until a pivot drops it.
"""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices, Mask
from relumip.geometry.circuit import Circuit
from relumip.geometry.compiler import helper, whole

#: Costs are pushed this far from 0, so that ties do not stall the dual simplex method.
_NUDGE = 1e-10
#: A row with a smaller multiple of the pivot's row in it is left as it is.
_NOISE = 1e-14
ROWS, COLUMNS = 0, 1


class Tableau(NamedTuple):
    """`places[v]` is variable v's row, or -1 - its column. `holders[k]` is column k's variable.

    For a chord it is -1 - its node, and `shares[k]` is its q. `sides[k]` is 1 at a lower bound and
    -1 at an upper one, and `spans[k]` is the way to the other. The fields from `values` to `costs`
    are views of `reals`, and those from `counts` to `owners` of `wholes`.
    """

    rates: Floats
    reals: Floats
    wholes: Indices
    values: Floats
    lower: Floats
    upper: Floats
    sides: Floats
    spans: Floats
    shares: Floats
    costs: Floats
    counts: Indices
    places: Indices
    holders: Indices
    owners: Indices
    is_open: Mask
    row: Floats
    ratios: Floats
    candidates: Indices


def empty_tableau(n_nodes: int, n_rows: int, n_columns: int) -> Tableau:
    real_ends = np.cumsum([2 * n_nodes] * 3 + [n_columns] * 4)
    whole_ends = np.cumsum([2, 2 * n_nodes, n_columns, n_rows])
    reals = np.zeros(real_ends[-1])
    wholes = np.zeros(whole_ends[-1], dtype=np.int64)
    views = [*np.split(reals, real_ends[:-1]), *np.split(wholes, whole_ends[:-1])]
    scratch = [np.zeros(n_nodes, dtype=bool), np.zeros(n_columns), np.zeros(n_columns)]
    arrays = [np.zeros((n_rows, n_columns)), reals, wholes, *views, *scratch]
    return Tableau._make([*arrays, np.zeros(n_columns, dtype=np.int64)])


@helper
def build(lp: Tableau, circuit: Circuit, box: Floats) -> None:
    """Start with the free nodes and the positive parts as columns, each at its cheaper bound."""
    n_rows = n_columns = 0
    for node in range(len(box)):
        is_open = circuit.is_neuron[node] and box[node, 0] < 0 < box[node, 1]
        lp.is_open[node] = is_open
        value = box[node, 0]
        if node >= circuit.n_free:
            value = _fill_row(lp, circuit, box, node, lp.rates[n_rows])
            lp.places[2 * node + is_open] = n_rows
            lp.owners[n_rows] = 2 * node + is_open
            n_rows += 1
        lp.values[2 * node] = 0.0 if is_open else value
        lp.values[2 * node + 1] = -value if is_open else 0.0
        if is_open:
            for k in range(n_columns):
                lp.rates[n_rows - 1, k] *= -1
            lp.rates[n_rows - 1, n_columns] = 1.0
        if is_open or node < circuit.n_free:
            lp.places[2 * node] = -1 - n_columns
            lp.holders[n_columns] = 2 * node
            n_columns += 1
    lp.counts[ROWS] = n_rows
    lp.counts[COLUMNS] = n_columns
    for k in range(n_columns):
        cost = lp.rates[n_rows - 1, k]
        lp.sides[k] = 1.0 if cost >= 0 else -1.0
        lp.costs[k] = cost + lp.sides[k] * _NUDGE * (1 + (0.618 * k) % 1)


@helper
def _fill_row(lp: Tableau, circuit: Circuit, box: Floats, node: int, row: Floats) -> float:
    """The rates of a node's t, from those of the nodes before it. Returns its value."""
    for k in range(len(row)):
        row[k] = 0.0
    value = circuit.bias[node]
    for entry in range(circuit.starts[node], circuit.starts[node + 1]):
        source = whole(circuit.sources[entry])
        if not (circuit.is_neuron[source] and box[source, 1] <= 0):
            value += circuit.weights[entry] * lp.values[2 * source]
            add_rates(lp.rates, lp.places[2 * source], circuit.weights[entry], row, len(row))
    return value


@helper
def add_rates(rates: Floats, place: int, weight: float, row: Floats, n_columns: int) -> None:
    if place < 0:
        row[-1 - place] += weight
    else:
        for k in range(n_columns):
            row[k] += weight * rates[place, k]


@helper
def load_row(lp: Tableau, node: int, on_first: float, on_second: float) -> None:
    """Set `lp.row` to the rates of a weighted sum of a node's variables."""
    for k in range(lp.counts[COLUMNS]):
        lp.row[k] = 0.0
    if on_first != 0:
        add_rates(lp.rates, lp.places[2 * node], on_first, lp.row, lp.counts[COLUMNS])
    if on_second != 0:
        add_rates(lp.rates, lp.places[2 * node + 1], on_second, lp.row, lp.counts[COLUMNS])


@helper
def hold(lp: Tableau, box: Floats) -> None:
    """Take new bounds. The columns move with theirs, so the costs keep their signs."""
    for node in range(len(box)):
        floor = 0.0 if lp.is_open[node] else -np.inf
        lp.lower[2 * node] = max(box[node, 0], floor)
        lp.upper[2 * node] = max(box[node, 1], floor)
        lp.lower[2 * node + 1] = max(-box[node, 1], 0.0) if lp.is_open[node] else 0.0
        lp.upper[2 * node + 1] = max(-box[node, 0], 0.0) if lp.is_open[node] else 0.0
    for k in range(lp.counts[COLUMNS]):
        variable = lp.holders[k]
        if variable >= 0:
            lp.spans[k] = lp.upper[variable] - lp.lower[variable]
            end = lp.lower[variable] if lp.sides[k] > 0 else lp.upper[variable]
            if end != lp.values[variable]:
                move(lp, k, end - lp.values[variable])
                lp.values[variable] = end


@helper
def move(lp: Tableau, column: int, step: float) -> None:
    for r in range(lp.counts[ROWS]):
        lp.values[np.uint64(lp.owners[r])] += step * lp.rates[r, column]
    if lp.holders[column] >= 0:
        lp.values[lp.holders[column]] += step


@helper
def pivot(lp: Tableau, column: int, holder: int, share: float, side: float) -> None:
    """The variable or chord `holder`, whose rates are in `lp.row`, takes over a column."""
    rates, row = lp.rates, lp.row
    n_rows = lp.counts[ROWS]
    n_columns = lp.counts[COLUMNS]
    if holder >= 0:  # the last row fills its place
        n_rows -= 1
        place = lp.places[holder]
        for k in range(n_columns):
            rates[place, k] = rates[n_rows, k]
        lp.owners[place] = lp.owners[n_rows]
        lp.places[lp.owners[place]] = place
        lp.places[holder] = -1 - column
        lp.spans[column] = lp.upper[holder] - lp.lower[holder]
    else:
        lp.shares[column] = share
        lp.spans[column] = share * lp.upper[2 * (-1 - holder) + 1]
    if lp.holders[column] >= 0:
        for k in range(n_columns):
            rates[n_rows, k] = 0.0
        rates[n_rows, column] = 1.0
        lp.owners[n_rows] = lp.holders[column]
        lp.places[lp.holders[column]] = n_rows
        n_rows += 1
    lp.counts[ROWS] = n_rows
    lp.holders[column] = holder
    lp.sides[column] = side
    inverse = 1 / row[column]
    for r in range(n_rows + 1):
        target = rates[r] if r < n_rows else lp.costs
        factor = target[column] * inverse
        if abs(factor) > _NOISE or r == n_rows:
            for k in range(n_columns):
                target[k] -= factor * row[k]
        target[column] = factor


@helper
def wish(lp: Tableau, prices: Floats, sign: float, on_value: Floats) -> None:
    """The weight on each node's t, in the sum of the columns times `sign * prices`."""
    for node in range(len(on_value)):
        on_value[node] = 0.0
    for k in range(lp.counts[COLUMNS]):
        add_wish(lp.is_open, lp.holders[k], lp.shares[k], sign * prices[k], on_value)


@helper
def add_wish(is_open: Mask, holder: int, share: float, price: float, on_value: Floats) -> None:
    if holder < 0:
        on_value[-1 - holder] -= share * price
    elif holder % 2:
        on_value[holder // 2] -= price
    elif not is_open[holder // 2]:
        on_value[holder // 2] += price
