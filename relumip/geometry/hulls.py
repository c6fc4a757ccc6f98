"""The exact hulls of one graph on the boxes that are small enough to mesh."""

import math

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.geometry.hull import Hull
from relumip.geometry.linear import relax
from relumip.geometry.mesh import VERTICES, Mesh
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import Relaxation, output_forms
from relumip.geometry.subdivision import MAX_TERMS, few_unstable, subdivide

_KEPT_HULLS, _KEPT_VERTICES = 48, 300_000


class Hulls:
    """The last hulls are kept, and a box inside one of them gets its hull by cutting that.

    The coordinates are the network's `nodes`. A box has a row of lower ends and one of upper ends.
    `mesh` is scratch space. `half_spaces` are on the inputs, as `subdivide` takes them.
    """

    def __init__(self, dense: Dense, nodes: Indices, mesh: Mesh, half_spaces: Floats) -> None:
        self._dense = dense
        self._nodes = nodes
        self._mesh = mesh
        self._half_spaces = half_spaces
        self._largest_meshable = math.inf
        self._hulls: dict[int, Hull] = {}
        #: For each slot, the most that the coordinates' negatives and the coordinates may be.
        self._limits = np.full((_KEPT_HULLS, 2 * len(nodes)), -np.inf)
        self._sizes = np.zeros(_KEPT_HULLS)
        self._n_kept = 0

    def inherited(self, box: Floats) -> Hull | None:
        """The hull on this box, if it can be cut from the smallest that is kept around it."""
        limits = np.concatenate([-box[0], box[1]])
        around = np.flatnonzero((limits <= self._limits).all(axis=1))
        if not len(around):
            return None
        slot = around[self._sizes[around].argmin()]
        hull = self._hulls[slot]
        if not len(hull) or (limits >= hull.reach).all():
            return hull
        clipped = hull.clipped(limits, self._mesh)
        return None if clipped is None else self._keep(clipped, limits)

    def subdivided(self, state: Relaxation, box: Floats) -> Hull | None:
        """The hull on the box that `state` has relaxed, if it can be meshed and is small."""
        dense = self._dense
        mesh = self._mesh
        n_inputs = int(self._dense.starts[1])
        n_terms = state.n_terms[-1]
        n_unstable = n_terms - 1 - n_inputs
        if n_unstable > few_unstable(n_inputs) or len(self._nodes) >= MAX_TERMS:
            return None
        size = float(np.log2(box[1, :n_inputs] - box[0, :n_inputs]).sum())
        if size > self._largest_meshable:
            return None
        outputs = self._nodes[n_inputs:]
        dense.lower[outputs], dense.upper[outputs] = box[:, n_inputs:]
        if n_left := subdivide(dense, state, mesh, len(dense.bias), self._half_spaces):
            share_done = max(0.1, 1 - n_left / max(1, n_unstable))
            self._largest_meshable = size - 1 + n_inputs * math.log2(share_done)
            # What the attempt learnt of the neurons holds only on part of the box.
            relax(dense, state, box[:, :n_inputs].ravel())
            return None
        forms = np.vstack([np.eye(n_inputs, n_terms, 1), output_forms(dense, state)])
        points = forms[:, 1:] @ mesh.points[1:n_terms, : mesh.counts[VERTICES]] + forms[:, :1]
        hull = Hull.of(mesh, points, 2 * state.slack[self._nodes])
        return self._keep(hull, np.concatenate([-box[0], box[1]]))

    def _keep(self, hull: Hull, limits: Floats) -> Hull:
        """Keep a hull in place of the oldest. The first stays: it is often on the whole box."""
        slot = self._n_kept and 1 + (self._n_kept - 1) % (_KEPT_HULLS - 1)
        self._hulls[slot] = hull
        self._limits[slot] = limits
        self._sizes[slot] = len(hull)
        self._n_kept += 1
        if self._sizes[1:].sum() > _KEPT_VERTICES:
            largest = 1 + int(self._sizes[1:].argmax())
            self._hulls.pop(largest, None)
            self._limits[largest] = -np.inf
            self._sizes[largest] = 0
        return hull
