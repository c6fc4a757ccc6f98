"""When the local search runs, and from where."""

import numpy as np

from relumip.arrays import Floats
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.local import LocalSearch
from relumip.solving.prepare.known import Known

_SAMPLES = 64
_MAX_STARTS = 6
#: The search for a first solution leaves the rest of a time limit to the other stages. With its
#: last step, which may overrun, it stays under a fifth.
_SHARE_OF_TIME = 0.16
#: Each search without success waits this much longer, in nodes, for the next.
_BACKOFF = 1.5


class Heuristic:
    def __init__(self, incumbent: Incumbent, known: Known, run: Run) -> None:
        self.local = LocalSearch(incumbent, known, run)
        self._incumbent, self._known, self._run = incumbent, known, run
        self._wait, self._due = 5.0, 0.0
        self._has_hurried = False

    def start(self, n_starts: int) -> None:
        """Search from the middle of the box and the best of some samples; more if none works."""
        incumbent = self._incumbent
        run = self._run.within(_SHARE_OF_TIME * self._run.remaining)
        local = LocalSearch(incumbent, self._known, run)
        steps = thresholds.INTEGER_STEPS * bool(incumbent.model.integer.any())
        if len(incumbent.problem.calls) > thresholds.NEWTON_CALLS:
            self.hurry(run)
        for count, point in enumerate(self._starts(run)):
            if incumbent.closed or run.over or (count >= n_starts and incumbent.values is not None):
                break
            incumbent.report("looking for a first solution")
            if incumbent.values is None and not incumbent.problem.n_constraints:
                incumbent.offer(point)
            local.descend(
                point, 1.0 if count == 0 or incumbent.problem.n_constraints else 0.3, steps
            )

    def hurry(self, run: Run) -> None:
        """Take the shortest way to a solution, if there is none yet."""
        if self._incumbent.values is None and not self._has_hurried:
            self._has_hurried = True
            self._incumbent.report("looking for a first solution")
            low, width = self._box()
            LocalSearch(self._incumbent, self._known, run).restore(low + width / 2)

    def due(self, nodes: int) -> bool:
        return nodes >= self._due

    def from_relaxation(self, values: Floats, nodes: int) -> None:
        before = self._incumbent.objective
        self.local.descend(values, 0.05)
        improved = self._incumbent.objective < before - self._incumbent.floor
        self._wait = max(5.0, self._wait / _BACKOFF) if improved else self._wait * _BACKOFF
        self._due = nodes + self._wait

    def restart(self) -> None:
        self._due = 0.0

    def _box(self) -> tuple[Floats, Floats]:
        """Each column's lower end and width. One without both ends stays near 0."""
        box = self._known.columns
        finite = np.isfinite(box.width)
        low = np.where(finite, box.lower, np.clip(0.0, box.lower, box.upper))
        return low, np.where(finite, box.width, 0.0)

    def _starts(self, run: Run) -> list[Floats]:
        incumbent = self._incumbent
        low, width = self._box()
        count = max(_MAX_STARTS, _SAMPLES // max(1, len(incumbent.problem.definitions)))
        samples = [
            incumbent.completed(low + s * width)
            for s in np.random.default_rng(0).random((count, len(low)))
            if not run.over
        ]
        scale = float(np.abs(incumbent.model.cost * incumbent.scaling.units).sum()) or 1.0
        samples.sort(
            key=lambda point: incumbent.model.cost @ point / scale + incumbent.excess(point)
        )
        return [low + width / 2, *samples[: _MAX_STARTS - 1]]
