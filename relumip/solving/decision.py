"""The one place that decides to try again: on narrower bounds, where wide ones blur the answer."""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats
from relumip.matrices import absolute, row_maxima
from relumip.problem.model import Problem
from relumip.run import Run, Stopped
from relumip.solving.answer.written import write_milp
from relumip.solving.attempt import Attempt, Status, Verdict
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.options import Options
from relumip.solving.prepare.derive import derive, widest_variable
from relumip.solving.prepare.known import Infeasible, Known
from relumip.solving.prepare.parts import CORE, core_and_shells, within_reach, within_searched
from relumip.solving.prepare.propagate import activities
from relumip.solving.prepare.sizes import natural_units, wideness
from relumip.solving.prepare.store import Store
from relumip.solving.search.assemble import linear_part

#: An input is split before any search, if it is this wide both as written and in natural units.
_NO_LIMIT = 1e3
#: How often a part is narrowed, and how many attempts may be made before none is any more.
_MAX_DEPTH = 3
_MAX_ATTEMPTS = 400
#: A big-M that is this many times a row's continuous terms hides them.
_HIDING = 1e12


@dataclass(frozen=True, eq=False)
class _Part:
    """`bound` is known to hold on it: if it `is_rest`, on all that an earlier part left out."""

    problem: Problem
    bound: float = -math.inf
    depth: int = 0
    is_rest: bool = False


@dataclass
class Decision:
    """Works through parts that cover the problem. Most problems are a single part."""

    problem: Problem
    options: Options
    run: Run
    #: The seconds spent on bounds.
    tightening: float = 0.0
    _best: Incumbent | None = None
    _open: list[_Part] = field(default_factory=list)
    _settled: list[Verdict] = field(default_factory=list)
    _n_attempts: int = 0

    def verdict(self) -> Verdict:
        store = Store(self.options.bounds_dir, self.run, self.options.shelf)
        known = self._split_wide_inputs()
        while self._open:
            part = self._open.pop(0)
            if self._best is not None and part.bound >= self._best.cutoff:
                self._settled.append(Verdict("optimal", part.bound))
                continue
            part = self._within_reach(part)
            verdict = self._attempt(part, store)
            if verdict.status == "unbounded":
                return verdict
            if verdict.status != "check_failed" or not self._narrow(part, verdict):
                self._settled.append(verdict)
            if verdict.status in ("time_limit", "interrupted"):
                break
        return self._combined(known)

    def _split_wide_inputs(self) -> Known | None:
        """Open the first parts. Returns the bounds on the whole, if it is split."""
        problem = self.problem
        self._open = [_Part(problem)]
        widths = problem.linear.columns.width
        if not problem.calls or not np.any((widths >= _NO_LIMIT) & np.isfinite(widths)):
            return None
        if (known := self._derived(problem)) is None:
            return None
        columns = known.columns
        origin = columns.nearest_zero
        units = natural_units(problem, linear_part(problem, known), origin)
        candidates = np.zeros(len(columns), dtype=bool)
        for batch in problem.batches:
            candidates[batch.inputs] |= batch.calls[0].source is not None
        candidates &= columns.width >= _NO_LIMIT * np.maximum(1.0, units)
        if not candidates.any():
            return None
        self.run.note("some inputs are far wider than the networks' bends, so they are split")
        write_milp(problem, self.options, self.run, known)
        self.options = replace(self.options, write=None)
        cost = sparse.csr_array(problem.linear.cost[None])
        bound = float(activities(cost, columns).lower[0]) + problem.linear.offset
        parts = core_and_shells(problem, columns, np.flatnonzero(candidates), origin, units)
        self._open = [_Part(part, bound) for part in parts]
        return known

    def _within_reach(self, part: _Part) -> _Part:
        if self._best is None or (known := self._derived(part.problem)) is None:
            return part
        narrower = within_reach(part.problem, known.columns, self._best)
        return replace(part, problem=narrower or part.problem)

    def _attempt(self, part: _Part, store: Store) -> Verdict:
        problem = part.problem
        if problem is not self.problem:  # its bounds are of no use to another run
            store = Store(None, self.run)
        attempt = Attempt(problem, self.options, store, self.run, self._best, self._bound())
        verdict = attempt.verdict()
        self.options = replace(self.options, write=None)
        self.tightening += attempt.tightening
        self._n_attempts += 1
        if verdict.incumbent is not None and verdict.incumbent.is_inside:
            self._best = verdict.incumbent
        return replace(verdict, bound=max(verdict.bound, part.bound))

    def _narrow(self, part: _Part, verdict: Verdict) -> bool:
        """Open narrower parts in place of one whose gap stays open. False if there are none."""
        incumbent = verdict.incumbent
        if incumbent is None or part.depth >= _MAX_DEPTH or self._n_attempts > _MAX_ATTEMPTS:
            return False
        problem = part.problem
        columns = incumbent.model.columns
        # A network without biases has no scale at its origin, so a blur is reason enough.
        wide = np.flatnonzero(incumbent.widths() > (0 if incumbent.blur else 4 * CORE))
        if self._best and (narrower := within_reach(problem, columns, self._best)):
            self.run.note("wide ranges blur the optimum, so they are bounded by the solution")
            parts = [narrower]
        elif not part.is_rest and (narrower := _searched_part(problem, verdict)):
            self.run.note("wide ranges blur the optimum, so they are bounded by the tightening")
            # What is left out is not under the cut-off. It is searched only if that rises.
            rest = _Part(problem, incumbent.cutoff, part.depth, is_rest=True)
            self._open[:0] = [_Part(narrower, verdict.bound, part.depth + 1), rest]
            return True
        elif len(wide) and incumbent.focus is not None:
            self.run.note("wide ranges blur the optimum, so they are split around the solution")
            units = natural_units(problem, incumbent.model, incumbent.focus)
            units = np.minimum(units, columns.width / _NO_LIMIT)
            parts = core_and_shells(problem, columns, wide, incumbent.focus, units)
        else:
            return False
        self._open[:0] = [
            _Part(new, verdict.bound, _MAX_DEPTH if new is problem else part.depth + 1)
            for new in parts
        ]
        return True

    def _derived(self, problem: Problem) -> Known | None:
        started = time.monotonic()
        try:
            return derive(problem, self.run)
        except (Infeasible, Stopped):  # the attempt meets this again, and says why
            return None
        finally:
            self.tightening += time.monotonic() - started

    def _bound(self) -> float:
        """On all parts but the one in hand."""
        bounds = [part.bound for part in self._open] + [part.bound for part in self._settled]
        return min(bounds, default=math.inf)

    def _combined(self, whole: Known | None) -> Verdict:
        best = self._best
        bound = self._bound()
        weakest = min(self._settled, key=lambda verdict: verdict.bound)
        last = self._settled[-1]
        status: Status = "check_failed"
        if best is not None and best.objective - bound <= best.tolerance:
            status = "optimal"
        elif last.status in ("time_limit", "interrupted"):
            status = last.status
        elif bound == math.inf:
            status = "infeasible"
        reason = last.reason if self._n_attempts == 1 or status == "time_limit" else ""
        if status == "check_failed":
            reason = _why_unproven(self.problem, weakest, best)
        if status == "optimal":
            reason = ""
        return Verdict(status, bound, best or last.incumbent, whole or last.tightened, reason)


def _searched_part(problem: Problem, verdict: Verdict) -> Problem | None:
    """What the attempt's tightening has left around its solution, if that is far narrower."""
    best = verdict.incumbent
    if best is None or best.values is None or not best.is_inside or verdict.searched is None:
        return None
    return within_searched(problem, best.model.columns, verdict.searched, best.values)


def _big_m_row(incumbent: Incumbent) -> int | None:
    """A constraint whose continuous terms a solver cannot see beside an integer's."""
    model, units = incumbent.model, incumbent.scaling.units
    sizes = absolute(incumbent.problem.linear.matrix[: incumbent.problem.n_constraints])
    continuous = row_maxima(sizes, units * ~model.integer * (model.columns.width > 0))
    integer = row_maxima(sizes, units * model.integer)
    rows = np.flatnonzero((continuous > 0) & (integer > _HIDING * continuous))
    return int(rows[0]) if len(rows) else None


def _why_unproven(problem: Problem, weakest: Verdict, best: Incumbent | None) -> str:
    incumbent = weakest.incumbent
    outcome = (
        "SCIP's solution does not hold with the networks evaluated exactly, and could not be "
        "repaired"
        if best is None
        else f"the solution holds, but is proven optimal only to within "
        f"{best.objective - weakest.bound:.2g}"
    )
    if incumbent is None:
        return outcome
    model, focus = incumbent.model, (best or incumbent).focus
    if focus is None:
        return outcome
    widths = wideness(problem, model.columns, natural_units(problem, model, focus))
    if widths.max() > 4 * CORE:
        label = problem.column_labels[widest_variable(problem, model.columns, int(widths.argmax()))]
        return (
            f"{outcome}, as the range of {label.name} ({label.place}) is too wide for the "
            "solver's tolerances; give it tighter bounds"
        )
    if (row := _big_m_row(incumbent)) is not None:
        label = problem.row_labels[row]
        return (
            f"{outcome}, as the big-M in {label.name} ({label.place}) is too large beside its "
            "other terms; make it no larger than they can be"
        )
    if not incumbent.blur:
        return outcome
    terms: Floats = np.abs(model.cost) * np.minimum(incumbent.scaling.units, model.columns.width)
    label = problem.column_labels[widest_variable(problem, model.columns, int(terms.argmax()))]
    return (
        f"{outcome}, as the objective's terms differ so much in size; give {label.name} "
        f"({label.place}) tighter bounds or a smaller weight"
    )
