"""The search over boxes: always those that could add most to a bound, in waves over all cores."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

import numpy as np

from relumip.arrays import Floats
from relumip.geometry.box_processor import BoxProcessor, root_box
from relumip.geometry.boxes import N_RANKS, RANK
from relumip.geometry.packed import Dense
from relumip.geometry.relaxation import most_work
from relumip.run import Run
from relumip.tightening.method import State

#: A wave has the same batches whatever the number of threads, and so the same result.
_BATCHES = 16
_MAX_BYTES = 600 << 20
#: The share of its scale that a box of rank 0 may add to a bound.
_RANK_0 = 2.0**-30


class Search:
    """Open boxes by rank, and for each rank a ceiling: bounds that hold on all its boxes.

    The ceilings together bound the network at any moment. A rank's ceiling is dropped when its last
    box has been worked on. Rank 0 holds no boxes: its ceiling covers those that are settled.
    """

    def __init__(self, dense: Dense, scale: Floats, tolerance: float, saved: State) -> None:
        """A box is settled once it can add no more to any bound than `tolerance` times `scale`."""
        self.dense = dense
        self.scale = scale
        self._rank_scale = scale * max(1.0, tolerance / _RANK_0)
        self.reached = np.full((2, len(scale)), -np.inf)
        self.ceilings = np.full((N_RANKS, *self.reached.shape), -np.inf)
        self.ceilings[-1] = -dense.lower, dense.upper
        self.examined = self.work = 0
        #: A batch takes at most some tenths of a second, which is how soon the run can stop.
        self.largest_batch = int(np.clip(2e9 / (most_work(dense) + 1), 1, 64))
        self._open: list[list[Floats]] = [[] for _ in range(N_RANKS)]
        self._bytes = 0
        if "boxes" in saved:
            self.reached = saved["reached"].copy()
            self.ceilings = saved["ceilings"].copy()
        root = root_box(dense)[None]
        self._no_boxes = root[:0]
        self._push(saved.get("boxes", root))

    @property
    def finished(self) -> bool:
        return not any(self._open)

    @property
    def ceiling(self) -> Floats:
        return self.ceilings.max(axis=0)

    def state(self) -> State:
        boxes = np.vstack([self._no_boxes, *(b for r in self._open for b in r)])
        return {"boxes": boxes, "reached": self.reached, "ceilings": self.ceilings}

    def waves(self, run: Run) -> Iterator[Floats]:
        """Work until no box is open or the run is over, pausing with each wave's new boxes."""
        dense = self.dense
        n_threads = min(run.jobs, _BATCHES)
        processors = [BoxProcessor(dense, self._rank_scale) for _ in range(n_threads)]
        idle: SimpleQueue[BoxProcessor] = SimpleQueue()
        for processor in processors:
            idle.put(processor)

        def work(batch: Floats) -> tuple[Floats, Floats]:
            if run.over:
                return batch, self.reached
            processor = idle.get()
            try:
                processor.survey.reached[:] = self.reached
                return processor.advance(batch), processor.survey.reached.copy()
            finally:
                idle.put(processor)

        with ThreadPoolExecutor(n_threads, "relumip-regions") as pool:
            while not self.finished and not run.over:
                boxes = self._pop(_BATCHES * min(self.largest_batch, 2 + self.examined // 256))
                batches = [boxes[i::_BATCHES].copy() for i in range(min(_BATCHES, len(boxes)))]
                results = list((pool.map if n_threads > 1 else map)(work, batches))
                self.examined += len(boxes)
                self.work = self.examined + sum(processor.mesh_work for processor in processors)
                self.reached = np.max([reached for _, reached in results], axis=0)
                halves = np.vstack([children for children, _ in results])
                self._push(halves)
                self._update_ceilings(processors)
                yield halves

    def _push(self, boxes: Floats) -> None:
        boxes = boxes[np.argsort(boxes[:, RANK], kind="stable")]
        ranks, starts = np.unique(boxes[:, RANK], return_index=True)
        for rank, group in zip(ranks, np.split(boxes, starts[1:]), strict=False):
            self._open[int(rank)].append(group.copy())
        self._bytes += boxes.nbytes

    def _pop(self, count: int) -> Floats:
        taken = []
        for groups in reversed(self._open):
            while groups and count:
                group = groups.pop()
                if len(group) > count:
                    groups.append(group[count:])
                taken.append(group[:count])
                count -= len(taken[-1])
        boxes = np.vstack(taken)
        self._bytes -= boxes.nbytes
        return boxes

    def _update_ceilings(self, processors: list[BoxProcessor]) -> None:
        """Take in the threads' ceilings. Past the memory cap, settle the lowest ranks."""
        for processor in processors:
            np.maximum(self.ceilings, processor.survey.ceilings, out=self.ceilings)
            processor.survey.ceilings.fill(-np.inf)
        for rank, groups in enumerate(self._open[1:], start=1):
            if groups and self._bytes > _MAX_BYTES:
                self._bytes -= sum(group.nbytes for group in groups)
                groups.clear()
                np.maximum(self.ceilings[0], self.ceilings[rank], out=self.ceilings[0])
        self.ceilings[[rank for rank in range(1, N_RANKS) if not self._open[rank]]] = -np.inf
