"""A depth-first search of one box of a circuit, which branches on neurons and integers."""

from typing import NamedTuple

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.circuit import Circuit, Proof, narrow_by_gap, propagate, prove
from relumip.geometry.compiler import helper, kernel, whole
from relumip.geometry.simplex import CLEARLY, EMPTY, FEASIBLE, SOLVED, reoptimize
from relumip.geometry.tableau import COLUMNS, ROWS, Tableau, build, empty_tableau, hold

#: How a dive ends: with its nodes spent, at a point that needs no split, or with a failed LP.
PAUSED, POINT, FAILED = 0, 1, 2
_MAX_DEPTH = 64
#: The most numbers in the stack's tableaux.
_STACK_ENTRIES = 16_000_000
#: Added to weights that may be 0. A split that was never tried is thus expected to gain much.
_PRIOR = 1e-3
#: A half that promises nothing counts as this share of both, so that the other still matters.
_BALANCE = 0.01


class Stack(NamedTuple):
    """The boxes that wait, each with a bound on its objective and its parent's tableau.

    `splits` holds the node and the side that made each, and `distances` how far that cut off the
    parent's point. `history[node, side]` sums the bound's gains and the distances of all splits.
    """

    boxes: Floats
    bounds: Floats
    splits: Indices
    distances: Floats
    rates: Floats
    reals: Floats
    wholes: Indices
    history: Floats


class Diver:
    """Dives into parts of `box`, and learns from all of them where to split."""

    def __init__(self, circuit: Circuit, box: Floats) -> None:
        n_nodes = len(box)
        n_open = int(np.sum(circuit.is_neuron & (box[:, 0] < 0) & (box[:, 1] > 0)))
        self._circuit = circuit
        self._proof = Proof(np.zeros(n_nodes), np.zeros(n_nodes))
        n_rows = n_nodes - circuit.n_free + 2 * n_open + 1  # each chord that is a column adds one
        lp = empty_tableau(n_nodes, n_rows, circuit.n_free + n_open)
        depth = int(np.clip(_STACK_ENTRIES // (1 + lp.rates.size), 2, _MAX_DEPTH))
        self._lp = lp
        self._stack = Stack(
            boxes=np.zeros((depth, n_nodes, 2)),
            bounds=np.zeros(depth),
            splits=np.zeros((depth, 2), dtype=np.int64),
            distances=np.zeros(depth),
            rates=np.zeros((depth, *lp.rates.shape)),
            reals=np.zeros((depth, len(lp.reals))),
            wholes=np.zeros((depth, len(lp.wholes)), dtype=np.int64),
            history=np.zeros((n_nodes, 2, 2)),
        )

    @property
    def history(self) -> Floats:
        return self._stack.history

    @property
    def point(self) -> Floats:
        """The last LP's values, of all nodes but the neurons."""
        return self._lp.values[::2]

    def dive(
        self, bound: float, box: Floats, cutoff: float, budget: int
    ) -> tuple[int, int, list[tuple[float, Floats]]]:
        """The ending, the nodes spent, and the boxes that are left, with their bounds.

        Those hold every point of `box` that is not over the cut-off. The dive ended in the last.
        """
        stack = self._stack
        stack.bounds[0] = bound
        stack.boxes[0] = box
        stack.boxes[0, -1, 1] = min(box[-1, 1], cutoff)
        ending, spent, left = _dive(self._circuit, self._lp, self._proof, stack, budget)
        return ending, spent, [(float(stack.bounds[i]), stack.boxes[i].copy()) for i in range(left)]


def load_dive() -> None:
    """Load the kernel, or compile it."""
    starts, no = np.zeros(3, dtype=np.uint32), np.zeros(2, dtype=bool)
    circuit = Circuit(1, starts, starts[:0], np.zeros(0), np.zeros(2), np.zeros(2), no, no)
    Diver(circuit, np.zeros((2, 2))).dive(0.0, np.zeros((2, 2)), 0.0, 1)


@kernel
def _dive(
    circuit: Circuit, lp: Tableau, proof: Proof, stack: Stack, budget: int
) -> tuple[int, int, int]:
    """Each dive builds its tableau anew, without the last one's rounding and stable neurons."""
    level = whole(0)
    for spent in range(1, budget + 1):
        box = stack.boxes[level]
        cutoff = box[-1, 1]
        bound = np.inf
        is_solved = True
        if propagate(circuit, box):
            if spent == 1:
                build(lp, circuit, box)
            hold(lp, box)
            ending = reoptimize(lp, proof.on_value)
            bound = prove(circuit, box, proof, lp.is_open, 0.0 if ending == EMPTY else 1.0)
            if ending == EMPTY:
                bound = np.inf if bound > 0 else -np.inf
            is_solved = ending == SOLVED and lp.values[-2] <= cutoff + CLEARLY
        if spent > 1:
            record = stack.history[stack.splits[level, 0], stack.splits[level, 1]]
            record[0] += max(min(bound, cutoff) - stack.bounds[level], 0.0)
            record[1] += stack.distances[level]
        stack.bounds[level] = max(stack.bounds[level], bound)
        if stack.bounds[level] > cutoff:
            if level == 0:
                return PAUSED, spent, 0
            level -= 1
            _copy(
                stack.rates[level],
                stack.reals[level],
                stack.wholes[level],
                lp.rates,
                lp.reals,
                lp.wholes,
            )
            continue
        if not is_solved:
            return FAILED, spent, level + 1
        narrow_by_gap(circuit, box, proof, cutoff - bound)
        if not _split(circuit, lp, proof, stack, level):
            return POINT, spent, level + 1
        _copy(
            lp.rates,
            lp.reals,
            lp.wholes,
            stack.rates[level],
            stack.reals[level],
            stack.wholes[level],
        )
        level += 1
        if level + 1 == len(stack.bounds):
            return PAUSED, spent, level + 1
    return PAUSED, budget, level + 1


@helper
def _split(circuit: Circuit, lp: Tableau, proof: Proof, stack: Stack, level: int) -> bool:
    """Split where both halves promise to gain most, and put the more hopeful half on top.

    A half promises its distance, times the gain for each unit of distance so far. For an integer
    the distance is the way to it. For a neuron it is the geometric mean of the part that must
    vanish, a or s, and of what its error costs: min(a, s) times the price of a.
    """
    history = stack.history
    best = -1.0
    chosen = top = 0
    for node in range(len(history)):
        value = lp.values[2 * node]
        if lp.is_open[node]:
            error = min(value, lp.values[2 * node + 1])
            if not error > FEASIBLE:
                continue
            cost = error * (abs(proof.on_activation[node]) + _PRIOR)
            down = np.sqrt(cost * value)
            up = np.sqrt(cost * lp.values[2 * node + 1])
        else:
            down = value - np.floor(value)
            up = 1 - down
            if not (circuit.is_integer[node] and min(down, up) > 10 * FEASIBLE):
                continue
        gain_down = down * (history[node, 0, 0] + _PRIOR) / (history[node, 0, 1] + _PRIOR)
        gain_up = up * (history[node, 1, 0] + _PRIOR) / (history[node, 1, 1] + _PRIOR)
        least = _BALANCE * (gain_down + gain_up)
        score = (gain_down + least) * (gain_up + least)
        if score > best:
            best = score
            chosen = node
            top = 1 if gain_up < gain_down else 0
            stack.distances[level + 1 - top] = down
            stack.distances[level + top] = up
    if best < 0:
        return False
    boxes = stack.boxes
    for node in range(len(history)):
        boxes[level + 1, node, 0] = boxes[level, node, 0]
        boxes[level + 1, node, 1] = boxes[level, node, 1]
    stack.bounds[level + 1] = stack.bounds[level]
    below, above = level + 1 - top, level + top
    stack.splits[below, 0] = stack.splits[above, 0] = chosen
    stack.splits[below, 1] = 0
    stack.splits[above, 1] = 1
    cut = 0.0 if lp.is_open[chosen] else np.floor(lp.values[2 * chosen])
    boxes[below, chosen, 1] = min(boxes[below, chosen, 1], cut)
    boxes[above, chosen, 0] = max(boxes[above, chosen, 0], 0.0 if lp.is_open[chosen] else cut + 1)
    return True


@helper
def _copy(
    rates: Floats,
    reals: Floats,
    wholes: Indices,
    to_rates: Floats,
    to_reals: Floats,
    to_wholes: Indices,
) -> None:
    """Copy a tableau, to the stack or from it."""
    for i in range(len(reals)):
        to_reals[i] = reals[i]
    for i in range(len(wholes)):
        to_wholes[i] = wholes[i]
    for r in range(wholes[ROWS]):
        for k in range(wholes[COLUMNS]):
            to_rates[r, k] = rates[r, k]
