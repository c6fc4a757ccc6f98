"""One attempt at a problem, or at one part of it, and what its ending proves."""

import contextlib
import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from relumip.arrays import Floats
from relumip.errors import InputError, SolverError
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run, Stopped
from relumip.scip.cold import MANY_ROWS
from relumip.solving.answer.written import write_milp
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.options import Options
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.prepare.rays import has_ray, without_objective
from relumip.solving.prepare.room import with_room
from relumip.solving.prepare.store import Store
from relumip.solving.search.strategies import Job, auto, plain

Status = Literal["optimal", "infeasible", "unbounded", "time_limit", "interrupted", "check_failed"]


@dataclass(frozen=True, eq=False)
class Verdict:
    """`optimal` says that nothing here beats the incumbent, which may be that of another part."""

    status: Status
    bound: float
    incumbent: Incumbent | None = None
    tightened: Known | None = None
    reason: str = ""


@dataclass
class Attempt:
    """`best` and `outside` are the `Incumbent`'s; `tightening` counts the seconds on bounds."""

    problem: Problem
    options: Options
    store: Store
    run: Run
    best: Incumbent | None = None
    outside: float = math.inf
    tightening: float = 0.0

    def verdict(self) -> Verdict:
        """Until a solution is known, the search has room for the networks' rounding.

        So one search proves infeasibility, and a feasible problem is still solved exactly.
        """
        try:
            return self._verdict()
        except Stopped:
            return Verdict(stopped(self.run), -math.inf)

    def _verdict(self) -> Verdict:
        try:
            job = self._job(self.problem)
        except Infeasible as proof:
            self._write_unchecked()
            self.options = replace(self.options, write=None)
            infeasible = Verdict("infeasible", math.inf, reason=proof.reason)
            return self._within_rounding(proof.columns, None) or infeasible
        if has_ray(job.incumbent, self.run):
            job.save(job.tightened)
            return self._unbounded()
        columns = job.tightened.columns
        roomy = None if self._find_solution(job) else with_room(self.problem, columns)
        if roomy is None:
            return self._finish(job)
        try:
            probe = replace(self._job(roomy), probe=True)
        except Infeasible as proof:
            job.save(job.tightened)
            return Verdict("infeasible", math.inf, reason=proof.reason)
        probed = self._finish(probe)
        point = probe.incumbent.focus
        if point is None:
            return probed
        job.tightened = replace(probe.tightened, columns=columns.intersect(probe.tightened.columns))
        if job.tightened.columns.empty:
            job.tightened = probe.tightened
        job.is_tightened = True
        job.incumbent.take_bound(min(probed.bound, job.incumbent.cutoff))
        job.incumbent.candidate = point
        job.heuristic.local.walk(point, max_steps=10)
        exact = self._finish(job)
        if exact.status not in ("infeasible", "check_failed") or job.incumbent.is_inside:
            return exact
        self.options = replace(self.options, write=None)
        rounded = self._within_rounding(columns, job.incumbent.completed(point))
        return rounded or exact

    def _job(self, problem: Problem) -> Job:
        started = time.monotonic()
        try:
            known = derive(problem, self.run)
        finally:
            self.tightening += time.monotonic() - started
        incumbent = Incumbent(problem, known, self.options.gap, self.run, self.best, self.outside)
        save = partial(write_milp, self.problem, self.options, self.run)
        return Job(problem, self.options, self.store, self.run, known, incumbent, save)

    def _find_solution(self, job: Job) -> bool:
        """Whether the local search shows that no room is needed."""
        incumbent = job.incumbent
        if not self.problem.calls:
            return True
        if self.options.strategy == "auto":
            job.heuristic.start(n_starts=1 if self.problem.linear.n_rows > MANY_ROWS else 2)
        elif self.problem.n_constraints:  # the paper's method gets no head start from it
            incumbent = Incumbent(self.problem, job.tightened, 0.0, self.run.quiet(), self.best)
            Heuristic(incumbent, job.tightened, self.run).start(n_starts=0)
        return incumbent.is_inside or job.incumbent.closed

    def _finish(self, job: Job) -> Verdict:
        """Run the strategy, and judge its ending."""
        incumbent = job.incumbent
        reason = ""
        try:
            answer = (auto if self.options.strategy == "auto" else plain)(job)
            ending = "optimal" if answer is None else answer.status
        except Infeasible as proof:
            ending, reason = "infeasible", proof.reason
            incumbent.take_bound(incumbent.cutoff)
        except Stopped:
            ending = "stopped"
        self.tightening += job.tightening_seconds
        if not job.is_tightened:
            job.save(job.tightened)
        status = self._status(ending, job)
        if status == "time_limit" and not self.run.over and self.options.scip_limits:
            reason = f"SCIP stopped at {' or '.join(self.options.scip_limits)}"
        return Verdict(status, incumbent.bound, incumbent, job.tightened, reason)

    def _status(self, ending: str, job: Job) -> Status:
        incumbent = job.incumbent
        incumbent.measure()
        if not job.probe:  # whose room makes up for SCIP's tolerances
            incumbent.doubt_search()
        if incumbent.closed:
            return "optimal"
        if incumbent.bound == math.inf:
            return "infeasible"
        if ending == "unbounded":
            raise SolverError(
                "SCIP calls the problem unbounded, which its LP does not confirm; "
                "bound the variables"
            )
        if ending == "stopped" or self.options.scip_limits:
            return stopped(self.run)
        incumbent.measure(finished=True)
        if incumbent.closed:
            return "optimal"
        incumbent.measure()
        return "check_failed"

    def _unbounded(self) -> Verdict:
        """There is a ray, so the problem is unbounded if it has any solution."""
        options = replace(self.options, write=None)
        verdict = Attempt(without_objective(self.problem), options, self.store, self.run).verdict()
        if verdict.status == "infeasible":
            return verdict
        return Verdict("unbounded" if verdict.status == "optimal" else verdict.status, -math.inf)

    def _within_rounding(self, columns: Bounds, near: Floats | None) -> Verdict | None:
        """The verdict with room for rounding, if that lets in a solution where there was none."""
        roomy = with_room(self.problem, columns, near)
        if roomy is None:
            return None
        try:
            job = self._job(roomy)
        except Infeasible:
            return None
        self.run.note("no solution exists exactly, so there is room for the networks' rounding")
        if has_ray(job.incumbent, self.run):
            return self._unbounded()
        self._find_solution(job)
        verdict = self._finish(job)
        if near is None and job.incumbent.focus is not None:
            return self._within_rounding(columns, job.incumbent.completed(job.incumbent.focus))
        if verdict.status in ("time_limit", "interrupted") and not job.incumbent.is_inside:
            return verdict
        if not job.incumbent.is_inside:
            return None
        self.run.warn(
            "the constraints can be met only to within the rounding of the networks' outputs"
        )
        return verdict

    def _write_unchecked(self) -> None:
        """Write an infeasible problem's MILP, with bounds that rest on none of its constraints."""
        problem, linear = self.problem, self.problem.linear
        if self.options.write is None:
            return
        free = (np.arange(linear.n_rows) < problem.n_constraints) & (problem.conditions < 0)
        rows = linear.rows.widened(np.where(free, np.inf, 0.0))
        with contextlib.suppress(Infeasible, InputError, Stopped):
            known = derive(replace(problem, linear=replace(linear, rows=rows)), self.run)
            write_milp(problem, self.options, self.run, known)
            return
        self.run.warn(
            f"{self.options.write} is not written, as the problem's own bounds already conflict"
        )


def stopped(run: Run) -> Status:
    return "interrupted" if run.interrupted else "time_limit"
