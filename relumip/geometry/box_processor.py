"""One thread's step on a batch of boxes: each is dropped, subdivided exactly, or halved."""

import math

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.boxes import (
    DEPTH,
    N_RANKS,
    RANK,
    RETRY_DEPTH,
    SPLIT,
    UNSTABLE,
    examine,
    new_survey,
    record_vertices,
)
from relumip.geometry.mesh import PLANES, new_mesh
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import new_relaxation
from relumip.geometry.subdivision import MAX_TERMS, few_unstable, subdivide

_MAX_VERTICES = 30_008


def root_box(dense: Dense) -> Floats:
    """The whole input box. Having no unstable neurons on record, it is looked at afresh."""
    n_inputs = dense.starts[1]
    fields = [0, 0, 0, 0, N_RANKS - 1]
    return np.concatenate([dense.lower[:n_inputs], dense.upper[:n_inputs], fields])


class BoxProcessor:
    """The storage that the kernels work in, and what has been learnt with it."""

    def __init__(self, dense: Dense, scale: Floats) -> None:
        self.survey = new_survey(scale)
        #: What the subdivisions have cost, in boxes.
        self.mesh_work = 0
        self._dense = dense
        self._n_inputs = int(dense.starts[1])
        self._state = new_relaxation(dense, every_node=True)
        self._mesh = new_mesh(self._n_inputs, MAX_TERMS, _MAX_VERTICES)
        self._no_half_spaces = np.empty((0, 1 + self._n_inputs))

    def call_kernels(self) -> None:
        examine(self._dense, self._state, self.survey, self._no_half_spaces)
        subdivide(self._dense, self._state, self._mesh, 0, self._no_half_spaces)
        record_vertices(self._state, self._mesh, self.survey, 0)

    def advance(self, boxes: Floats) -> Floats:
        """The open boxes that are left of these.

        Every point of `boxes` that meets the bounds is then under the survey's ceiling of rank 0,
        or in one of those boxes and under the ceiling of its rank.
        """
        n_inputs = self._n_inputs
        # Where many planes meet in a point, no box around it has few: allow more with depth.
        allowed = few_unstable(n_inputs) + 2 * np.maximum(0, boxes[:, DEPTH] / max(1, n_inputs) - 6)
        ready = (boxes[:, UNSTABLE] <= allowed) & (boxes[:, DEPTH] >= boxes[:, RETRY_DEPTH])
        for i in np.flatnonzero(ready & (not self._dense.is_smooth)):
            self._try_to_finish(boxes[i], allowed[i])
        halves = self._halve(boxes[boxes[:, RANK] > 0])
        examine(self._dense, self._state, self.survey, halves)
        return halves[halves[:, RANK] > 0]

    def _try_to_finish(self, box: Floats, allowed: float) -> None:
        n_nodes = examine(self._dense, self._state, self.survey, box[None])
        if box[RANK] == 0 or box[UNSTABLE] > allowed:
            return
        n_left = subdivide(self._dense, self._state, self._mesh, n_nodes, self._no_half_spaces)
        self.mesh_work += int(self._mesh.counts[PLANES]) ** 2 // 40
        if n_left == 0:
            record_vertices(self._state, self._mesh, self.survey, n_nodes)
            box[RANK] = 0
        else:
            # The vertices grow as the planes to the power of the inputs, and halve with the box.
            share_done = max(0.1, 1 - n_left / max(1.0, box[UNSTABLE]))
            box[RETRY_DEPTH] = box[DEPTH] + 1 - self._n_inputs * math.log2(share_done)

    def _halve(self, boxes: Floats) -> Floats:
        """Both halves of each box. One that is too small to halve is kept whole, to be settled."""
        halves = np.repeat(boxes, 2, axis=0)
        first = 2 * np.arange(len(boxes))
        lower = boxes[:, SPLIT].astype(int)
        upper = lower + self._n_inputs
        middle = (halves[first, lower] + halves[first, upper]) / 2
        divisible = (halves[first, lower] < middle) & (middle < halves[first, upper])
        divisible &= self._n_inputs > 0
        halves[first[divisible], upper[divisible]] = middle[divisible]
        halves[first[divisible] + 1, lower[divisible]] = middle[divisible]
        halves[np.repeat(~divisible, 2), RANK] = 0
        halves[:, DEPTH] += 1
        return halves
