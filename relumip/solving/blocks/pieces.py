"""Small parts of a problem, and the cells that their solutions fill.

For each value of a piece's integers, its equalities are solved for some columns. The columns that
stay free are the inputs of one network, which has the neurons of all the calls, and every column
and row as an output. The mesh of that network, within the outputs' bounds, holds the solutions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise, product

import numpy as np

from relumip.arrays import Floats, Mask
from relumip.geometry.cells import Cells, TooLarge
from relumip.geometry.mesh import Mesh, new_mesh
from relumip.geometry.packed import Dense, layer_roundoff
from relumip.geometry.subdivision import MAX_TERMS
from relumip.network.bounds import Bounds
from relumip.network.ir import Network
from relumip.problem.model import Call
from relumip.solving import thresholds
from relumip.solving.blocks.structure import Structure

#: Numbers that differ by less than this share of their size differ only by rounding.
_EQUAL = 1e-12
#: A row without free columns may be broken by this share of its terms.
_MET = 1e-9


@dataclass(frozen=True, eq=False)
class Piece:
    """Dense rows over a few columns, with calls among them.

    `dislikes` is 1 for a column that nothing outside the piece gains from raising, -1 for one that
    nothing gains from lowering, and else 0.
    """

    matrix: Floats
    rows: Bounds
    columns: Bounds
    integer: Mask
    dislikes: Floats
    calls: tuple[Call, ...]

    @cached_property
    def is_output(self) -> Mask:
        mask = np.zeros(len(self.columns), dtype=bool)
        for call in self.calls:
            mask[call.outputs] = True
        return mask

    @cached_property
    def is_input(self) -> Mask:
        mask = np.zeros(len(self.columns), dtype=bool)
        for call in self.calls:
            mask[call.inputs] = True
        return mask


def joined(pieces: list[Piece]) -> Piece:
    """The pieces side by side."""
    columns = Bounds.join([piece.columns for piece in pieces])
    rows = Bounds.join([piece.rows for piece in pieces])
    matrix = np.zeros((len(rows), len(columns)))
    calls: list[Call] = []
    row = column = 0
    for piece in pieces:
        height, width = piece.matrix.shape
        matrix[row : row + height, column : column + width] = piece.matrix
        for call in piece.calls:
            calls.append(replace(call, inputs=call.inputs + column, outputs=call.outputs + column))
        row += height
        column += width
    integer = np.concatenate([piece.integer for piece in pieces])
    dislikes = np.concatenate([piece.dislikes for piece in pieces])
    return Piece(matrix, rows, columns, integer, dislikes, tuple(calls))


class Pieces:
    """The blocks of a structure as pieces. Blocks that differ only in cost and links share one."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._by_block: dict[int, Piece] = {}
        self._by_content: dict[object, Piece] = {}
        self._cells: dict[Piece, list[Cells] | None] = {}
        self._meshes: dict[int, Mesh] = {}
        model = structure.model
        entries, sides = structure.link_matrix.tocoo(), model.rows[structure.links]
        has_lower, has_upper = (np.isfinite(end[entries.row]) for end in (sides.lower, sides.upper))
        gains_up, gains_down = model.cost < 0, model.cost > 0
        gains_up[entries.col[np.where(entries.data > 0, has_lower, has_upper)]] = True
        gains_down[entries.col[np.where(entries.data > 0, has_upper, has_lower)]] = True
        self._dislikes = np.where(gains_up, np.where(gains_down, 0.0, -1.0), 1.0)
        for block, calls in enumerate(structure.calls):
            for call in calls:
                self._dislikes[structure.column_starts[block] + call.ends] = 0.0

    def __getitem__(self, block: int) -> Piece:
        if block not in self._by_block:
            self._by_block[block] = self._piece(block)
        return self._by_block[block]

    def cells(self, piece: Piece) -> list[Cells]:
        """For each value of the integers that has solutions. Raises `TooLarge`."""
        if piece not in self._cells:
            self._cells[piece] = None
            found = (self._meshed(fixed) for fixed in _assignments(piece))
            self._cells[piece] = [cells for cells in found if cells is not None]
        if (known := self._cells[piece]) is None:
            raise TooLarge
        return known

    def _piece(self, block: int) -> Piece:
        structure, model = self._structure, self._structure.model
        rows, columns = structure.rows(block), structure.columns(block)
        starts = model.matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(starts[0], starts[-1])
        matrix = np.zeros((len(starts) - 1, columns.stop - columns.start))
        row = np.repeat(np.arange(len(matrix)), starts[1:] - starts[:-1])
        matrix[row, model.matrix.indices[entries] - columns.start] = model.matrix.data[entries]
        sides, box, calls = model.rows[rows], model.columns[columns], structure.calls_of(block)
        integer, dislikes = model.integer[columns], self._dislikes[columns]
        arrays = (matrix, sides.lower, sides.upper, box.lower, box.upper, integer, dislikes)
        key = (
            *(array.tobytes() for array in arrays),
            *((call.network.sha256, call.ends.tobytes()) for call in calls),
        )
        return self._by_content.setdefault(key, Piece(matrix, sides, box, integer, dislikes, calls))

    def _meshed(self, piece: Piece) -> Cells | None:
        evaluated = _evaluated(piece)
        simple = None if evaluated is None else _simplified(evaluated)
        if simple is None:
            return None
        forms, free = _solved_equalities(simple)
        if not np.isfinite(simple.columns.width[free]).all():
            raise TooLarge
        n_free = int(free.sum())
        n_neurons = sum(call.network.n_neurons for call in simple.calls)
        if n_free > thresholds.MESHED_COLUMNS or n_neurons > thresholds.MESHED_NEURONS:
            raise TooLarge
        if not (n_free or simple.calls or len(simple.rows)):
            return Cells.at(simple.columns.lower, _EQUAL * simple.columns.size)
        dense, offsets = _as_network(simple, forms, free)
        if not n_free:
            return _lone_vertex(dense, offsets, len(free))
        if n_free not in self._meshes:
            self._meshes[n_free] = new_mesh(n_free, MAX_TERMS, thresholds.MESHED_VERTICES)
        return Cells.of(dense, offsets[: len(free)], self._meshes[n_free])


def _assignments(piece: Piece) -> Iterator[Piece]:
    """The piece with its integers fixed, in every way that its rows of integers allow."""
    box, whole = piece.columns, piece.integer
    if not whole.any():
        yield piece
        return
    if not np.prod(box.width[whole] + 1) <= 16 * thresholds.ASSIGNMENTS:
        raise TooLarge
    ranges = zip(box.lower[whole], box.upper[whole] + 1, strict=True)
    values = np.array(list(product(*(np.arange(*ends) for ends in ranges))))
    pure = np.count_nonzero(piece.matrix[:, ~whole], axis=1) == 0
    weights = piece.matrix[pure][:, whole].T
    sums, sides = values @ weights, piece.rows[pure].widened(_MET * np.abs(weights).sum(axis=0))
    values = values[((sides.lower <= sums) & (sums <= sides.upper)).all(axis=1)]
    if len(values) > thresholds.ASSIGNMENTS:
        raise TooLarge
    for value in values:
        yield replace(piece, columns=box.intersect(Bounds.at(value), whole))


def _evaluated(piece: Piece) -> Piece | None:
    """Without the calls whose inputs are all fixed. None if one's outputs are out of bounds."""
    box, calls = Bounds.join([piece.columns]), []
    for call in piece.calls:
        if np.any(box.lower[call.inputs] != box.upper[call.inputs]):
            calls.append(call)
            continue
        outputs = call.network.evaluate(box.lower[call.inputs])
        if not box[call.outputs].widened(_MET * np.abs(outputs)).covers(Bounds.at(outputs)):
            return None
        box.lower[call.outputs] = box.upper[call.outputs] = outputs
    return replace(piece, columns=box, calls=tuple(calls))


def _simplified(piece: Piece) -> Piece | None:
    """With fixed columns out of the rows, and rows that are bounds or parallel merged away.

    None if no solution is left.
    """
    matrix, sides, box = piece.matrix.copy(), piece.rows, Bounds.join([piece.columns])
    sizes = np.abs(matrix) @ np.nan_to_num(box.size, posinf=0.0)
    while len(matrix):
        fixed = (box.width == 0) & ~piece.is_output
        moved = matrix[:, fixed] @ box.lower[fixed]
        sides = Bounds(sides.lower - moved, sides.upper - moved)
        matrix[:, fixed] = 0.0
        lengths = np.count_nonzero(matrix, axis=1)
        if np.any((lengths == 0) & (np.maximum(sides.lower, -sides.upper) > _MET * sizes)):
            return None
        for row in np.flatnonzero(lengths == 1):
            column = int(np.abs(matrix[row]).argmax())
            weight = matrix[row, column]
            low, high = sorted((sides.lower[row] / weight, sides.upper[row] / weight))
            own = _met(box.lower[column], box.upper[column], low, high, sizes[row] / abs(weight))
            if own is None:
                return None
            box.lower[column], box.upper[column] = own
        matrix, sides, sizes = matrix[lengths > 1], sides[lengths > 1], sizes[lengths > 1]
        if not (lengths == 1).any():
            break
    merged = _without_parallels(matrix, sides, sizes)
    if merged is None:
        return None
    return _capped(replace(piece, matrix=merged[0], rows=merged[1], columns=box))


def _met(
    lower: float, upper: float, low: float, high: float, size: float
) -> tuple[float, float] | None:
    """Where two intervals meet. Ends that differ only by rounding become one."""
    start, stop = max(lower, low), min(upper, high)
    size = 1e-3 * size + min(abs(start), abs(stop))
    if stop - start > _EQUAL * size or math.isinf(size):
        return start, stop
    if start - stop > _MET * size:
        return None
    return (min(max(start, lower), upper),) * 2


def _without_parallels(
    matrix: Floats, sides: Bounds, sizes: Floats
) -> tuple[Floats, Bounds] | None:
    """Two inequalities may so turn out to be one equality."""
    kept: list[Floats] = []
    ends: list[tuple[float, float]] = []
    for row, lower, upper, size in zip(matrix, sides.lower, sides.upper, sizes, strict=True):
        scale = row[np.flatnonzero(row)[0]]
        weights = row / scale
        low, high = sorted((lower / scale, upper / scale))
        for k, other in enumerate(kept):
            if np.all(np.abs(weights - other) <= 1e-3 * _EQUAL * np.abs(weights)):
                if (both := _met(*ends[k], low, high, size / abs(scale))) is None:
                    return None
                ends[k] = both
                break
        else:
            kept.append(weights)
            ends.append((low, high))
    return np.reshape(kept, (-1, matrix.shape[1])), Bounds(*np.reshape(ends, (-1, 2)).T)


def _capped(piece: Piece) -> Piece:
    """A column that nothing gains from raising need not go beyond what its rows can ask of it."""
    box = piece.columns
    for column in np.flatnonzero((piece.dislikes != 0) & (box.width > 0)):
        sign = piece.dislikes[column]
        needed = box.lower[column] if sign > 0 else -box.upper[column]
        for row in np.flatnonzero(piece.matrix[:, column]):
            scale = sign * piece.matrix[row, column]
            side = min(piece.rows.lower[row] / scale, piece.rows.upper[row] / scale)
            if side > -np.inf:  # the row is: sign * x + others @ weights >= side
                others = np.flatnonzero(piece.matrix[row])
                others = others[others != column]
                weights = piece.matrix[row, others] / scale
                terms = weights * np.where(weights > 0, box.lower[others], box.upper[others])
                needed = max(needed, side - terms.sum() + _EQUAL * np.abs(terms).sum())
        if np.isfinite(needed) and sign > 0:
            box.upper[column] = min(box.upper[column], needed)
        elif np.isfinite(needed):
            box.lower[column] = max(box.lower[column], -needed)
    return piece


def _solved_equalities(piece: Piece) -> tuple[Floats, Mask]:
    """Each column as weights on the free columns and the outputs, then a constant.

    Also returns which columns are free. A row that was solved is left without sides.
    """
    box, size = piece.columns, len(piece.columns)
    free = (box.width > 0) & ~piece.is_output
    forms = np.zeros((size, size + 1))
    forms[np.arange(size), np.arange(size)] = free | piece.is_output
    forms[:, -1] = np.where(free | piece.is_output, 0.0, box.lower)
    for row in np.flatnonzero(piece.rows.width == 0):
        equation = piece.matrix[row] @ forms
        equation[np.abs(equation) <= _EQUAL * (np.abs(piece.matrix[row]) @ np.abs(forms))] = 0.0
        equation[-1] -= piece.rows.lower[row]
        candidates = np.flatnonzero(free & (equation[:-1] != 0))
        reach = np.abs(equation[candidates]) * box.width[candidates]
        for column in candidates[np.lexsort((-reach, piece.is_input[candidates]))]:
            solved = forms - np.outer(forms[:, column], equation / equation[column])
            solved[:, column] = 0.0
            if _feeds_forward(piece.calls, solved):
                forms = solved
                free[column] = False
                piece.rows.lower[row], piece.rows.upper[row] = -np.inf, np.inf
                break
    return forms, free


def _feeds_forward(calls: tuple[Call, ...], forms: Floats) -> bool:
    """Whether each call's inputs rest only on the outputs of earlier calls."""
    return not any(
        forms[np.ix_(call.inputs, later.outputs)].any()
        for k, call in enumerate(calls)
        for later in calls[k:]
    )


@lru_cache(maxsize=256)
def _dense_weights(network: Network) -> Floats:
    return network.weights.toarray()


def _as_network(piece: Piece, forms: Floats, free: Mask) -> tuple[Dense, Floats]:
    """The network, with its inputs measured from their lower bounds, and its outputs' offsets."""
    n_free, box = int(free.sum()), piece.columns
    sizes = [n_free, *(size for call in piece.calls for size in call.network.sizes[1:-1])]
    n_inner = sum(sizes)
    # `basis` gives each free column and output as weights on the nodes, then a constant.
    basis = np.zeros((len(free) + 1, n_inner + 1))
    basis[np.flatnonzero(free), np.arange(n_free)] = 1.0
    basis[np.flatnonzero(free), -1] = box.lower[free]
    basis[-1, -1] = 1.0
    blocks = [np.zeros((n_free, n_inner + 1))]
    start = n_free
    for call in piece.calls:
        network, weights = call.network, _dense_weights(call.network)
        nodes = weights[:, network.inputs] @ (forms[call.inputs] @ basis)
        nodes[:, start : start + network.n_neurons] += weights[:, network.neurons]
        nodes[:, -1] += network.bias
        blocks.append(nodes[network.neurons])
        basis[call.outputs] = nodes[network.outputs]
        start += network.n_neurons
    columns = forms @ basis
    nodes = np.vstack([*blocks, columns, piece.matrix @ columns])
    offsets = nodes[n_inner:, -1].copy()
    nodes[n_inner:, -1] = 0.0
    held = Bounds.join([box, piece.rows]).widened(1e-15 * np.abs(offsets))
    held.lower[: len(free)][free] = -np.inf
    held.upper[: len(free)][free] = np.inf
    open_ = np.full(n_inner - n_free, np.inf)
    starts = np.cumsum([0, *sizes, len(offsets)])
    layers = [nodes[start:stop, :start].T.ravel() for start, stop in pairwise(starts)]
    dense = Dense(
        starts=starts,
        sources=np.zeros(len(layers), dtype=np.int64),
        blocks=np.cumsum([0, *map(len, layers)]),
        weights=np.concatenate(layers),
        bias=nodes[:, -1].copy(),
        lower=np.concatenate([np.zeros(n_free), -open_, held.lower - offsets]),
        upper=np.concatenate([box.width[free], open_, held.upper - offsets]),
        roundoff=layer_roundoff(len(nodes)),
    )
    return dense, offsets


def _lone_vertex(dense: Dense, offsets: Floats, n_columns: int) -> Cells | None:
    """The solution of a piece that has no freedom."""
    values, sizes = dense.bias.copy(), np.abs(dense.bias)
    for k in range(1, len(dense.sources)):
        start, stop = dense.starts[k : k + 2]
        weights = dense.weights[dense.blocks[k] : dense.blocks[k + 1]].reshape(start, stop - start)
        values[start:stop] += np.maximum(values[:start], 0.0) @ weights
        sizes[start:stop] += sizes[:start] @ np.abs(weights)
    outputs = slice(dense.starts[-2], None)
    slack = len(dense.sources) * dense.roundoff * (sizes[outputs] + 1e-3 * np.abs(offsets))
    held = Bounds(dense.lower, dense.upper)[outputs].widened(slack)
    if not held.covers(Bounds.at(values[outputs])):
        return None
    return Cells.at((values[outputs] + offsets)[:n_columns], slack[:n_columns])
