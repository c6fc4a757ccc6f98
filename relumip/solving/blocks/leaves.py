"""Encloses the solutions of a smooth piece in polytopes, one for each box of its free columns.

On a box, each output of a call is an affine function of the call's inputs, to within a radius. So
every column is affine in the free columns and in one *noise* from -1 to 1 for each output. A *leaf*
is the box, less what the piece's rows and bounds cut off. Its error falls with the square of its
width. Its vertices bound what solutions can reach, but are no solutions themselves.

Noise that moves a chain's state is a further side of the box. Other noise adds no vertices: each
row, and the cost, takes it at whichever end suits it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from relumip.arrays import Floats, Indices, Mask, roundoff
from relumip.geometry.cells import Cells, TooLarge
from relumip.network.bounds import Bounds
from relumip.solving import thresholds
from relumip.solving.blocks.boxes import Planes, clipped_boxes, halved
from relumip.solving.blocks.piece import Piece


class TooManyLeaves(TooLarge):
    """Finer leaves would take too long, or too much memory."""


@dataclass(frozen=True, eq=False)
class Smooth:
    """A piece with fixed integers. `forms` and `free` are those of `solved_equalities`."""

    piece: Piece
    forms: Floats
    free: Mask

    def leaves(self, held: Floats, boxes: Bounds | None = None) -> "Leaves | None":
        """On these boxes, a row for each, or on all. None if they hold no solution.

        Each row of `held` has weights on the columns. The leaves reach all values of those sums.
        """
        if boxes is None:
            whole = self.piece.columns[self.free]
            boxes = Bounds(whole.lower[None], whole.upper[None])
            boxes = self.halved(boxes, 2 + self.n_bent if self.n_bent else 0)
        n_free = boxes.lower.shape[1]
        terms = self._terms(boxes)
        moves_held = (held @ terms[:, :, 1 + n_free :]).any(axis=(0, 1))
        is_side = np.concatenate([np.ones(1 + n_free, dtype=bool), moves_held])
        affine, noise = terms[:, :, is_side], terms[:, :, ~is_side]
        if affine.shape[2] - 1 > thresholds.MESHED_COLUMNS:
            raise TooLarge
        weights, limits = self._limits
        margins = np.abs(weights @ noise).sum(axis=2)
        excess = weights @ affine
        excess[:, :, 0] -= limits + margins
        reach = np.abs(excess[:, :, 1:]).sum(axis=2)
        is_cut = excess[:, :, 0] + reach > 0
        cutting = is_cut.any(axis=0)
        slack = np.abs(weights[cutting]) @ self._slack + 1e-15 * np.abs(limits[cutting])
        found = clipped_boxes(affine, self._slack, excess[:, cutting], slack)
        if found is None:
            return None
        cells, owners = found
        kept, owners = np.unique(owners, return_inverse=True)
        sums = np.abs(np.vstack([weights, held]) @ terms[:, :, 1:])
        shares = sums[:, :, n_free:].sum(axis=2) / np.maximum(sums.sum(axis=2), 1e-300)
        shares[:, : len(weights)] *= is_cut
        doubt = shares.max(axis=1, initial=0.0)
        return Leaves(self, held, boxes[kept], cells, owners, terms[kept], noise[kept], doubt[kept])

    def halved(self, boxes: Bounds, times: int) -> Bounds:
        for _ in range(times):
            boxes = halved(boxes, self._shares)
        return boxes

    @cached_property
    def n_bent(self) -> int:
        """The number of free columns that calls depend on."""
        return int(np.count_nonzero(self._shares))

    @cached_property
    def _shares(self) -> Floats:
        """For each free column, the most that a change by 1 moves an input, in that one's range."""
        piece = self.piece
        moving = piece.is_input & (piece.columns.width > 0)
        weights = np.abs(self.forms[moving, :-1][:, self.free])
        return (weights / piece.columns.width[moving, None]).max(axis=0, initial=0.0)

    @cached_property
    def _slack(self) -> Floats:
        """Bounds the rounding of each column."""
        sizes = np.where(self.free | self.piece.is_output, self.piece.columns.size, 0.0)
        return roundoff(256 + 8 * len(sizes)) * (np.abs(self.forms) @ np.append(sizes, 1.0))

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        """The rows and the other columns' bounds, as weights @ columns <= limits."""
        piece = self.piece
        weights = np.vstack([piece.matrix, np.eye(len(self.free))[~self.free]])
        sides = Bounds.join([piece.rows, piece.columns[~self.free]])
        weights, limits = np.vstack([weights, -weights]), np.append(sides.upper, -sides.lower)
        return weights[np.isfinite(limits)], limits[np.isfinite(limits)]

    @cached_property
    def _planes(self) -> list[Planes]:
        box = self.piece.columns
        return [Planes(call.network, box[call.inputs]) for call in self.piece.calls]

    def _terms(self, boxes: Bounds) -> Floats:
        """For each box and column: a constant, and weights on the box's sides and on the noises."""
        piece, (n_boxes, n_free) = self.piece, boxes.lower.shape
        terms = np.zeros((n_boxes, len(self.free) + 1, 1 + n_free + int(piece.is_output.sum())))
        terms[:, -1, 0] = 1.0
        free, noise = np.flatnonzero(self.free), 1 + n_free
        terms[:, free, 0] = (boxes.lower + boxes.upper) / 2
        terms[:, free, 1 + np.arange(n_free)] = boxes.width / 2
        for call, planes in zip(piece.calls, self._planes, strict=True):
            inputs, slack = self.forms[call.inputs] @ terms, self._slack[call.inputs]
            reach = np.abs(inputs[:, :, 1:]).sum(axis=2) + slack
            slopes, rests = planes.on(Bounds.at(inputs[:, :, 0]).widened(reach))
            rests = rests.widened(np.abs(slopes) @ slack)
            # Near a pole the planes are of no use, and the output's own bounds are taken.
            own = piece.columns[call.outputs]
            is_wild = ~(rests.width < 4 * own.size)
            slopes[is_wild] = 0.0
            low = np.where(is_wild, own.lower, rests.lower)
            high = np.where(is_wild, own.upper, rests.upper)
            outputs = slopes @ inputs
            outputs[:, :, 0] += (low + high) / 2
            numbers = np.arange(len(call.outputs))
            outputs[:, numbers, noise + numbers] = (high - low) / 2
            terms[:, call.outputs] = outputs
            noise += len(numbers)
        if not np.isfinite(terms).all():
            raise TooLarge
        return self.forms @ terms


@dataclass(frozen=True, eq=False)
class Leaves:
    """`cells` has them all, and `owners` the leaf of each vertex.

    `terms` are those of `Smooth`, and `noise` those of them that the cells leave out. `doubt` is
    the share of each leaf that may be within the rows, or at a state, only thanks to noise.
    """

    smooth: Smooth
    held: Floats
    boxes: Bounds
    cells: Cells
    owners: Indices
    terms: Floats
    noise: Floats
    doubt: Floats

    def __len__(self) -> int:
        return len(self.terms)

    def floors(self, cost: Floats) -> Floats:
        """At each vertex, so that a leaf's solutions cost no less than the plane through these."""
        spread = np.abs(cost @ self.noise).sum(axis=1) + self.cells.slack @ np.abs(cost)
        return self.cells.vertices @ cost - spread[self.owners]

    def least(self, values: Floats, vertices: Indices | None = None) -> Floats:
        """For each leaf, the least of the values at these vertices, or at all."""
        least = np.full(len(self), np.inf)
        np.minimum.at(least, self.owners if vertices is None else self.owners[vertices], values)
        return least

    def spreads(self, weights: Floats) -> Floats:
        """For each leaf, how far noise moves this sum of the columns."""
        return np.abs(weights @ self.terms[:, :, 1 + self.boxes.lower.shape[1] :]).sum(axis=1)

    def errors(self, cost: Floats) -> Floats:
        """For each leaf, an estimate of how far its floor is under its cheapest solution."""
        return self.spreads(cost) + self.doubt * self._swings(cost)

    def _swings(self, cost: Floats) -> Floats:
        """About how far the cost moves from its middle, as the calls' inputs cross each leaf.

        A side that no call depends on is never split, and only the vertices at its cheap end count.
        """
        n_straight = self.boxes.lower.shape[1] - self.smooth.n_bent
        if not n_straight:
            return np.abs(cost @ self.terms[:, :, 1:]).sum(axis=1)
        costs = self.cells.vertices @ cost
        costs = costs[np.lexsort((costs, self.owners))]
        counts = np.bincount(self.owners)
        firsts = np.cumsum(counts) - counts
        return costs[firsts + (counts >> (n_straight + 1))] - costs[firsts]

    def bounds(self, kept: Mask) -> Bounds:
        """On the columns, for each of these leaves."""
        order = np.argsort(self.owners, kind="stable")
        starts = np.searchsorted(self.owners[order], np.arange(len(self)))
        points = self.cells.vertices[order]
        box = Bounds(np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts))
        return box.widened(np.abs(self.noise).sum(axis=2) + self.cells.slack)[kept]

    def refined(self, kept: Mask, split: Mask) -> "Leaves | None":
        """Those `kept`, of which some are `split`. None if they hold no solution."""
        if not kept.any():
            return None
        smooth = self.smooth
        if kept.all() and not (split.any() and smooth.n_bent):
            return self
        reached = self.bounds(kept)
        boxes = self.boxes[kept].intersect(
            Bounds(reached.lower[:, smooth.free], reached.upper[:, smooth.free])
        )
        times = min(max(smooth.n_bent, 2), 3) if smooth.n_bent else 0
        whole, parts = boxes[~split[kept]], smooth.halved(boxes[split[kept]], times)
        boxes = Bounds(np.vstack([whole.lower, parts.lower]), np.vstack([whole.upper, parts.upper]))
        if len(boxes) > thresholds.LEAVES_IN_A_BLOCK:
            raise TooManyLeaves
        return smooth.leaves(self.held, boxes)


#: The solutions of a piece, for one value of its integers.
Part = Cells | Leaves
