"""One attempt at a problem, or at one part of it, and what its ending proves."""

import contextlib
import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from relumip.arrays import Floats
from relumip.errors import InputError, SolverError
from relumip.network.activation import PRODUCT
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.run import Run, Stopped
from relumip.scip.cold import MANY_ROWS
from relumip.solving import thresholds
from relumip.solving.answer.check import broken_constraint
from relumip.solving.answer.written import write_milp
from relumip.solving.blocks.structure import find_structure
from relumip.solving.improve.heuristic import Heuristic
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.start import take_starts
from relumip.solving.job import Job
from relumip.solving.options import Options
from relumip.solving.prepare.convexity import convex_terms
from relumip.solving.prepare.derive import derive
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.prepare.rays import has_ray, without_objective
from relumip.solving.prepare.room import with_room
from relumip.solving.prepare.store import Store
from relumip.solving.search.strategies import auto, plain

if TYPE_CHECKING:
    from relumip.solving.blocks.stage import Blocks

Status = Literal["optimal", "infeasible", "unbounded", "time_limit", "interrupted", "check_failed"]

#: The room for rounding is fitted to the solution that it lets in, up to so many times.
_ROOM_TRIALS = 3


@dataclass(frozen=True, eq=False)
class Verdict:
    """`optimal` says that nothing here beats the incumbent, which may be that of another part.

    Every solution under the incumbent's cut-off has its columns within `searched`.
    """

    status: Status
    bound: float
    incumbent: Incumbent | None = None
    tightened: Known | None = None
    reason: str = ""
    searched: Bounds | None = None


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
        try:
            return self._stages(self.problem, exactly=True)
        except Stopped:
            return Verdict(stopped(self.run), -math.inf)

    def _stages(self, problem: Problem, *, exactly: bool) -> Verdict:
        """Prepare, take the blocks apart, improve, and search. The driver then gives the answer."""
        try:
            job = self._prepare(problem)
        except Infeasible as proof:
            self._write_unchecked()
            infeasible = Verdict("infeasible", math.inf, reason=proof.reason)
            return (exactly and self._within_rounding(proof.columns, None)) or infeasible
        if has_ray(job.incumbent, self.run):
            job.save(job.tightened)
            return self._unbounded()
        with contextlib.suppress(Stopped):  # the search then ends at once, with what there is
            if self.options.starts and self.best is None:
                take_starts(self.options.starts, job.incumbent, job.tightened, self.run)
            blocks = None if self.options.starts and job.done else _blocks_of(job)
            if blocks is not None:
                blocks.eliminate()
            self._find_solution(job)
            if blocks is not None:
                blocks.price()
                blocks.improve()
        return self._search(job) if exactly else self._finish(job)

    def _prepare(self, problem: Problem) -> Job:
        started = time.monotonic()
        try:
            known = derive(problem, self.run)
        finally:
            self.tightening += time.monotonic() - started
        incumbent = Incumbent(problem, known, self.options.gap, self.run, self.best, self.outside)
        save = partial(write_milp, self.problem, self.options, self.run)
        return Job(problem, self.options, self.store, self.run, known, incumbent, save)

    def _find_solution(self, job: Job) -> None:
        problem, incumbent = job.problem, job.incumbent
        if incumbent.closed or incumbent.bound == math.inf or not problem.calls:
            return
        if self.options.strategy == "plain":
            # The paper's method gets no head start. It only learns that it needs no room.
            if problem.n_constraints:
                trial = Incumbent(problem, job.tightened, 0.0, self.run.quiet(), self.best)
                Heuristic(trial, job.tightened, self.run).start(n_starts=0)
                incumbent.candidate = trial.focus
        elif not job.has_only_tables:
            job.heuristic.start(n_starts=1 if problem.linear.n_rows > MANY_ROWS else 2)

    def _search(self, job: Job) -> Verdict:
        """Until a solution is known, the search has room for the networks' rounding.

        So one search proves infeasibility, and a feasible problem is still solved exactly.
        """
        incumbent, columns = job.incumbent, job.tightened.columns
        is_open = not (incumbent.closed or incumbent.bound == math.inf or self.run.over)
        roomy = with_room(job.problem, columns) if is_open and incumbent.focus is None else None
        if roomy is not None and (settled := self._probe(job, roomy)) is not None:
            return settled
        verdict = self._finish(job)
        if verdict.status not in ("infeasible", "check_failed") or incumbent.is_inside:
            return verdict
        near = None if incumbent.focus is None else incumbent.completed(incumbent.focus)
        return self._within_rounding(columns, near) or verdict

    def _probe(self, job: Job, roomy: Problem) -> Verdict | None:
        """Search with room, up to the first solution. None if there is one, which `job` gets."""
        try:
            probe = replace(self._prepare(roomy), probe=True)
        except Infeasible as proof:
            job.save(job.tightened)
            return Verdict("infeasible", math.inf, reason=proof.reason)
        verdict = self._finish(probe)
        incumbent, point = job.incumbent, probe.incumbent.focus
        if point is None:
            if verdict.status in ("time_limit", "interrupted"):
                return replace(verdict, bound=max(verdict.bound, incumbent.bound))
            return verdict
        columns = job.tightened.columns.intersect(probe.tightened.columns)
        job.tightened = probe.tightened
        if not columns.empty:
            job.tightened = replace(probe.tightened, columns=columns)
        job.is_tightened = True
        incumbent.take_bounds_of(probe.incumbent)
        incumbent.candidate = point
        job.heuristic.local.walk(point, max_steps=10)
        return None

    def _finish(self, job: Job) -> Verdict:
        """Run the strategy, and judge its ending."""
        incumbent = job.incumbent
        reason = ""
        try:
            if incumbent.bound == math.inf:
                raise Infeasible(job.tightened.columns)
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
        return Verdict(status, incumbent.bound, incumbent, job.tightened, reason, job.searched)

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
        """The verdict with room for rounding, if that lets in a solution where there was none.

        The room is what the check allows at the point `near`, or else near the origin.
        """
        self.options = replace(self.options, write=None)
        near = columns.nearest_zero if near is None else near
        for _ in range(_ROOM_TRIALS):
            if (roomy := with_room(self.problem, columns, near)) is None:
                return None
            self.run.note("no solution exists exactly, so there is room for the networks' rounding")
            verdict = self._stages(roomy, exactly=False)
            found = verdict.incumbent
            if found is None or found.values is None or not found.is_inside:
                is_unsettled = verdict.status in ("unbounded", "time_limit", "interrupted")
                return verdict if is_unsettled else None
            near = found.values
            if not broken_constraint(self.problem, near):
                self.run.warn(
                    "the constraints can be met only to within the rounding of the networks' "
                    "outputs"
                )
                return verdict
        return None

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


def _blocks_of(job: Job) -> "Blocks | None":
    """None where one search tree is as good."""
    problem = job.problem
    if job.options.strategy != "auto":
        return None
    for_one_tree = convex_terms(problem, job.tightened.columns) | _entangled_products(problem)
    calls = [call for call in problem.calls if call not in for_one_tree]
    n_neurons = sum(call.network.n_neurons for call in calls)
    has_few_integers = problem.linear.integer.sum() <= thresholds.QUICK_INTEGERS
    is_smooth = any(call.network.is_smooth for call in calls)
    if n_neurons <= thresholds.QUICK_NEURONS and has_few_integers and not is_smooth:
        return None
    if (structure := find_structure(problem, job.tightened)) is None:
        return None
    job.incumbent.report("taking the calls apart")
    from relumip.solving.blocks.stage import Blocks  # which imports numba

    job.run.note(
        f"the calls fall into {len(structure.calls):,} blocks; "
        f"constraints that link them: {structure.link_matrix.shape[0]:,}"
    )
    return Blocks(structure, job)


def _entangled_products(problem: Problem) -> set[Call]:
    """Those that share each factor with another, as in pooling. Apart, their bounds are poor."""
    products = [call for call in problem.calls if call.term == PRODUCT]
    uses = Counter(column for call in products for column in call.inputs.tolist())
    return {call for call in products if min(uses[column] for column in call.inputs.tolist()) > 1}


def stopped(run: Run) -> Status:
    return "interrupted" if run.interrupted else "time_limit"
