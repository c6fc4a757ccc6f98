"""Makes long links short, by subtracting equalities from them.

Beside `level[t] == level[t - 1] + made[t]`, a link on `sum(made)` is one on the last level less the
first. For any multiples y, each solution meets `link - y @ equalities`. The subtraction is done in
exact fractions, and the sides are widened by all that is rounded afterwards, so no solution is
lost.
"""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.blocks.structure import Structure

#: A weight under this share of the one that it was taken from counts as cancelled.
_CANCELLED = 1e-13
#: On its way to being short, a link may grow to so many times its length.
_GROWTH = 3

_Weights = dict[int, Fraction]
_Row = tuple[dict[int, float], float, float]


def with_shorter_links(structure: Structure, run: Run) -> Structure | None:
    """The same blocks and as many links, of which some may be empty. None if none is shorter."""
    model = structure.model
    if not (candidates := _long_links(structure)):
        return None
    subtraction = _Subtraction(structure, run)
    found = {row: own for row in candidates if (own := subtraction.shortened(row)) is not None}
    if not found:
        return None
    matrix, sides = model.matrix.tolil(), Bounds.join([model.rows])
    for row, (weights, lower, upper) in found.items():
        matrix.rows[row] = sorted(weights)
        matrix.data[row] = [weights[column] for column in sorted(weights)]
        sides.lower[row], sides.upper[row] = lower, upper
    return replace(structure, model=replace(model, matrix=sparse.csr_array(matrix), rows=sides))


def _long_links(structure: Structure) -> list[int]:
    """The rows through several blocks, nearly all of which have a shorter equality link too."""
    matrix = structure.link_matrix
    entries, lengths = matrix.tocoo(), np.diff(matrix.indptr)
    pairs = entries.row.astype(np.int64) * structure.n_blocks + structure.owners[entries.col]
    row, block = np.divmod(np.unique(pairs), structure.n_blocks)
    is_equality = structure.model.rows[structure.links].width == 0
    usable = (is_equality & (lengths <= thresholds.SHORT_ROW))[row]
    shortest = np.full(structure.n_blocks, np.inf)
    np.minimum.at(shortest, block[usable], lengths[row[usable]])
    n_blocks = np.bincount(row, minlength=len(lengths))
    n_apart = np.bincount(row[shortest[block] >= lengths[row]], minlength=len(lengths))
    is_long = n_blocks >= thresholds.FEW_BLOCKS
    can_cancel = n_apart < np.minimum(thresholds.FEW_BLOCKS, n_blocks / 2)
    return (structure.links.start + np.flatnonzero(is_long & can_cancel)).tolist()


class _Subtraction:
    def __init__(self, structure: Structure, run: Run) -> None:
        self._structure = structure
        self._model = model = structure.model
        self._run = run
        self._lengths = np.diff(model.matrix.indptr).tolist()
        self._sizes = model.columns.size.tolist()
        #: For each column, the short equalities that have it.
        self._equalities: list[list[int]] = [[] for _ in range(model.n_columns)]
        for row in run.checked(np.flatnonzero(model.rows.width == 0).tolist()):
            if self._lengths[row] <= thresholds.SHORT_ROW:
                for column in self._weights(row):
                    self._equalities[column].append(row)

    def shortened(self, link: int) -> _Row | None:
        """Its weights and sides, if it can be made short and to span fewer blocks.

        Columns are cancelled in the order in which they come up, and the shortest result is kept.
        """
        weights = self._weights(link)
        waiting, used = deque(weights), set[int]()
        moved, room = Fraction(0), 0.0
        best, shortest = None, min(thresholds.SHORT_ROW + 1, len(weights))
        while waiting and len(weights) <= _GROWTH * self._lengths[link] and room < math.inf:
            self._run.check()
            column = waiting.popleft()
            if column not in weights or (row := self._equality(column, link, used)) is None:
                continue
            used.add(row)
            equality = self._weights(row)
            factor = Fraction(float(weights[column] / equality[column]))
            waiting.extend(other for other in equality if other not in weights)
            room += self._subtract(weights, factor, equality)
            moved += factor * Fraction(self._model.rows.lower[row])
            if len(weights) < shortest and room < math.inf:
                best, shortest = (dict(weights), moved, room), len(weights)
        if best is None or self._n_blocks(best[0]) >= self._n_blocks(self._weights(link)):
            return None
        return self._rounded(link, *best)

    def _weights(self, row: int) -> _Weights:
        matrix = self._model.matrix
        own = slice(*matrix.indptr[row : row + 2])
        weights = map(Fraction, matrix.data[own].tolist())
        return dict(zip(matrix.indices[own].tolist(), weights, strict=True))

    def _n_blocks(self, weights: _Weights) -> int:
        return len(set(self._structure.owners[list(weights)].tolist()))

    def _equality(self, column: int, link: int, used: set[int]) -> int | None:
        """The column's one link that is left, or else its one row within a block.

        Only shorter rows are used, so that two links never cancel each other.
        """
        rows = [row for row in self._equalities[column] if row not in used]
        rows = [row for row in rows if self._lengths[row] < self._lengths[link]]
        rows = [row for row in rows if row >= self._structure.links.start] or rows
        return rows[0] if len(rows) == 1 else None

    def _subtract(self, weights: _Weights, factor: Fraction, equality: _Weights) -> float:
        """Returns the most that the weights which all but cancel, and are dropped, can add."""
        dropped = 0.0
        for column, weight in equality.items():
            before = weights.pop(column, Fraction(0))
            after = before - factor * weight
            if abs(after) > _CANCELLED * abs(before):
                weights[column] = after
            elif after:
                dropped += abs(float(after)) * self._sizes[column]
        return dropped

    def _rounded(self, link: int, exact: _Weights, moved: Fraction, room: float) -> _Row | None:
        weights = {column: float(weight) for column, weight in exact.items()}
        for column, weight in exact.items():
            if error := weight - Fraction(weights[column]):
                room += abs(float(error)) * self._sizes[column]
        if room == math.inf:
            return None
        spare = Fraction(2 * room)  # twice, as it is itself rounded
        lower, upper = self._model.rows.lower[link], self._model.rows.upper[link]
        return weights, _below(lower, -moved - spare), -_below(-upper, moved - spare)


def _below(side: float, added: Fraction) -> float:
    """side + added, rounded down."""
    if math.isinf(side):
        return side
    exact = Fraction(side) + added
    return float(exact) if float(exact) <= exact else math.nextafter(float(exact), -math.inf)
