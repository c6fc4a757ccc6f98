"""When the local search runs, and from where."""

from collections.abc import Iterator

import numpy as np

from relumip.arrays import Floats
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.integers import IntegerSearch
from relumip.solving.improve.local import LocalSearch
from relumip.solving.improve.samples import Samples, are_telling, finite_box
from relumip.solving.prepare.known import Known

_SAMPLED_STARTS = 5
_RESAMPLED_STARTS = 3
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
        self._sampled_at = 0
        self._seed = 0

    def start(self, n_starts: int) -> None:
        """Search from so many starts, and from more until there is a solution.

        With 0, any solution will do.
        """
        incumbent = self._incumbent
        run = self._run.within(_SHARE_OF_TIME * self._run.remaining)
        local = LocalSearch(incumbent, self._known, run)
        integers = IntegerSearch(local, incumbent, run)
        n_integers = np.count_nonzero(incumbent.model.integer & (incumbent.model.columns.width > 0))
        has_few = 0 < n_integers <= thresholds.PROPOSED_INTEGERS
        steps = 1 if has_few else thresholds.INTEGER_STEPS * bool(n_integers)
        is_sampled = n_starts > 1 and are_telling(incumbent.problem) and not self._has_many_parts()
        if has_few and not is_sampled:  # the integers' search gains more than a blind start
            n_starts = min(n_starts, 1)
        if len(incumbent.problem.calls) > thresholds.NEWTON_CALLS:
            self.hurry(run)
        if self._is_enough(0, n_starts, run):
            return
        incumbent.report("looking for a first solution")
        for count, (point, radius) in enumerate(self._starts(run, is_sampled=is_sampled), 1):
            end = local.descend(point, radius, steps)
            if has_few and (incumbent.values is None or 0 < n_starts <= count):
                integers.improve(end)
            if self._is_enough(count, n_starts, run):
                return

    def hurry(self, run: Run) -> None:
        """Take the shortest way to a solution, if there is none yet."""
        if self._incumbent.values is None and not self._has_hurried:
            self._has_hurried = True
            self._incumbent.report("looking for a first solution")
            LocalSearch(self._incumbent, self._known, run).restore(self._middle())

    def due(self, nodes: int) -> bool:
        return nodes >= self._due

    def from_relaxation(self, values: Floats, nodes: int) -> None:
        before = self._incumbent.objective
        self.local.descend(values, 0.05)
        self._resample(nodes)
        improved = self._incumbent.objective < before - self._incumbent.floor
        self._wait = max(5.0, self._wait / _BACKOFF) if improved else self._wait * _BACKOFF
        self._due = nodes + self._wait

    def restart(self) -> None:
        self._due = 0.0
        self._sampled_at = 0

    def _resample(self, nodes: int) -> None:
        """Search from fresh samples, the more of them the more nodes have passed since the last.

        The LP's point lies where the relaxation is loosest, which may be far from good solutions.
        """
        incumbent, problem = self._incumbent, self._incumbent.problem
        n_passed = nodes - self._sampled_at
        n_neurons = sum(call.network.n_neurons for call in problem.calls)
        is_due = n_passed >= thresholds.RESAMPLING_NODES
        is_due = is_due and n_passed * n_neurons >= thresholds.RESAMPLING_NEURONS
        gap = incumbent.objective - incumbent.bound
        is_open = gap >= thresholds.RESAMPLING_GAP * abs(incumbent.objective)
        if not (is_due and is_open and are_telling(problem)):
            return
        self._sampled_at = nodes
        self._seed += nodes  # so that the shares of one search draw different points
        effort = min(n_passed, thresholds.MOST_BATCHES)
        samples = Samples(incumbent, self._run, effort, self._seed)
        for point in samples.starts(_RESAMPLED_STARTS):
            incumbent.offer(point)
            self.local.descend(point, samples.radius)

    def _has_many_parts(self) -> bool:
        """Whether many calls have free inputs of their own, so that no sample suits them all."""
        is_free = self._known.columns.width > 0
        inputs = [batch.inputs for batch in self._incumbent.problem.batches]
        most = max((is_free[own].sum(axis=1).max() for own in inputs), default=0)
        columns = {column for own in inputs for column in own[is_free[own]].tolist()}
        return len(columns) > thresholds.SAMPLED_PARTS * int(most)

    def _middle(self) -> Floats:
        box = finite_box(self._known.columns)
        return box.lower + box.width / 2

    def _is_enough(self, count: int, n_starts: int, run: Run) -> bool:
        incumbent = self._incumbent
        return incumbent.closed or run.over or (count >= n_starts and incumbent.values is not None)

    def _starts(self, run: Run, *, is_sampled: bool) -> Iterator[tuple[Floats, float]]:
        """The middle of the box and the best samples, each with the radius for its descent.

        If `is_sampled`, the best sample leads. Otherwise none is drawn until it is needed.
        """
        incumbent, middle = self._incumbent, self._middle()
        if incumbent.values is None and not incumbent.problem.n_constraints:
            incumbent.offer(middle)
        if not is_sampled:
            yield middle, 1.0
        samples = Samples(incumbent, run)
        points = samples.starts(_SAMPLED_STARTS)
        if is_sampled:
            if points:
                incumbent.offer(points[0])
                yield points.pop(0), samples.radius
            yield middle, 1.0
        for point in points:
            yield point, 1.0
