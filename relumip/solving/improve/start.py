"""Earlier solutions as starts. They are only points to try: the incumbent checks each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relumip.arrays import Floats, Indices
from relumip.network.bounds import Bounds
from relumip.run import Run
from relumip.solving.improve.incumbent import Incumbent
from relumip.solving.improve.local import LocalSearch
from relumip.solving.improve.samples import finite_box
from relumip.solving.prepare.known import Known

#: The value of each variable, by its name.
Start = Mapping[str, float]

#: Starts leave the rest of a time limit to the other stages.
_SHARE_OF_TIME = 0.25
#: A repair's first step moves the inputs by at most this share of their widths.
_RADIUS = 0.2


def take_starts(starts: Sequence[Start], incumbent: Incumbent, known: Known, run: Run) -> None:
    """Offer each start as it is, and then what local search makes of it."""
    incumbent.report("trying the start")
    run = run.within(_SHARE_OF_TIME * run.remaining)
    local = LocalSearch(incumbent, known, run)
    for start in starts:
        point, named = _matched(start, incumbent, known)
        holds = incumbent.offer(point)
        if not holds and len(named) < incumbent.problem.n_variables:
            point = _filled(point, named, local)
            holds = incumbent.offer(point)
        if run.over or incumbent.closed:
            continue
        if local.walk(point) is None and not holds:
            _repair(point, incumbent, local)
        run.note("the start holds as it is" if holds else "the start does not hold as it is")


def _matched(start: Start, incumbent: Incumbent, known: Known) -> tuple[Floats, Indices]:
    """The start as a point, and the columns that it names. The others are mid-range."""
    problem = incumbent.problem
    names = [label.name for label in problem.column_labels[: problem.n_declared]]
    named = np.flatnonzero([name in start for name in names])
    box = finite_box(known.columns)
    point = box.lower + box.width / 2
    point[named] = [start[names[column]] for column in named]
    point = np.clip(point, known.columns.lower, known.columns.upper)
    completed = incumbent.completed(point)
    return np.where(np.isfinite(completed), completed, point), named


def _filled(point: Floats, named: Indices, local: LocalSearch) -> Floats:
    """The best values for the other variables, such as hidden ones, while the named are held."""
    steps = local.steps
    held = steps.linear.columns.intersect(Bounds.at(point[named]), named)
    if held.empty or (model := steps.tangents(point, held)) is None:
        return point
    # A row of held columns tells nothing of the others, and SCIP would not forgive its rounding.
    is_settled = abs(model.matrix) @ (model.columns.width > 0).astype(float) == 0
    rows = model.rows.widened(np.where(is_settled, np.inf, 0.0))
    found = steps.solve_milp(replace(model, rows=rows))
    return found[0][: len(point)] if found else point


def _repair(point: Floats, incumbent: Incumbent, local: LocalSearch) -> None:
    """Descend with the start's integers. If there is still no solution, they may move too."""
    local.descend(point, _RADIUS)
    if incumbent.values is None:
        local.restore(point)
    if incumbent.values is None and incumbent.model.integer.any():
        local.descend(point, _RADIUS, integer_steps=1)
