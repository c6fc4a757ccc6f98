"""Splits ranges that are far wider than the answer.

SCIP's tolerances are shares of the ranges, so inputs in [-1e9, 1e9], or a penalty of 1e12 on a
slack, blur an optimum near 1. Two things sharpen it. No better solution can cost much more than the
incumbent, which bounds some columns: by the cost alone, or by the search's rounds of tightening.
What stays wide is split into a core and shells around it, each only so much larger than the last
that the tolerances are small beside the values in it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from relumip.arrays import Floats, Indices
from relumip.network.bounds import Bounds
from relumip.problem.model import Call, Problem
from relumip.solving.improve.incumbent import RESOLUTION, Incumbent
from relumip.solving.prepare.definitions import defined, reads
from relumip.solving.prepare.known import wide_enough
from relumip.solving.prepare.propagate import Propagator

#: The core reaches this many natural units from its centre, and each shell this many times further.
CORE = 8
_GROWTH = 100
#: With more slabs than this, all that is around the core stays one part.
_MAX_SLABS = 200
#: Solving again is worth it if some column shrinks by this factor.
_SHRINKS = 10


def within_reach(problem: Problem, columns: Bounds, best: Incumbent) -> Problem | None:
    """The problem without the values that cost far more than `best`, if that shrinks it much.

    `columns` are the bounds that its rows imply.
    """
    linear = problem.linear
    limit = best.objective + abs(best.objective) + best.floor / RESOLUTION
    row = Bounds(np.array([-np.inf]), np.array([limit - linear.offset]))
    cut = Propagator(sparse.csr_array(linear.cost[None]), row, columns, linear.integer)
    shrunk = np.flatnonzero(_SHRINKS * cut.columns.width < columns.width)
    if cut.infeasible or not len(shrunk):
        return None
    return _within(problem, shrunk, cut.columns[shrunk])


def within_searched(
    problem: Problem, columns: Bounds, searched: Bounds, best: Floats
) -> Problem | None:
    """The problem with its calls' inputs held to `searched`, if that shrinks any of them much.

    The point `best` stays in, as the gap's floor is measured at it.
    """
    box = Bounds(np.minimum(searched.lower, best), np.maximum(searched.upper, best))
    box = wide_enough(box).intersect(columns)
    shrunk = np.flatnonzero(problem.is_input & (_SHRINKS * box.width < columns.width))
    return _within(problem, shrunk, box[shrunk]) if len(shrunk) else None


def core_and_shells(
    problem: Problem, columns: Bounds, wide: Indices, centre: Floats, units: Floats
) -> list[Problem]:
    """Parts that cover the problem, from `centre` outward in the columns `wide`.

    A shell is cut into two slabs for each column: where that is the first to leave the box within.
    """
    wide = _causes(problem, wide)
    whole = columns[wide]
    middle = Bounds.at(np.clip(centre[wide], whole.lower, whole.upper))
    radius = CORE * units[wide]
    inner = middle.widened(radius)
    parts = [_within(problem, wide, _opened(inner, whole))]
    while not inner.covers(whole):
        radius = _GROWTH * radius
        box = _opened(middle.widened(radius), whole)
        for j in range(len(wide)):
            for side in ([-np.inf, inner.lower[j]], [inner.upper[j], np.inf]):
                slab = box.intersect(Bounds(*np.array(side)[:, None]), np.array([j]))
                if slab.intersect(whole).width[j] > 0:
                    parts.append(_within(problem, wide, slab))
            box = box.intersect(_opened(inner, whole)[j : j + 1], np.array([j]))
            if len(parts) > _MAX_SLABS:
                return [parts[0], problem]
        inner = middle.widened(radius)
    return parts


def _opened(box: Bounds, whole: Bounds) -> Bounds:
    """The box without the ends that cut nothing off."""
    return Bounds(
        np.where(box.lower > whole.lower, box.lower, -np.inf),
        np.where(box.upper < whole.upper, box.upper, np.inf),
    )


def _causes(problem: Problem, wide: Indices) -> Indices:
    """Those of the columns that are not computed from others of them."""
    is_wide = np.zeros(problem.linear.n_columns, dtype=bool)
    is_wide[wide] = True
    follows = np.zeros_like(is_wide)
    for step in problem.definitions:
        read = reads(step)
        causes = is_wide[read] | follows[read]
        # A sum stays wide while any of its terms does, be that one of the columns or not.
        narrow = problem.linear.columns[read].width == 0
        is_explained = isinstance(step, Call) or (causes | narrow).all()
        follows[defined(step)] = causes.any() and is_explained
    return wide[~follows[wide]]


def _within(problem: Problem, which: Indices, bounds: Bounds) -> Problem:
    linear = problem.linear
    columns = linear.columns.intersect(bounds, which)
    whole = linear.integer
    columns.lower[whole] = np.ceil(columns.lower[whole])
    columns.upper[whole] = np.floor(columns.upper[whole])
    return replace(problem, linear=replace(linear, columns=columns))
