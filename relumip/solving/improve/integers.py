"""Other values for the problem's integers, proposed by MILPs on the calls' tangents.

A descent tells what a proposal is really worth, and a no-good cut keeps it from coming again.
Tangents promise too much far from their point, so the trust region shrinks when no proposal pays.
"""

import numpy as np

from relumip.arrays import Floats
from relumip.milp.builder import Builder
from relumip.milp.model import Model
from relumip.run import Run
from relumip.solving import thresholds
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.local import LocalSearch

_RADIUS = 0.2
_SHRINK = 0.85


class IntegerSearch:
    """Remembers the values of the integers that it has tried."""

    def __init__(self, local: LocalSearch, incumbent: Incumbent, run: Run) -> None:
        self._local = local
        self._incumbent = incumbent
        self._run = run
        model = incumbent.model
        self._columns = np.flatnonzero(model.integer & (model.columns.width > 0))
        self._tried: list[list[float]] = []
        self._milps_left = thresholds.PROPOSING_MILPS

    def improve(self, centre: Floats) -> None:
        """Search around the incumbent. Until there is one, search from `centre` on."""
        incumbent = self._incumbent
        radius = _RADIUS
        misses = 0
        while misses < thresholds.PROPOSING_MISSES and not (self._run.over or incumbent.closed):
            before = incumbent.values if incumbent.is_inside else None
            objective = incumbent.objective
            proposals = self._proposals(centre if before is None else before, radius)
            if not proposals:
                return
            ends = [self._local.descend(p, radius / 2, only_if_better=True) for p in proposals]
            centre = ends[0]
            if incumbent.objective < objective - incumbent.tolerance:
                misses = 0
                continue
            misses += 1
            if before is not None:
                radius *= _SHRINK

    def _proposals(self, centre: Floats, radius: float) -> list[Floats]:
        """Points with untried integers, at which the tangents at `centre` beat the cut-off."""
        if not self._milps_left:
            return []
        self._milps_left -= 1
        self._note(centre)
        steps = self._local.steps
        tangents = steps.tangents(centre, steps.around(centre, radius, integers=True))
        if tangents is None:
            return []
        found = steps.solve_milp(self._without_tried(tangents), self._incumbent.cutoff)
        return [point for point in found if self._note(point)]

    def _note(self, point: Floats) -> bool:
        """Count the point's integers as tried. Returns whether they are new."""
        whole = np.rint(point[self._columns]).tolist()
        is_new = whole not in self._tried
        if is_new:
            self._tried.append(whole)
        return is_new

    def _without_tried(self, model: Model) -> Model:
        """Add a no-good cut for each tried point: sum (x - lower) + sum (upper - x) >= 1.

        The sums are over the integers that it has at their lower and at their upper bound. No row
        can tell that one between its bounds has moved, so a point with such a one gets no cut.
        """
        box = model.columns[self._columns]
        tried = np.array(self._tried)
        signs = (tried == box.upper).astype(float) - (tried == box.lower)
        is_corner = signs.all(axis=1)
        builder = Builder(model)
        rows = builder.add_limits((signs * tried).sum(axis=1)[is_corner] - 1)
        builder.add_entries(rows[:, None], self._columns, signs[is_corner])
        return builder.model()
