"""The ways through one stage of a chain, forwards on curves and backwards on a point."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry import curves
from relumip.geometry.cells import Cells
from relumip.geometry.curves import Precision
from relumip.network.bounds import Bounds
from relumip.solving.blocks.chain import COUNT_DIGITS, Stage
from relumip.solving.blocks.leaves import Smooth
from relumip.solving.blocks.piece import Piece, joined
from relumip.solving.blocks.pieces import Pieces
from relumip.solving.blocks.sides import no_remainders
from relumip.solving.blocks.structure import Structure, coarse

Counts = tuple[float, ...]
#: A link of integers may be broken by this share of its terms.
_MET = 1e-9


@dataclass(frozen=True, eq=False)
class Move:
    """A stage's solutions for one value of its integers, from the counts `before` to those `after`.

    The state that goes out is `carried` times the one that comes in, plus `adds`. Where the
    stage's rows hold the state that comes in, `takes` is that state. `adds`, `takes` and `costs`
    have a value for each vertex of the cells. `blur` bounds the error in a state.
    """

    before: Counts
    after: Counts
    cells: Cells
    carried: float
    adds: Floats
    takes: Floats | None
    costs: Floats
    blur: float

    def forward(self, curve: Floats, precision: Precision) -> Floats:
        """Segments whose envelope is the least cost at each state that goes out."""
        start, stop = self.cells.edges.T
        if self.takes is None:
            edges = curves.segments(self.adds[start], self.adds[stop], *self.costs[[start, stop]])
            own = curves.envelope(edges, precision)
            return curves.convolved(curves.scaled(curve, self.carried), own)
        one, other = self.met(curve, precision)
        rows = curves.segments(one[:, 0], other[:, 0], one[:, 1], other[:, 1])
        return rows[::-1].copy() if len(rows) and rows[0, 0] > rows[-1, 0] else rows

    def met(self, curve: Floats, precision: Precision, *more: Indices) -> tuple[Floats, Floats]:
        """The ends of those segments: the state, the cost, and `more` values of the vertices.

        The least is on an edge of a cell, or on a face where the curve has a breakpoint.
        """
        assert self.takes is not None
        start, stop = self.cells.edges.T
        values = np.column_stack([self.adds + self.carried * self.takes, self.costs, *more])
        edge, shares, _, heights = curves.overlaps(
            curve, self.takes[start], self.takes[stop], precision
        )
        first, step = values[start[edge]], values[stop[edge]] - values[start[edge]]
        one, other = first + shares[:, :1] * step, first + shares[:, 1:] * step
        one[:, 1] += heights[:, 0]
        other[:, 1] += heights[:, 1]
        if not len(self.cells.triangles):
            return one, other
        x, y = curves.breakpoints(curve)
        order = np.argsort(x)
        level, *ends = self.cells.sliced(self.takes, x[order], values)
        for end in ends:
            end[:, 1] += y[order[level]]
        return np.vstack([one, ends[0]]), np.vstack([other, ends[1]])

    def reversed(self) -> "Move":
        """From the state that goes out to the one that came in, or to 0 if that is forgotten."""
        turned = replace(self, before=self.after, after=self.before)
        if self.takes is None and self.carried != 0:
            factor = 1 / self.carried
            blur = abs(factor) * self.blur
            return replace(turned, carried=factor, adds=-factor * self.adds, blur=blur)
        takes = 0 * self.adds if self.takes is None else self.takes
        blur = (1 + abs(self.carried)) * self.blur
        out = self.adds + self.carried * takes
        return replace(turned, carried=0.0, adds=takes, takes=out, blur=blur)

    def backward(
        self, curve: Floats, state: float, precision: Precision
    ) -> tuple[float, float, Floats] | None:
        """The cheapest way to this state: its cost, the state that came in, and the columns."""
        if self.takes is None and self.carried != 0:
            takes = (state - self.adds) / self.carried
            values = np.column_stack([takes, self.costs, self.cells.vertices])
            one, other = values[self.cells.edges.T]
        else:
            free = np.full(len(self.adds), curves.least(curve)[0])
            takes = free if self.takes is None else self.takes
            values = np.column_stack([takes, self.costs, self.cells.vertices])
            one, other = self._section(self.adds + self.carried * takes, state, values, precision)
        own, shares, x, heights = curves.overlaps(curve, one[:, 0], other[:, 0], precision)
        if not len(own):
            return None
        costs = one[own, 1:2] + shares * (other[own, 1:2] - one[own, 1:2]) + heights
        best = np.unravel_index(costs.argmin(), costs.shape)
        start, stop = one[own[best[0]], 2:], other[own[best[0]], 2:]
        return float(costs[best]), float(x[best]), start + shares[best] * (stop - start)

    def _section(
        self, states: Floats, state: float, values: Floats, precision: Precision
    ) -> tuple[Floats, Floats]:
        """The `values` at the ends of the segments in which the cells have this state."""
        start, stop = self.cells.edges.T
        at = curves.point(state, 0.0)
        edge, shares, _, _ = curves.overlaps(at, states[start], states[stop], precision)
        first, step = values[start[edge]], values[stop[edge]] - values[start[edge]]
        one, other = first + shares[:, [0]] * step, first + shares[:, [1]] * step
        if not len(self.cells.triangles):
            return one, other
        _, *ends = self.cells.sliced(states, np.array([state]), values)
        return np.vstack([one, ends[0]]), np.vstack([other, ends[1]])


class Moves:
    """Lists the moves of stages. Stages that differ only in cost and in one side share cells."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces = pieces
        self._joined: dict[object, Piece] = {}

    def on(self, structure: Structure) -> "Moves":
        """Those of a structure with other bounds or links. Cells are shared with it."""
        other = copy.copy(self)
        other._pieces = self._pieces.on(structure)
        return other

    def of(self, stage: Stage, cost: Floats, before: Counts, curve: Floats) -> list[Move]:
        """`curve` is over the state that comes in. Raises `TooLarge`."""
        piece, shift = self._piece(stage, cost, before, curve)
        moves = (move_through(own, stage, cost, before, shift) for own in self._pieces.cells(piece))
        return [move for move in moves if move is not None]

    def shapes(
        self, stage: Stage, cost: Floats, before: Counts, curve: Floats
    ) -> tuple[list[Cells | Smooth], float | None]:
        """What the moves are made of, and the shift of the state that comes in."""
        piece, shift = self._piece(stage, cost, before, curve)
        return self._pieces.shapes(piece), shift

    def _piece(
        self, stage: Stage, cost: Floats, before: Counts, curve: Floats
    ) -> tuple[Piece, float | None]:
        """The stage's blocks with the links that end in it.

        If those have the state, it is the last column, less the shift that is returned too.
        """
        parts = [self._pieces[block] for block in stage.blocks]
        if len(parts) == 1 and not len(stage.rows):
            return parts[0], None
        columns = slice(-len(cost), None)
        counted = stage.rows[:, 1 : 1 + len(before)] @ before
        # Beyond the stage, a column that is not in the state matters only by its cost.
        dislikes = np.where(stage.state[columns] != 0, 0.0, np.where(cost < 0, -1.0, 1.0))
        matrix, on_state = stage.rows[:, columns], stage.rows[:, 0]
        sides = Bounds(stage.sides.lower - counted, stage.sides.upper - counted)
        shift, box = None, Bounds.unbounded(0)
        if on_state.any():
            is_equality = (sides.width == 0) & (on_state != 0)
            row = int(is_equality.argmax() if is_equality.any() else (on_state != 0).argmax())
            side = sides.lower[row] if np.isfinite(sides.lower[row]) else sides.upper[row]
            shift = float(side / on_state[row])
            moved = on_state * shift
            moved[row] = side
            sides = Bounds(sides.lower - moved, sides.upper - moved)
            matrix = np.column_stack([matrix, on_state])
            box = Bounds.unbounded(1)
            if not is_equality.any():
                reach = Bounds(curve[:1, 0] - shift, curve[:, 1].max(keepdims=True) - shift)
                box = coarse(reach.widened(1e-6 * (reach.size + abs(shift))))
        arrays = (matrix, sides.lower, sides.upper, box.lower, box.upper, dislikes)
        key = (*parts, *(array.tobytes() for array in arrays))
        if key not in self._joined:
            none = np.zeros(len(box))
            no_rows = Bounds.unbounded(0)
            state = Piece(np.empty((0, len(box))), no_rows, no_rows, box, none > 0, none, ())
            whole = joined([*parts, state])
            self._joined[key] = replace(
                whole,
                matrix=np.vstack([whole.matrix, matrix]),
                rows=Bounds.join([whole.rows, sides]),
                remainders=Bounds.join([whole.remainders, no_remainders(len(sides))]),
                dislikes=np.append(dislikes, none) * ~(whole.is_input | whole.is_output),
            )
        return self._joined[key], shift


def move_through(
    cells: Cells, stage: Stage, cost: Floats, before: Counts, shift: float | None
) -> Move | None:
    """None if the cells' integers break a link."""
    counts, columns = slice(1, 1 + len(before)), slice(1 + len(before), None)
    weights, n_columns = stage.state[columns], len(stage.columns)
    vertices, slack = cells.vertices[:, :n_columns], cells.slack[:n_columns]
    after = _counts(stage, np.r_[0.0, before, np.rint(vertices[0])])
    if after is None:
        return None
    return Move(
        before=before,
        after=after,
        cells=cells,
        carried=float(stage.state[0]),
        adds=vertices @ weights + stage.state[counts] @ before,
        takes=None if shift is None else cells.vertices[:, -1] + shift,
        costs=vertices @ cost - slack @ np.abs(cost),
        blur=float(slack @ np.abs(weights) + cells.slack[n_columns:].sum()),
    )


def _counts(stage: Stage, values: Floats) -> Counts | None:
    if not len(stage.counts):
        return ()
    counts = stage.counts @ values
    allowed = stage.counts_allowed.widened(_MET * np.abs(stage.counts) @ (1 + np.abs(values)))
    if not allowed.covers(Bounds(counts, counts)):
        return None
    alike = stage.counts_alike
    kept = np.minimum(np.maximum(counts[: len(alike)], alike.lower), alike.upper)
    # Sums are rounded so that equal ones meet. A lone term may be a big-M, which must stay exact.
    is_sum = np.count_nonzero(stage.counts[: len(alike)] * values, axis=1) > 1
    pairs = zip(kept.tolist(), is_sum.tolist(), strict=True)
    return tuple(float(f"{count:.{COUNT_DIGITS}g}") if own else count for count, own in pairs)
