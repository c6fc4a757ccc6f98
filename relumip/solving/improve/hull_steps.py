"""The steps of the local search, for a problem with hulls that it has no rows for."""

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.milp.model import Model
from relumip.run import Run
from relumip.solving.improve.curved import CurvedProblem
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.linearized import with_tangents
from relumip.solving.improve.mixing import minimize_in_hulls
from relumip.solving.improve.steps import Steps
from relumip.solving.prepare.hulls import with_weights
from relumip.solving.prepare.known import Known

#: With smooth calls, samples are sought up to so often, by the tangents within this radius.
_ROUNDS = 8
_RADIUS = 0.1


def steps_for(incumbent: Incumbent, known: Known, run: Run) -> Steps:
    return (_HullSteps if incumbent.problem.hulls else Steps)(incumbent, known, run)


class _HullSteps(Steps):
    """An LP is solved over the whole hulls, and a harder step over the samples that LPs chose."""

    def solve_lp(self, model: Model | None, point: Floats) -> Floats | None:
        if model is None:
            return None
        fixed = self._with_integers_of(model, point)
        mixed = minimize_in_hulls(fixed, self._incumbent.problem, self._run)
        return mixed.point if mixed is not None and mixed.is_inside else None

    def solve_milp(self, model: Model | None, cutoff: float = np.inf) -> list[Floats]:
        problem = self._incumbent.problem
        if model is None or minimize_in_hulls(model, problem, self._run) is None:
            return []
        chosen = [np.array(hull.recent) for _, hull in problem.hulls]
        found = super().solve_milp(with_weights(model, problem, chosen), cutoff)
        return [point[: model.n_columns] for point in found]

    def _curved(self, model: Model, point: Floats) -> Floats | None:
        """Go to a local optimum among some samples, until its tangents ask for no others."""
        problem, size = self._incumbent.problem, self.linear.n_columns
        chosen: list[Indices] = [np.empty(0, dtype=np.int64)] * len(problem.hulls)
        found = None
        for _ in range(_ROUNDS):
            box = model.columns.intersect(self.around(point, _RADIUS), slice(size))
            start = np.r_[point, np.zeros(model.n_columns - size)]
            tangents = with_tangents(model, self._smooth, start, box, self.price)
            if (mixed := minimize_in_hulls(tangents, problem, self._run)) is None:
                break
            more = list(map(np.union1d, chosen, mixed.samples))
            if sum(map(len, more)) == sum(map(len, chosen)):
                break
            chosen = more
            held = with_weights(model, problem, chosen)
            moved = CurvedProblem(held, self._smooth, self.price, self._run).minimize(point)
            if moved is None:
                break
            found = point = moved[:size]
            for (_, hull), samples in zip(problem.hulls, chosen, strict=True):
                hull.remember(samples.tolist())
            if self._run.over:
                break
        return found
