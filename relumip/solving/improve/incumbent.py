"""The best solution and the best bound so far. A point counts only once it has been checked."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Mask
from relumip.matrices import absolute
from relumip.milp.model import Model
from relumip.milp.scaling import choose_scaling
from relumip.network.bounds import Bounds
from relumip.problem.model import Problem
from relumip.run import Run
from relumip.solving.answer.result import Moment
from relumip.solving.improve.mixing import hull_misses
from relumip.solving.improve.nudge import faint_rows, nudged
from relumip.solving.prepare.derive import held_columns
from relumip.solving.prepare.known import Known
from relumip.solving.prepare.propagate import activities
from relumip.solving.prepare.sizes import (
    FEASIBLE,
    broken_shares,
    column_sizes,
    natural_units,
    violations,
    wideness,
)
from relumip.solving.search.assemble import linear_part

#: Objectives closer than this many units of cost count as equal, as a relative gap fails near 0.
RESOLUTION = 1e-7
#: Values this close to 0 or to a bound, in their units, are a solver's noise. Each is tried.
_NOISE = (1e-12, 0.0, 1e-9)
#: Each nudge mends the misses of one size.
_NUDGES = 3
#: Ranges of up to this many natural units are taken for what they say.
_ORDINARY = 16
#: Ranges of over this many natural units are narrowed, if the gap stays open.
_WIDE = 100
#: What a point that was solved for exactly may break a row by.
_STRICT = 0.03 * FEASIBLE
#: SCIP's bound is taken as it is, while its tolerance is at most this many times the floor.
_SLIGHT = 30
#: With inputs this many natural units wide, SCIP cannot tell the points near a solution apart.
_BLIND = 1e5
#: The tolerance of the rows lets a solution beat a valid bound, but not by this share of the
#: objective's terms.
_REFUTING = 1e-3


class Incumbent:
    """Objectives are those of `problem.linear`, which minimises.

    The problem may be one part of the user's. `earlier` then has the best solution of the other
    parts, which is the one to beat, and `outside` bounds the objective on them.
    """

    def __init__(
        self,
        problem: Problem,
        known: Known,
        gap: float,
        run: Run,
        earlier: "Incumbent | None" = None,
        outside: float = math.inf,
    ) -> None:
        self.problem = problem
        self.gap = gap
        self.outside = outside
        self._run = run
        self._phase = ""
        self.model = linear_part(problem, known)
        # A call's output errs by a share of its range, even where the rows pin it to one value.
        leeway = np.nan_to_num(self.model.units)
        self.scaling = choose_scaling(
            replace(self.model, columns=self.model.columns.widened(leeway))
        )
        self.cost_unit = self.scaling.cost_unit(self.model.cost, self.model.columns)
        self._held = held_columns(problem)
        if earlier and earlier.values is not None and self._is_too_coarse(earlier.values):
            earlier = None
        self.values: Floats | None = earlier.values if earlier else None
        self.objective: float = earlier.objective if earlier else math.inf
        #: The difference of objectives that counts as none.
        self.floor: float = earlier.floor if earlier else 0.0
        #: An absolute gap that is as good as none, for a side question.
        self.enough = 0.0
        self.history: list[Moment] = list(earlier.history) if earlier else []
        #: Whether the solution lies in this part.
        self.is_inside = self.values is not None and self.excess(self.values) <= FEASIBLE
        #: The last point of SCIP's, whether or not it held up.
        self.candidate: Floats | None = None
        self._step = _objective_step(self.model)
        self._proven = -math.inf
        self._searched = -math.inf
        self.measure()
        self.take_box(known)

    def _is_too_coarse(self, values: Floats) -> bool:
        """Whether a solution lies in this part, but held only by the measure of wider ranges."""
        return self._held.covers(Bounds.at(values)) and self.excess(values) > FEASIBLE

    @property
    def blur(self) -> float:
        """How far SCIP's bound may be off, where that matters; else 0."""
        error = RESOLUTION * self.cost_unit
        if self.values is None or not self.model.cost.any():
            return 0.0
        return error if error > max(self.gap * abs(self.objective), _SLIGHT * self.floor) else 0.0

    @property
    def bound(self) -> float:
        bound = max(self._proven, self._searched - self.blur)
        if not (self._step and math.isfinite(bound)):
            return bound
        steps = (bound - self.model.offset) / self._step
        rounded = math.ceil(steps - 1e-4 - FEASIBLE * abs(steps))
        return max(bound, self.model.offset + self._step * rounded)

    @property
    def tolerance(self) -> float:
        """How far the bound may be under the objective, for that to be optimal."""
        return max(self.gap * abs(self.objective), self.floor, self.enough)

    @property
    def closed(self) -> bool:
        return self.values is not None and self.objective - self.bound <= self.tolerance

    @property
    def cutoff(self) -> float:
        """Only solutions under this are still of interest."""
        return self.objective - 0.1 * self.tolerance if self.values is not None else math.inf

    @property
    def focus(self) -> Floats | None:
        """The best that is known of where this part's optimum lies."""
        return self.values if self.is_inside else self.candidate

    def measure(self, *, finished: bool = False) -> None:
        """Set the floor from the sizes at the solution.

        Once SCIP has `finished` at its tightest tolerance, what that lets it gain is no gap either.
        """
        if self.values is None or not self.is_inside:
            return
        model, units = self.model, self.scaling.units
        natural = natural_units(self.problem, model, self.values)
        if wideness(self.problem, model.columns, natural).max() > _ORDINARY:
            units = np.where(model.integer, 1.0, np.minimum(units, 4 * natural))
        terms = np.abs(model.cost) * np.minimum(units, model.columns.width)
        self.floor = RESOLUTION * float(terms[terms > 0].min()) if terms.any() else 0.0
        sizes = np.abs(model.cost) * np.abs(self.values)
        self.floor = max(self.floor, 1e-14 * (float(sizes.sum()) + abs(model.offset)))
        if finished:
            sizes = column_sizes(self.problem, self.values)
            self.floor = max(self.floor, 1e-14 * float(np.abs(model.cost) @ sizes))
            sizes = np.minimum(units, 4 * sizes)
            total = float(np.abs(model.cost) @ (sizes * ~model.integer))
            self.floor = max(self.floor, RESOLUTION * total, FEASIBLE * min(1.0, total))

    def widths(self) -> Floats:
        """The `wideness` of each column around the focus."""
        if self.focus is None:
            return np.zeros(self.model.n_columns)
        natural = natural_units(self.problem, self.model, self.focus)
        return wideness(self.problem, self.model.columns, natural)

    def doubt_search(self) -> None:
        """Forget SCIP's bound if the ranges were too wide for it."""
        if self.widths().max(initial=0.0) > _BLIND:
            self._searched = -math.inf

    @cached_property
    def _is_nil(self) -> Mask:
        """The columns that the rows pin at 0, but for rounding that none of them would notice."""
        box = self.model.columns
        effects = absolute(self.model.matrix).T @ (1 / self.scaling.row_units)
        with np.errstate(invalid="ignore"):
            is_faint = (effects > 0) & (effects * box.width < _NOISE[0])
        return is_faint & (box.lower <= 0) & (box.upper >= 0)

    def completed(self, values: Floats, noise: float = _NOISE[0]) -> Floats:
        """The point with these variables, made whole and put within their bounds."""
        own = slice(self.problem.n_variables)
        held, integer = self._held[own], self.model.integer[own]
        variables = np.where(integer, np.rint(values[own]), values[own])
        for end in (0.0, held.lower, held.upper):
            near = ~integer & (np.abs(variables - end) < noise * self.scaling.units[own])
            variables = np.where(near, end, variables)
        if noise:
            variables[self._is_nil[own]] = 0.0
        variables = np.where(integer, variables, np.clip(variables, held.lower, held.upper))
        with np.errstate(all="ignore"):  # the point may leave a term's domain, or overflow
            return self.problem.complete(
                variables + 0.0, lambda call, inputs: call.network.evaluate(inputs)
            )

    def excess(self, values: Floats) -> float:
        """The most by which a completed point breaks a row or a domain, in their ranges' units."""
        if not np.isfinite(values).all():
            return math.inf
        row_units = self.scaling.row_units[: self.problem.linear.n_rows]
        with np.errstate(all="ignore"):
            rows = violations(self.problem, values) / row_units
            outside = np.maximum(self._held.lower - values, values - self._held.upper)
            most = float(np.max([rows.max(initial=0.0), (outside / self.scaling.units).max()]))
        return math.inf if math.isnan(most) else most

    def offer(self, values: Floats, allowed: float = _STRICT) -> bool:
        """Keep a point if it is better. Returns whether it is feasible.

        Each row must hold by the measure of its range, and by that of its terms at the point.
        On wide ranges the first says nothing, and the second is lax where offsets cancel. A point
        that needs all the tolerance then replaces no solution: narrower ranges will decide.
        """
        for point in self._variants(values, is_last_resort=allowed > _STRICT):
            if not self.excess(point) <= allowed:
                return False
            shares = np.concatenate(broken_shares(self.problem, self._held, point))
            if shares.max() <= allowed:
                if shares.max() > _STRICT and self.is_inside and self.widths().max() > _WIDE:
                    return False
                if hull_misses(self.problem, point, self._run).max(initial=0.0) > allowed:
                    return False
                self._take_solution(point)
                return True
        return False

    @cached_property
    def _has_faint_rows(self) -> bool:
        return bool(faint_rows(self.problem, self.scaling).any())

    def _variants(self, values: Floats, *, is_last_resort: bool) -> Iterator[Floats]:
        """The completed points that a solver's values may stand for, the likeliest first.

        A nudge takes an LP, so it is tried only where nothing else is likely to help.
        """
        for noise in _NOISE:
            yield self.completed(values, noise)
        if not (is_last_resort or self._has_faint_rows):
            return
        point = self.completed(values)
        for _ in range(_NUDGES):
            if (moved := nudged(self.problem, self._held, self.scaling, point, self._run)) is None:
                return
            point = self.completed(moved, 0.0)
            yield point

    def _take_solution(self, values: Floats) -> None:
        objective = float(self.model.cost @ values) + self.model.offset
        if -math.inf < objective < self.objective:
            is_first = not self.is_inside
            self.values = values
            self.objective = objective
            self.is_inside = True
            if is_first:
                self.measure()
            if self._refutes(self._searched):
                self._searched = -math.inf
            self._record(always=True)
            if self._phase:
                self.report(self._phase)

    def take_bound(self, bound: float) -> None:
        """Take a bound that allows for its own rounding."""
        if bound > self._proven:
            self._proven = bound
            self._record(always=False)

    def take_searched(self, bound: float) -> None:
        """Take a bound that rests on SCIP's tolerances."""
        if bound > self._searched and not self._refutes(bound):
            self._searched = bound
            self._record(always=False)

    def _refutes(self, bound: float) -> bool:
        """Whether the solution shows that a search's bound is wrong."""
        if self.values is None or not self.is_inside:
            return False
        terms = float(np.abs(self.model.cost) @ np.abs(self.values))
        allowed = self.blur + _REFUTING * (terms + self.floor / RESOLUTION)
        return bound - self.objective > allowed

    def take_bounds_of(self, relaxed: "Incumbent") -> None:
        """Take those of a relaxation. What rests on SCIP's tolerances stays open to doubt."""
        self.take_bound(min(relaxed._proven, self.cutoff))
        self.take_searched(min(relaxed._searched - relaxed.blur, self.cutoff))

    def take_box(self, known: Known) -> None:
        """Take the bound that the columns' bounds give, which may rest on the cut-off."""
        least = activities(sparse.csr_array(self.model.cost[None]), known.columns).lower[0]
        self.take_bound(min(float(least) + self.model.offset, self.cutoff))

    def moment(self, bound: float | None = None) -> Moment:
        """The objective and the bound on the whole problem, in the user's sense."""
        sign = -1.0 if self.problem.maximize else 1.0
        bound = min(self.bound, self.outside) if bound is None else bound
        pair = (self.objective, min(bound, self.objective))
        return Moment(
            self._run.elapsed, *(sign * x + 0.0 if math.isfinite(x) else None for x in pair)
        )

    def figures(self) -> tuple[float | None, float | None]:
        now = self.moment()
        return now.objective, now.bound

    def report(self, message: str) -> None:
        """The step is reported again with each better solution, so that its gap is up to date."""
        self._phase = message
        objective, bound = self.figures()
        self._run.step(message, objective=objective, bound=bound)

    def _record(self, *, always: bool) -> None:
        if always or not self.history or self._run.elapsed > 1.03 * self.history[-1].seconds:
            self.history.append(self.moment())


def _objective_step(model: Model) -> float:
    """What every objective is a multiple of, beside its offset, where that is plain; else 0."""
    used = model.cost != 0
    if not used.any() or not model.integer[used].all():
        return 0.0
    step = float(np.abs(model.cost[used]).min())
    return 0.0 if np.any(model.cost[used] % step) else step
