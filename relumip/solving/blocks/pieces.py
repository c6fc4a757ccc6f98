"""A structure's blocks as pieces, and the cells that a piece's solutions fill."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from relumip.geometry.cells import Cells, TooLarge
from relumip.geometry.mesh import Mesh, new_mesh
from relumip.geometry.subdivision import MAX_TERMS
from relumip.problem.model import Call, Maximum
from relumip.solving import thresholds
from relumip.solving.blocks.leaves import Smooth
from relumip.solving.blocks.merged import as_network, lone_vertex
from relumip.solving.blocks.piece import Formula, Piece
from relumip.solving.blocks.reduction import (
    EQUAL,
    assignments,
    evaluated,
    halves,
    simplified,
    solved_equalities,
    unbent,
)
from relumip.solving.blocks.structure import Structure
from relumip.solving.prepare.definitions import reads_with_switch, slopes


class IsSmooth(TooLarge):
    """No list of cells holds the piece exactly."""


class _TooManyRows(TooLarge):
    """A part of the box has fewer, and may fit a mesh."""


class Pieces:
    """The blocks of a structure as pieces. Blocks that differ only in cost and links share one."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._by_block: dict[int, Piece] = {}
        self._by_content: dict[object, Piece] = {}
        self._cells: dict[Piece, list[Cells | Smooth] | None] = {}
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

    def on(self, structure: Structure) -> "Pieces":
        """Those of a structure with other bounds or links. Equal pieces still share their cells."""
        if structure is self._structure:
            return self
        other = Pieces(structure)
        other._by_content = self._by_content
        other._cells = self._cells
        other._meshes = self._meshes
        return other

    def __getitem__(self, block: int) -> Piece:
        if block not in self._by_block:
            self._by_block[block] = self._piece(block)
        return self._by_block[block]

    def cells(self, piece: Piece) -> list[Cells]:
        """The shapes of a piece that is piecewise linear. Raises `TooLarge`, or `IsSmooth`."""
        shapes = self.shapes(piece)
        cells = [shape for shape in shapes if isinstance(shape, Cells)]
        if len(cells) < len(shapes):
            raise IsSmooth
        return cells

    def shapes(self, piece: Piece) -> list[Cells | Smooth]:
        """One or more for each value of the integers that has solutions. Raises `TooLarge`."""
        if piece not in self._cells:
            self._cells[piece] = None
            self._cells[piece] = [own for part in assignments(piece) for own in self._halved(part)]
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
        remainders = structure.remainders[rows]
        formulas = self._formulas(block)
        key = (
            *(array.tobytes() for array in (*arrays, remainders.lower, remainders.upper)),
            *(_call_key(call) for call in calls),
            *(formula.key for formula in formulas),
        )
        piece = Piece(matrix, sides, remainders, box, integer, dislikes, calls, formulas)
        return self._by_content.setdefault(key, piece)

    @cached_property
    def _maxima(self) -> dict[int, Maximum]:
        steps = self._structure.problem.definitions
        return {step.column: step for step in steps if isinstance(step, Maximum)}

    def _formulas(self, block: int) -> tuple[Formula, ...]:
        """The problem's maxima that lie within a block with integers."""
        columns = self._structure.columns(block)
        integer = self._structure.model.integer[columns]
        if not integer.any():
            return ()
        origins = self._structure.origins[columns].tolist()
        places = {origin: place for place, origin in enumerate(origins)}
        formulas = []
        for origin, place in places.items():
            if (step := self._maxima.get(origin)) is None or integer[place]:
                continue
            needed = reads_with_switch(step).tolist()
            reads = np.array([places.get(own, -1) for own in needed], dtype=np.int64)
            if (reads >= 0).all():
                switch = step.switch.value if step.switch else None
                formulas.append(Formula(place, reads, slopes(step), step.constants, switch))
        return tuple(formulas)

    def _halved(self, piece: Piece) -> list[Cells | Smooth]:
        """The piece's shape, or those of its parts if it has too many rows for one mesh."""
        shapes: list[Cells | Smooth] = []
        waiting, n_vertices = [(piece, 0)], 0
        while waiting:
            part, depth = waiting.pop()
            try:
                shape = self._meshed(part)
            except _TooManyRows:
                if depth == thresholds.MESH_HALVINGS or n_vertices > thresholds.HALVED_VERTICES:
                    raise
                waiting += [(half, depth + 1) for half in halves(part)]
                continue
            if shape is not None:
                shapes.append(shape)
                n_vertices += len(shape.vertices) if isinstance(shape, Cells) else 0
        return shapes

    def _meshed(self, piece: Piece) -> Cells | Smooth | None:
        constant = evaluated(piece)
        simple = None if constant is None else simplified(constant)
        if simple is None:
            return None
        simple = replace(simple, calls=tuple(unbent(call, simple.columns) for call in simple.calls))
        forms, free = solved_equalities(simple)
        if not np.isfinite(simple.columns.width[free]).all():
            raise TooLarge
        n_free = int(free.sum())
        n_neurons = sum(call.network.n_neurons for call in simple.calls)
        if n_free > thresholds.MESHED_COLUMNS or n_neurons > thresholds.MESHED_NEURONS:
            raise TooLarge
        if any(call.network.is_smooth for call in simple.calls):
            smooth = Smooth(simple, forms, free)
            if smooth.n_bent > thresholds.MESHED_INPUTS:
                raise TooLarge
            return smooth
        if not (n_free or simple.calls or len(simple.rows)):
            return Cells.at(simple.columns.lower, EQUAL * simple.columns.size)
        dense, offsets = as_network(simple, forms, free)
        if not n_free:
            return lone_vertex(dense, offsets, len(free))
        if n_free not in self._meshes:
            self._meshes[n_free] = new_mesh(n_free, MAX_TERMS, thresholds.MESHED_VERTICES)
        try:
            return Cells.of(dense, offsets[: len(free)], self._meshes[n_free])
        except TooLarge:
            if len(simple.rows) > thresholds.MESHED_ROWS:
                raise _TooManyRows from None
            raise


def _call_key(call: Call) -> tuple[object, ...]:
    """Calls with equal keys allow the same points. A large hull has no rows to tell it by."""
    return call.network.sha256, call.ends.tobytes(), call.held and call.held.mixtures
