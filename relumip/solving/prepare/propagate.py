"""Bounds on columns that follow from linear rows, one row at a time."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from relumip.arrays import UNIT_ROUNDOFF, Floats, Indices, Mask, group_sums
from relumip.matrices import row_entries
from relumip.network.bounds import Bounds
from relumip.tightening.interval import TOUCHING

Step = TypeVar("Step")

#: Bounds that cross by less than this share of their size are taken to meet.
MEETING = 1e-9
_INTEGRALITY = 1e-6
#: A change by less than this share of a column's width is not worth following up.
_WORTHWHILE = 1e-3
_MAX_FINITE_ROUNDS = 30
#: A row rules out its condition only if it is broken by this share of its terms.
_BROKEN = 1e-6


def activities(matrix: sparse.csr_array, columns: Bounds) -> Bounds:
    """The range of each row's sum."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    ends = matrix.data * np.stack([columns.lower[matrix.indices], columns.upper[matrix.indices]])
    size = matrix.shape[0]
    return Bounds(
        group_sums(rows, ends.min(axis=0), size), group_sums(rows, ends.max(axis=0), size)
    )


class Propagator:
    """Holds bounds on the columns, and tightens them by the rows whenever some have changed.

    `conditions` has a row for each row: a binary column and its value, or -1 if it always holds.
    A row with a condition counts once its binary is fixed so, and fixes it otherwise if it cannot
    hold.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        rows: Bounds,
        columns: Bounds,
        integer: Mask,
        conditions: Indices | None = None,
    ) -> None:
        sides = sparse.vstack([matrix, -matrix], format="csr")
        limits = np.concatenate([rows.upper, -rows.lower])
        finite = np.isfinite(limits)
        self._matrix, self._limits = sides[finite], limits[finite]
        self._matrix.eliminate_zeros()
        if conditions is None:
            conditions = np.full((len(rows), 2), -1)
        self._binaries, self._wanted = np.vstack([conditions, conditions])[finite].T
        self._by_column = self._matrix.T.tocsr()
        if len(switched := np.flatnonzero(self._binaries >= 0)):
            entries = np.ones(len(switched)), (self._binaries[switched], switched)
            switches = sparse.csr_array(entries, shape=self._by_column.shape)
            self._by_column = abs(self._by_column) + switches
        self._integer = integer
        self.columns = Bounds.unbounded(len(columns))
        self.infeasible = False
        self.cut(np.arange(len(columns)), columns)

    def cut(self, which: Indices, bounds: Bounds) -> Indices:
        """Hold the columns `which` to `bounds`, and follow that up.

        Returns the columns that changed by much.
        """
        narrowed = [self._store(which, bounds)[0]]
        changed = np.unique(which)
        rounds = 0
        while len(changed) and not self.infeasible and rounds < _MAX_FINITE_ROUNDS:
            _, entries = row_entries(self._by_column, changed)
            rows = np.unique(self._by_column.indices[entries])
            changed, opened = self._store(*self._consequences(rows))
            narrowed.append(changed)
            rounds += not opened
        return np.concatenate(narrowed)

    def cut_in_order(
        self,
        steps: Sequence[Step],
        reads: Callable[[Step], Indices],
        bound: Callable[[Step], tuple[Indices, Bounds] | None],
    ) -> None:
        """Make the cut that `bound` finds for each step, from the columns that the step `reads`.

        A cut may narrow what a later step reads, as along a chain, and is then made at once.
        While none does, ever more are made together, so that the time grows in step with them.
        """
        last_reader = np.full(len(self.columns), -1)
        for position, step in enumerate(steps):
            last_reader[reads(step)] = position
        done = 0
        size = 1
        while done < len(steps) and not self.infeasible:
            cuts = [cut for step in steps[done : done + size] if (cut := bound(step))]
            done += size
            size *= 2
            if cuts:
                which, bounds = zip(*cuts, strict=True)
                narrowed = self.cut(np.concatenate(which), Bounds.join(bounds))
                if (last_reader[narrowed] >= done).any():
                    size = 1

    def cut_by_cases(self) -> None:
        """Hold each column to the looser of its limits under the two values of a binary."""
        rows = np.flatnonzero((self._binaries >= 0) & (self.columns.width[self._binaries] > 0))
        if not len(rows) or self.infeasible:
            return
        which, implied = self._implied(rows)
        own = rows[row_entries(self._matrix, rows)[0]]
        size = len(self.columns)
        pairs, pair = np.unique(self._binaries[own] * size + which, return_inverse=True)
        lower, upper = np.full((2, len(pairs)), -np.inf), np.full((2, len(pairs)), np.inf)
        np.fmax.at(lower, (self._wanted[own], pair), implied.lower)
        np.fmin.at(upper, (self._wanted[own], pair), implied.upper)
        either = Bounds(lower.min(axis=0), upper.max(axis=0))
        before = self.columns[pairs % size]
        pays = either.intersect(before).width < before.width / 2
        self.cut(pairs[pays] % size, either[pays])

    def _consequences(self, rows: Indices) -> tuple[Indices, Bounds]:
        """The bounds from those of the rows that hold, and the binaries that the others fix."""
        binaries, wanted = self._binaries[rows], self._wanted[rows]
        if (binaries < 0).all():
            return self._implied(rows)
        switches = self.columns[binaries]
        holds = (binaries < 0) | ((switches.lower == wanted) & (switches.upper == wanted))
        which, implied = self._implied(rows[holds])
        undecided = rows[(binaries >= 0) & (switches.width > 0)]
        broken = undecided[self._cannot_hold(undecided)]
        other = 1.0 - self._wanted[broken]
        return np.r_[which, self._binaries[broken]], Bounds.join([implied, Bounds(other, other)])

    def _cannot_hold(self, rows: Indices) -> Mask:
        row, entries = row_entries(self._matrix, rows)
        weights, box = self._matrix.data[entries], self.columns[self._matrix.indices[entries]]
        least = weights * np.where(weights > 0, box.lower, box.upper)
        size = group_sums(row, np.abs(least), len(rows)) + np.abs(self._limits[rows])
        return group_sums(row, least, len(rows)) - self._limits[rows] > _BROKEN * size

    def _implied(self, rows: Indices) -> tuple[Indices, Bounds]:
        """For each entry of these rows, what is left for it when the others are at their least."""
        row, entries = row_entries(self._matrix, rows)
        which = self._matrix.indices[entries].astype(np.int64)
        weights = self._matrix.data[entries]

        def row_sum(values: Floats | Mask) -> Floats:
            return group_sums(row, values, len(rows))[row]

        least = weights * np.where(
            weights > 0, self.columns.lower[which], self.columns.upper[which]
        )
        unbounded = ~np.isfinite(least)
        least[unbounded] = 0.0
        limit = self._limits[rows][row]
        n_addends = row_sum(least != 0) + (limit != 0)
        total = row_sum(least)
        rounding = 2 * UNIT_ROUNDOFF * (n_addends + 1) * (row_sum(np.abs(least)) + np.abs(limit))
        # With a lone addend besides its own, a bound stays the very number that the user wrote.
        exact = (n_addends <= 1) | (row_sum(least != 0) == (least != 0))
        room = limit - (total - least) + np.where(exact, 0.0, rounding)
        # A row that misses by no more than the rounding of its own numbers is met at its least.
        miss = total - limit
        is_touching = miss <= TOUCHING * row_sum(np.abs(least) * ~self._integer[which])
        room = np.where(is_touching & ~unbounded & (miss > 0), np.maximum(room, least), room)
        room[row_sum(unbounded) > unbounded] = np.inf
        with np.errstate(over="ignore"):  # a tiny weight leaves the end open
            end = room / weights
        return which, Bounds(
            np.where(weights < 0, end, -np.inf), np.where(weights > 0, end, np.inf)
        )

    def _store(self, which: Indices, bounds: Bounds) -> tuple[Indices, bool]:
        """Returns the columns that changed by much, and whether an open end was closed."""
        touched, position = np.unique(which, return_inverse=True)
        old = self.columns[touched]
        lower, upper = old.lower.copy(), old.upper.copy()
        np.fmax.at(lower, position, bounds.lower)
        np.fmin.at(upper, position, bounds.upper)
        integer = self._integer[touched]
        lower[integer] = np.ceil(lower[integer] - _INTEGRALITY)
        upper[integer] = np.floor(upper[integer] + _INTEGRALITY)
        with np.errstate(invalid="ignore"):
            crossed = lower > upper
            near = ~integer & (lower - upper <= MEETING * np.abs(lower))
            if (crossed & ~near).any():
                self.infeasible = True
                return touched[:0], False
            lower[crossed] = upper[crossed] = np.clip(lower, old.lower, old.upper)[crossed]
            opened = np.isinf(old.lower) & np.isfinite(lower)
            opened |= np.isinf(old.upper) & np.isfinite(upper)
            moved = np.fmax(lower - old.lower, old.upper - upper)
            size = np.where(
                np.isfinite(old.width), old.width, np.fmin(np.abs(lower), np.abs(upper))
            )
            changed = opened | (moved > _WORTHWHILE * size)
        self.columns.lower[touched], self.columns.upper[touched] = lower, upper
        return touched[changed], bool(opened.any())
