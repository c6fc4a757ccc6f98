"""A ring without losses, whose levels can all be raised together.

Let the direction d raise the ring's state by 1, and change no equality, call or integer. A solution
x that starts at s is then x' + (s - m) d, where x' starts at m. So one pass from m, with the bounds
and sides that d moves widened by the range of s - m, bounds all starts in that range. That is tight
unless the optimum both fills and empties the store, and then the ring forgets its start.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving.blocks.chain import Chain, Stage
from relumip.solving.blocks.piece import Piece, joined
from relumip.solving.blocks.pieces import Pieces
from relumip.solving.blocks.structure import coarse
from relumip.solving.prepare.propagate import Propagator

#: A sum under this share of its terms is what is left of 0 by a few roundings.
_ZERO = 1e-15
#: Shifts, and bounds that follow from them, get this share of their size as room for rounding.
_ROOM = 1e-9
#: The direction within a stage is sought in so many trials.
_TRIALS = 50


@dataclass(frozen=True, eq=False)
class Slide:
    """`columns` is the direction d, and `rows` is what it adds to each row."""

    chain: Chain
    columns: Floats
    rows: Floats

    def relaxed(self, at: float, low: float, high: float, run: Run) -> Chain | None:
        """A ring that holds each solution with a start from `low` to `high`, moved to `at`."""
        structure, model = self.chain.structure, self.chain.structure.model
        shifts = (1 + _ROOM) * np.array([low - at, high - at])
        rows = _swept(model.rows, self.rows, shifts)
        columns = _swept(model.columns, self.columns, shifts)
        reached = columns.intersect(self._reach(rows, at))
        model = replace(model, rows=rows, columns=columns if reached.empty else reached)
        return self.chain.on(replace(structure, model=model), run)

    def saving(self, low: float, high: float) -> float:
        """The most by which a shift from `low` to `high` lowers the cost."""
        slope = float(self.chain.structure.model.cost @ self.columns)
        return -(1 + _ROOM) * min(slope * low, slope * high)

    def fitted(self, values: Floats) -> Floats | None:
        """The cheapest shift of these values that is within the true bounds and sides, if any."""
        model = self.chain.structure.model
        rates = np.concatenate([self.columns, self.rows])
        moved = rates != 0
        now = np.concatenate([values, model.matrix @ values])[moved]
        held = Bounds.join([model.columns, model.rows])[moved]
        ends = (np.stack([held.lower, held.upper]) - now) / rates[moved]
        low, high = ends.min(axis=0).max(), ends.max(axis=0).min()
        if low - high > _ROOM * np.abs(now / rates[moved]).max():
            return None
        slope = model.cost @ self.columns
        shift = min(max(0.0, low), high) if slope == 0 else low if slope > 0 else high
        return values + shift * self.columns if np.isfinite(shift) else None

    def _reach(self, rows: Bounds, at: float) -> Bounds:
        """Bounds on the moved columns, given the start. A vast store's own would blur the pass."""
        structure, graph = self.chain.structure, self.chain.graph
        model, cut = structure.model, graph.cut
        assert cut is not None
        end = {column: weight for own in cut.end.values() for column, weight in own.items()}
        sums = [end, *cut.rests.values()]
        entries = [(k, *entry) for k, own in enumerate(sums) for entry in own.items()]
        row, column, weight = map(np.array, zip(*entries, strict=True))
        pins = sparse.csr_array((weight, (row, column)), shape=(len(sums), model.n_columns))
        sides = rows[structure.links][np.array(list(cut.rests))]
        held = at * np.array([cut.multiples[link] for link in cut.rests])
        starts = Bounds(np.r_[at, sides.lower - held], np.r_[at, sides.upper - held])
        moved = self.columns != 0
        # Open ends are followed up along the whole ring, where others are only for a few rounds.
        box = model.columns.widened(np.where(moved, np.inf, 0.0))
        matrix = sparse.vstack([model.matrix, pins], format="csr")
        propagator = Propagator(matrix, Bounds.join([rows, starts]), box, model.integer)
        everything = Bounds.unbounded(model.n_columns)
        if propagator.infeasible:  # which is for elimination to judge
            return everything
        found, rates = propagator.columns[moved], np.abs(self.columns[moved])
        # No range is left so narrow that it is lost in the rounding of the others.
        widest = np.nan_to_num(found.width / rates, posinf=0.0).max()
        room = rates * (widest / 64 + _ROOM * abs(at))
        return everything.intersect(coarse(found.widened(room)), moved)


def find_slide(chain: Chain, pieces: Pieces, run: Run) -> Slide | None:
    """None if the ring has losses, or a call takes its state."""
    model, pieces = chain.structure.model, pieces.on(chain.structure)
    direction = np.zeros(model.n_columns)
    state = 1.0
    for stage in run.checked(chain.stages):
        own = _through(stage, joined([pieces[block] for block in stage.blocks]), state)
        if own is None:
            return None
        direction[stage.columns] = own
        state = stage.state[0] * state + stage.state[-len(own) :] @ own
    rows = model.matrix @ direction
    rows[np.abs(rows) <= _ZERO * (abs(model.matrix) @ np.abs(direction))] = 0.0
    is_whole_turn = abs(state * chain.ring_factor - 1) <= 1e-3 * _ROOM
    if not is_whole_turn or not direction.any() or rows[model.rows.width == 0].any():
        return None
    return Slide(chain, direction, rows)


def _through(stage: Stage, piece: Piece, state: float) -> Floats | None:
    """A change of the stage's columns that makes up for this one of the state that comes in.

    It leaves the blocks' equalities and the links that end here as they are. Each row that is off
    is mended by one more column, at best one of the state that goes out.
    """
    size = len(stage.columns)
    local = piece.matrix[piece.rows.width == 0]
    matrix = np.vstack([stage.rows[:, -size:], local])
    given = np.r_[state * stage.rows[:, 0], np.zeros(len(local))]
    movable = ~(piece.integer | piece.is_input | piece.is_output)
    goes_out = stage.state[-size:] != 0
    trials = [np.zeros(size)]
    for _ in range(_TRIALS):
        if not trials:
            break
        change = trials.pop()
        sums = given + matrix @ change
        is_off = np.abs(sums) > _ZERO * (np.abs(given) + np.abs(matrix) @ np.abs(change))
        if not is_off.any():
            if stage.state[0] or change[goes_out].any():
                return change
            continue
        row = int(is_off.argmax())
        free = np.flatnonzero(movable & (change == 0) & (matrix[row] != 0))
        for column in free[np.argsort(goes_out[free], kind="stable")]:
            trials.append(change.copy())
            trials[-1][column] = -sums[row] / matrix[row, column]
    return None


def _swept(bounds: Bounds, rates: Floats, shifts: Floats) -> Bounds:
    """All x - shift * rate, with x within the bounds and the shift between the two `shifts`."""
    moves = np.outer(shifts, rates)
    lower = np.nextafter(bounds.lower - moves.max(axis=0), -np.inf)
    upper = np.nextafter(bounds.upper - moves.min(axis=0), np.inf)
    is_moved = moves.any(axis=0)
    return Bounds(np.where(is_moved, lower, bounds.lower), np.where(is_moved, upper, bounds.upper))
