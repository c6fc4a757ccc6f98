"""Random linked problems: each way of solving them against HiGHS and against numpy."""

from contextlib import nullcontext
from functools import cache

import numpy as np

import relumip
from tests.fuzz.linked_problems import linked_problem

#: By how much a solution may break a row, in the problem's plain units.
_ROOM = 2e-5


def check_linked(seed, folder, forced=()):
    """Solve by `auto`, by `plain` on a third of the seeds, and by `auto` within each of `forced`.

    Each of those is called with the problem, and gives a context manager.
    """
    problem = linked_problem(seed, folder)
    least = cache(problem.model.least)
    ways = [("auto", "auto", nullcontext)]
    if seed % 3 == 0:
        ways.append(("plain", "plain", nullcontext))
    ways += [(getattr(way, "__name__", repr(way)), "auto", way) for way in forced]
    for name, strategy, way in ways:
        with way(problem):
            result = relumip.solve(problem.path, strategy=strategy, jobs=1, time_limit=60)
        _judge(result, problem, least, name)


def _judge(result, problem, least, way):
    """Any answer between the exact optimum and that with a little room in the rows is right."""
    exact = least(0.0)
    facts = (
        f"{way} on {problem}: {result.status} {result.objective}, bound {result.bound},"
        f" over {problem.factor}; HiGHS {exact}; {result.reason}"
    )
    if result.status == "infeasible":
        assert exact == np.inf, facts
        return
    assert result.status == "optimal", facts
    objective, bound = result.objective / problem.factor, result.bound / problem.factor
    tolerance = 3e-6 * (1 + abs(objective))
    cost, excess = problem.model.evaluated(result.variables)
    assert excess <= _ROOM, f"broken by {excess}: {facts}"
    assert abs(cost - objective) <= tolerance, f"the point costs {cost}: {facts}"
    assert bound <= exact + 0.1 * tolerance, f"invalid bound: {facts}"
    assert abs(objective - bound) <= tolerance, f"open gap: {facts}"
    assert objective <= exact + tolerance, facts
    assert objective >= exact - tolerance or objective >= least(_ROOM) - tolerance, facts
