"""Branching on neurons without SCIP: short dives on a dense tableau, from the most hopeful box.

Every bound is proven from the problem's own numbers. Where the LPs are too ill-conditioned for
that, the search gives up, and SCIP takes over with its solutions and its bound.

On small networks SCIP spends most of its time in its sparse LP, which the tableau avoids. Nodes get
only cheap bounds: LPs for the neurons, or splits of continuous inputs, cost more than they save.
"""

import heapq
import itertools
import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from relumip.arrays import Floats
from relumip.problem.model import Call, Problem
from relumip.solving import thresholds
from relumip.solving.job import Job
from relumip.solving.prepare.known import Known
from relumip.solving.search.assemble import Form
from relumip.solving.search.forms import count_binaries
from relumip.solving.search.graphs import kernels_in_time
from relumip.solving.search.tree import repair

if TYPE_CHECKING:
    from relumip.solving.search.divers import Dive, Part

#: A dive has so many nodes, but no more than keep it to a fraction of a second.
_DIVE_NODES = 300
_DIVE_ENTRIES = 5e7
#: The first splits matter most, and are made blind. So the search starts again after these nodes.
_TRIAL_NODES = 1500
#: The local search is timed in nodes of SCIP. So many here count as one, as dives find points too.
_NODES_AS_ONE = 500
#: While the waiting boxes hold more numbers than this, new ones are searched depth first.
_WAITING_ENTRIES = 3e7
#: Dives differ much in length, so a batch has several for each core.
_DIVES_PER_CORE = 8
_MAX_FAILURES = 100
_WHOLE = 1e-6


def suits_tableau(job: Job, problem: Problem, known: Known, forms: Mapping[Call, Form]) -> bool:
    """Whoever sets SCIP's parameters, or a limit on its nodes, gets SCIP."""
    if job.options.scip or job.options.nodes is not None or set(forms.values()) != {"big-M"}:
        return False
    if any(call.network.is_smooth for call in problem.calls):
        return False
    bounds = [known.columns, *(known.nodes[call] for call in problem.calls)]
    if not all(np.isfinite(own.width).all() for own in bounds):
        return False
    return _entries(problem, count_binaries(known, forms)) <= thresholds.TABLEAU_ENTRIES


def _entries(problem: Problem, n_unstable: int) -> int:
    """About the size of the tableau."""
    n_outputs = sum(len(call.outputs) for call in problem.calls)
    n_neurons = sum(call.network.n_neurons for call in problem.calls)
    n_rows = problem.linear.n_rows + n_outputs + n_neurons + n_unstable
    return n_rows * (problem.linear.n_columns - n_outputs + n_unstable)


def search_neurons(job: Job, problem: Problem, known: Known) -> bool:
    """Solutions and the bound go to the incumbent. False if SCIP must go on."""
    if not kernels_in_time("neurons", job.run):
        return False
    job.run.note("the LP is small enough for a dense tableau, so relumip branches on it itself")
    with ThreadPoolExecutor(job.run.jobs, "relumip-dive") as threads:
        if _Search(job, problem, known, threads).run():
            return True
    job.run.note("the dense tableau is too ill-conditioned for a proof, so SCIP takes over")
    return False


class _Waiting:
    """The boxes that are still to be searched: the least bound first, while memory allows."""

    def __init__(self, first: "Part") -> None:
        self._heap: list[tuple[float, int, Floats]] = []
        self._stack: list[Part] = []
        self._order = itertools.count()
        self.add([first])

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def bound(self) -> float:
        least = self._heap[0][0] if self._heap else math.inf
        return min([least, *(bound for bound, _ in self._stack)])

    def add(self, parts: "Iterable[Part]") -> None:
        for bound, box in parts:
            if len(self._heap) * box.size > _WAITING_ENTRIES or self._stack:
                self._stack.append((bound, box))
            else:
                heapq.heappush(self._heap, (bound, -next(self._order), box))

    def pop(self) -> "Part":
        if self._stack:
            return self._stack.pop()
        bound, _, box = heapq.heappop(self._heap)
        return bound, box


class _Search:
    def __init__(
        self, job: Job, problem: Problem, known: Known, threads: ThreadPoolExecutor
    ) -> None:
        from relumip.geometry.dive import Diver
        from relumip.solving.search.divers import Divers
        from relumip.solving.search.whole import join

        self._job, self._model = job, problem.linear
        self._whole = whole = join(problem, known)
        self._divers = Divers(partial(Diver, whole.circuit, whole.box), threads)
        self._waiting = _Waiting((whole.box[-1, 0], whole.box))
        entries = _entries(problem, len(self._unstable(whole.box)))
        self._budget = int(np.clip(_DIVE_ENTRIES // (1 + entries), 2, _DIVE_NODES))
        self._nodes = self._failures = 0
        #: The least objective that the boxes which no longer wait may have.
        self._settled = math.inf

    def run(self) -> bool:
        """False if it gave up. Raises `Stopped` at the end of the run."""
        job, incumbent = self._job, self._job.incumbent
        incumbent.measure()
        job.heuristic.restart()
        is_trial = True
        while not job.done and self._waiting.bound < math.inf:
            job.run.check()
            if is_trial and self._nodes > _TRIAL_NODES:
                is_trial = False
                self._waiting = _Waiting((self._whole.box[-1, 0], self._whole.box))
            n_dives = 1 if is_trial or job.run.jobs == 1 else _DIVES_PER_CORE * job.run.jobs
            if not all(map(self._take, self._dives(n_dives))):
                return False
            incumbent.take_bound(min(self._settled, self._objective(self._waiting.bound)))
            incumbent.report(f"branching on neurons: {self._nodes:,} nodes")
        return job.done or incumbent.bound == math.inf

    def _dives(self, count: int) -> "list[Dive]":
        """Into so many of the most hopeful boxes, side by side."""
        incumbent = self._job.incumbent
        self._settled = min(self._settled, incumbent.cutoff)
        cutoff = np.nextafter(incumbent.cutoff - self._model.offset, np.inf) / self._whole.units[-1]
        parts = [self._waiting.pop() for _ in range(min(count, len(self._waiting)))]
        return self._divers.dive(parts, cutoff, self._budget)

    def _take(self, dive: "Dive") -> bool:
        """A point or a failure deep in a dive may be due to rounding, so its box is tried anew."""
        from relumip.geometry.dive import FAILED, POINT

        job, incumbent = self._job, self._job.incumbent
        parts = dive.parts
        self._nodes += dive.spent
        point = (dive.point * self._whole.units)[self._whole.columns]
        if dive.ending == POINT:
            repair(point, self._model, incumbent, job.heuristic, guided=True)
            if dive.spent == 1:
                least = self._objective(parts.pop()[0])
                self._settled = min(self._settled, least)
                return job.done or incumbent.objective - least <= incumbent.tolerance
        elif dive.ending == FAILED:
            if dive.spent == 1:
                self._failures += 1
                parts = self._halves(*parts[0])
                if not parts or self._failures > _MAX_FAILURES:
                    return False
        elif parts:
            self._improve(point[: incumbent.model.n_columns])
        self._waiting.add(parts)
        return True

    def _improve(self, point: Floats) -> None:
        """Search locally from an LP's point, if that is due and its own integers are whole."""
        heuristic, clock = self._job.heuristic, self._nodes // _NODES_AS_ONE
        own = point[self._job.incumbent.model.integer & ~heuristic.local.inputs]
        if heuristic.due(clock) and np.all(np.abs(own - np.rint(own)) < _WHOLE):
            heuristic.from_relaxation(point, clock)

    def _halves(self, bound: float, box: Floats) -> "list[Part]":
        """Split without an LP, at the first unstable neuron, if there is one."""
        unstable = self._unstable(box)
        if not unstable:
            return []
        dead, active = box.copy(), box.copy()
        dead[unstable[0], 1] = active[unstable[0], 0] = 0.0
        return [(bound, dead), (bound, active)]

    def _unstable(self, box: Floats) -> list[int]:
        is_unstable = self._whole.circuit.is_neuron & (box[:, 0] < 0) & (box[:, 1] > 0)
        return [int(node) for node in np.flatnonzero(is_unstable)]

    def _objective(self, bound: float) -> float:
        """In the problem's terms, rounded down."""
        objective = bound * float(self._whole.units[-1]) + self._model.offset
        return math.nextafter(objective, -math.inf) if math.isfinite(objective) else objective
