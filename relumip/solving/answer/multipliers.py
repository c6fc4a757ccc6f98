"""How fast the minimum over a cone rises as rows are moved, from all of its multipliers.

Multipliers y have their rows' signs, and leave reduced costs `cost - y A` with their columns'
signs. By duality, the rate for moving the rows by w is the *largest* `w @ y`. So where the solution
is degenerate, any one solver's duals may be wrong, and the rate has no end if no step can follow.

The free columns give equations, whose solutions are y = y0 + N z. Mostly there is no z. The signs
then make a polyhedron of z, which falls into small independent parts. Each choice of the kinks'
tangents lifts one sign for each kink, and the rate is the least over those choices.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices, Mask
from relumip.matrices import absolute, components
from relumip.milp.model import Model
from relumip.network.bounds import Bounds
from relumip.run import Stopped
from relumip.scip.lp import Minimum, WarmLP
from relumip.solving.answer.cone import Cone
from relumip.solving.answer.effort import Effort, Exhausted
from relumip.solving.answer.equations import CANCELLED, general_solution

#: A point is stationary if the multipliers miss their conditions by this share of the terms. An
#: objective within 1e-6 of a smooth optimum leaves slopes of about the root of that.
_STATIONARY = 1e-3
_ROUNDING = 1e-10
#: A direction along which the gain rises by this share of its largest term is a ray.
_RAY = 1e-7
#: The choices of tangents that are tried for one rate.
_MAX_CHOICES = 1024


@dataclass(frozen=True, eq=False)
class Rates:
    """A value is infinite where no step can follow the move, and NaN where it was not found.

    That is for lack of time where the move is `unfinished`. Otherwise the point is no optimum.
    """

    values: Floats
    unfinished: Mask


def rates_of(cone: Cone, moves: sparse.csr_array, noise: float, effort: Effort) -> Rates:
    """Each row of `moves` raises the ends of the cone's rows by its entries."""
    transposed = cone.matrix.T.tocsr()
    is_free = cone.column_signs == 0
    base, null = general_solution(transposed[is_free], cone.cost[is_free], noise, effort)

    # The conditions are those of the rows and then those of the columns: `slopes @ z + room >= 0`.
    signs = np.concatenate([cone.row_signs, cone.column_signs])
    in_y = sparse.vstack([sparse.eye_array(len(base)), -transposed], format="csr")
    misses = in_y @ base + np.concatenate([np.zeros(len(base)), cone.cost])
    room = signs * misses
    slopes = _product(sparse.csr_array(sparse.diags_array(signs) @ in_y), null)
    sizes = _sizes(cone, transposed, base)
    is_faulty = (room < -_STATIONARY * sizes) & (np.diff(slopes.indptr) == 0)
    is_faulty[len(base) :] |= is_free & ~(np.abs(misses) <= _STATIONARY * sizes)[len(base) :]

    values = moves @ base
    terms = absolute(moves) @ sizes[: len(base)]
    values[absolute(moves) @ _near_faults(cone, is_faulty) > 0] = np.nan
    partners = np.full(len(signs), -1)
    kink_rows = np.arange(len(base) - cone.n_kinks, len(base))
    partners[kink_rows] = np.arange(len(signs) - cone.n_kinks, len(signs))
    polyhedron = _Polyhedron(slopes, room, sizes, partners)
    unfinished = polyhedron.add_largest(_product(moves, null), values, effort)
    values[np.abs(values) <= 10 * _ROUNDING * terms] = 0.0
    return Rates(values, unfinished)


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """Without the entries that are only what rounding leaves of terms that cancel."""
    product = sparse.csr_array(left @ right)
    is_real = absolute(product) > CANCELLED * (absolute(left) @ absolute(right))
    product = sparse.csr_array(product.multiply(is_real))
    product.eliminate_zeros()
    return product


def _sizes(cone: Cone, transposed: sparse.csr_array, y: Floats) -> Floats:
    """What each condition is measured by.

    In a column's, each multiplier counts in full, since a network's slope is a sum that cancels at
    a smooth optimum. A row's multiplier is as large as the columns that it balances.
    """
    floor = _ROUNDING * np.abs(cone.cost).max(initial=0.0)
    columns = np.abs(cone.cost) + (transposed != 0) @ np.abs(y) + floor
    rows = absolute(cone.matrix) @ (columns * (cone.column_signs == 0)) + np.abs(y) + floor
    return np.concatenate([rows, columns])


def _near_faults(cone: Cone, is_faulty: Mask) -> Mask:
    """The rows whose multipliers are tied, through free columns, to a condition that fails."""
    n_rows = len(cone.row_signs)
    if not is_faulty.any():
        return np.zeros(n_rows, dtype=bool)
    entries = cone.matrix.tocoo()
    ties = ((cone.column_signs == 0) | is_faulty[n_rows:])[entries.col]
    part = components(entries.row[ties], n_rows + entries.col[ties], len(is_faulty))
    return np.isin(part[:n_rows], part[is_faulty])


class _Polyhedron:
    """The z with `slopes @ z + room >= 0`. A kink's row has its column among the `partners`."""

    def __init__(
        self, slopes: sparse.csr_array, room: Floats, sizes: Floats, partners: Indices
    ) -> None:
        self._slopes = slopes
        self._room = room
        self._sizes = sizes
        self._partners = partners
        size = slopes.shape[1]
        entries = slopes.tocoo()
        kinks = np.flatnonzero(partners >= 0)
        first = np.concatenate([entries.col, size + kinks])
        second = size + np.concatenate([entries.row, partners[kinks]])
        part = components(first, second, size + len(room))
        self._part = part[:size]
        self._row_part = np.where(np.diff(slopes.indptr) > 0, part[size:], -1)

    def add_largest(self, gains: sparse.csr_array, values: Floats, effort: Effort) -> Mask:
        """Add to each value the largest `gains[k] @ z`. Returns those that were not finished."""
        lower, upper, is_interval = self._intervals()
        entries = gains.tocoo()
        simple = is_interval[entries.col]
        ends = np.where(entries.data > 0, upper[entries.col], lower[entries.col])
        np.add.at(values, entries.row[simple], (entries.data * ends)[simple])

        wanted: dict[int, dict[int, list[tuple[int, float]]]] = {}
        others = (array[~simple].tolist() for array in (entries.row, entries.col, entries.data))
        for k, z, gain in zip(*others, strict=True):
            if np.isfinite(values[k]):
                wanted.setdefault(int(self._part[z]), {}).setdefault(k, []).append((z, gain))
        unfinished = np.zeros(len(values), dtype=bool)
        for number in sorted(wanted, key=lambda number: len(wanted[number])):
            waiting = wanted[number]
            try:
                effort.spend(500 + len(self._room) / 500)
                part = self._part_numbered(number, effort)
                for k in list(waiting):
                    values[k] += part.largest(waiting[k])
                    del waiting[k]
            except (Exhausted, Stopped):
                unfinished[list(waiting)] = True
        values[unfinished] = np.nan
        return unfinished

    def _intervals(self) -> tuple[Floats, Floats, Mask]:
        """The ends of each z, and whether it is a part by itself with any room between them.

        An end is set by one condition, so it never needs both of a kink's.
        """
        entries = self._slopes.tocoo()
        ends = -self._room[entries.row] / entries.data
        rising = entries.data > 0
        lower = np.full(len(self._part), -np.inf)
        upper = np.full(len(self._part), np.inf)
        np.maximum.at(lower, entries.col[rising], ends[rising])
        np.minimum.at(upper, entries.col[~rising], ends[~rising])
        is_alone = np.bincount(self._part)[self._part] == 1
        has_room = lower - upper <= _STATIONARY * np.minimum(np.abs(lower), np.abs(upper))
        return lower, upper, is_alone & has_room

    def _part_numbered(self, number: int, effort: Effort) -> "_Part":
        rows = np.flatnonzero(self._row_part == number)
        columns = np.flatnonzero(self._part == number)
        kinks = np.flatnonzero(np.isin(self._partners[rows], rows))
        pairs = np.c_[kinks, np.searchsorted(rows, self._partners[rows[kinks]])]
        room = self._room[rows] + _ROUNDING * self._sizes[rows]
        return _Part(self._slopes[rows][:, columns], room, columns, pairs, effort)


class _Part:
    """A connected part of the polyhedron, in the z of `columns`. `kinks` has pairs of its rows."""

    def __init__(
        self,
        slopes: sparse.csr_array,
        room: Floats,
        columns: Indices,
        kinks: Indices,
        effort: Effort,
    ) -> None:
        self._slopes = slopes
        self._unit = float(np.abs(room).max(initial=0.0)) or 1.0
        self._room = room / self._unit
        self._columns = columns
        self._kinks = kinks
        self._effort = effort
        self._programs: dict[frozenset[int], WarmLP] = {}

    def largest(self, gains: list[tuple[int, float]]) -> float:
        """The least, over the choices of tangents, of the largest gain. NaN if one has no z.

        Lifting a sign only raises the largest gain. So a choice is made only for a kink whose two
        signs both hold the gain down, or while there is no z at all.
        """
        places, weights = zip(*gains, strict=True)
        cost = np.zeros(len(self._columns))
        cost[np.searchsorted(self._columns, places)] = -np.array(weights)
        least = np.inf
        choices: list[frozenset[int]] = [frozenset()]
        for _ in range(_MAX_CHOICES):
            if not choices:
                return least * self._unit
            lifted = choices.pop()
            minimum = self._minimum(lifted, cost)
            if minimum.status == "unbounded":
                continue
            undecided = self._kinks[~np.isin(self._kinks, list(lifted)).any(axis=1)]
            if minimum.point is not None and minimum.prices is not None:
                prices = np.abs(minimum.prices)
                undecided = undecided[prices[undecided].min(axis=1) > CANCELLED * prices.max()]
                if not len(undecided):
                    least = min(least, -float(cost @ minimum.point))
                    continue
            if not len(undecided):
                return np.nan
            choices += [lifted | {row} for row in undecided[0].tolist()]
        raise Exhausted

    def _minimum(self, lifted: frozenset[int], cost: Floats) -> Minimum:
        """The solver does not always give the ray that it found, so that is sought in a box."""
        run = self._effort.run
        self._effort.spend(300 + self._slopes.nnz / 2)
        if lifted not in self._programs:
            self._programs[lifted] = self._program(lifted, self._room, np.inf)
        minimum = self._programs[lifted].minimize(cost, run)
        if minimum.status in ("failed", "infeasible"):
            ray = self._program(lifted, 0 * self._room, 1.0).minimize(cost, run).point
            if ray is not None and cost @ ray < -_RAY * np.abs(cost).max():
                return Minimum("unbounded", -np.inf)
        return minimum

    def _program(self, lifted: frozenset[int], room: Floats, reach: float) -> WarmLP:
        self._effort.spend(1500 + 3 * self._slopes.nnz)
        lower = -room
        lower[list(lifted)] = -np.inf
        ones = np.ones(len(self._columns))
        model = Model(
            matrix=self._slopes,
            rows=Bounds(lower, np.full(len(room), np.inf)),
            columns=Bounds(-reach * ones, reach * ones),
            integer=np.zeros(len(ones), dtype=bool),
            cost=0 * ones,
            units=ones,
        )
        return WarmLP(model)
